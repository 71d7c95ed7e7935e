"""A result's summary as text, HTML, LaTeX or a DataFrame."""

import html
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxspat.phrases import printable, show

_WIDTH = 79
_LONGEST = 40  # rows of a table in text and HTML
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def number(value: Any) -> str:
    """A value for reading. A missing number is blank."""
    if not isinstance(value, float):
        return printable(show(value))
    if math.isnan(value):
        return ""
    if 1e-2 <= abs(value) < 1e7 or value == 0:
        return f"{value:.4f}" if abs(value) < 100 else f"{value:.2f}"
    return f"{value:.3e}" if not 1e-3 <= abs(value) < 1 else f"{value:.6f}"


def p_value(value: float) -> str:
    """A p-value for reading."""
    if math.isnan(value):
        return ""
    return f"{value:.3f}" if value >= 1e-3 else f"{value:.1e}" if value >= 1e-300 else "<1e-300"


def p_phrase(value: float) -> str:
    """A p-value for a sentence."""
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def verdict(pvalue: float) -> str:
    """A test's p-value, with what it means at 5%."""
    return f"{p_value(pvalue)} (the null is {'' if pvalue < 0.05 else 'not '}rejected at 5%)"


def _cells(table: pd.DataFrame, longest: int | None) -> list[list[str]]:
    formats = [
        p_value if re.search(r"(^|[_ ])p(value)?$", str(c)) else number for c in table.columns
    ]
    rows = [["", *map(number, table.columns)]]
    for label, *values in table.iloc[:longest].itertuples():
        parts = label if isinstance(label, tuple) else (label,)
        name = ", ".join(printable(show(part)) for part in parts)
        rows.append([name, *(form(value) for form, value in zip(formats, values))])
    if longest and len(table) > longest:
        rows.append([f"({len(table) - longest:,} more rows)", *[""] * table.shape[1]])
    return rows


class Summary:
    """A title, facts, tables and notes. Print it, or show it in a notebook."""

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str] = (),
        frame: pd.DataFrame | None = None,
    ) -> None:
        self._frame = next(iter(tables.values()), pd.DataFrame()) if frame is None else frame
        self._title = title
        self._facts = [[name, number(value)] for name, value in facts.items()]
        self._tables = dict(tables)
        self.notes = [printable(note) for note in dict.fromkeys(notes)]

    def as_frame(self) -> pd.DataFrame:
        """The main table, with its numbers unrounded."""
        return self._frame.copy()

    def as_text(self) -> str:
        """Plain text."""
        pad = max(len(name) for name, _ in self._facts) + 3
        lines = [self._title, "=" * _WIDTH, *(f"{n + ':':<{pad}}{v}" for n, v in self._facts)]
        for caption, table in self._tables.items():
            rows = _cells(table, _LONGEST)
            first, *widths = (max(map(len, column)) for column in zip(*rows))
            head, *body = (
                (
                    row[0].ljust(first) + "".join(c.rjust(w + 2) for c, w in zip(row[1:], widths))
                ).rstrip()
                for row in rows
            )
            lines += ["", caption, "-" * max(_WIDTH, len(head)), head, *body]
        lines.append("=" * _WIDTH)
        lines += [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """HTML without styles."""

        def row(cells: list[str], tag: str = "td") -> str:
            rest = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells[1:])
            return f"<tr><th>{html.escape(cells[0])}</th>{rest}</tr>"

        parts = [f"<h3>{html.escape(self._title)}</h3>"]
        parts.append(f'<table class="facts">{"".join(map(row, self._facts))}</table>')
        for caption, table in self._tables.items():
            head, *body = _cells(table, _LONGEST)
            parts.append(
                f"<table><caption>{html.escape(caption)}</caption><thead>{row(head, 'th')}</thead>"
                f"<tbody>{''.join(map(row, body))}</tbody></table>"
            )
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        # The classes keep a notebook from reading $...$ in a label as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<ul>{notes}</ul></div>'

    def as_latex(self) -> str:
        """LaTeX tables, which need the booktabs package."""
        escape = str.maketrans(_LATEX)

        def tabular(rows: list[list[str]], align: str, header: bool) -> str:
            lines = [" & ".join(cell.translate(escape) for cell in row) + r" \\" for row in rows]
            body = [lines[0], *[r"\midrule"] * header, *lines[1:]]
            start = rf"\begin{{tabular}}{{l{align * (len(rows[0]) - 1)}}}"
            return "\n".join([start, r"\toprule", *body, r"\bottomrule", r"\end{tabular}"])

        parts = [rf"\textbf{{{self._title.translate(escape)}}}", tabular(self._facts, "l", False)]
        for caption, table in self._tables.items():
            parts += [caption.translate(escape), tabular(_cells(table, None), "r", True)]
        return "\n\n".join([*parts, *(note.translate(escape) for note in self.notes)]) + "\n"

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
