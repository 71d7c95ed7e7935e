"""Markdown tables, printed a row at a time."""

from collections.abc import Iterable


def print_table(header: str, rows: Iterable[list[str]]) -> None:
    print(f"\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
