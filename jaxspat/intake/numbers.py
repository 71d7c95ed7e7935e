"""From columns of text to numbers, in the usual national spellings."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from jaxspat.errors import InputError
from jaxspat.intake.record import Record
from jaxspat.phrases import listing

Columns = Mapping[Hashable, Sequence[str]]

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "<na>", "?", "#n/a", "#na"}
    | {".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "#div/0!", "#value!", "#num!", "#ref!"}
    | {"(na)", "(d)", "(l)", "(nm)", "(s)", "(t)", "(x)"}  # not available, or not disclosed
)
_FLAG = re.compile(r"(?<=[\d:]) [bcdefnprsuz]{1,4}$")  # Eurostat's letters
_SPACES = " '\u2019\u00a0\u202f\u2009"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+|\d+)"
    number = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{number}|inf|infinity)", re.IGNORECASE | re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    mark: str.maketrans({"\u2212": "-", mark: ".", other: None} | dict.fromkeys(_SPACES))
    for mark, other in (".,", ",.")
}
_CODE = re.compile(r"0\d+|\d{16,}")  # a leading zero, or more digits than a float holds


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a mark for a missing number."""
    return cell.lower() in _MISSING or cell.startswith("#N/A ")


def is_number(cell: str) -> bool:
    """Whether the cell is a number in either spelling."""
    return any(form.fullmatch(cell) for form in _FORMS.values())


def are_codes(cells: Collection[str]) -> bool:
    """Whether digits are labels, since a number would not keep them: "06", or 16 of them."""
    return all(map(str.isdigit, cells)) and any(map(_CODE.fullmatch, cells))


def _decimal_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks under which every cell is a number or missing. Empty for text."""
    present = [cell for cell in set(cells) if not is_missing(cell)]
    if are_codes(present):
        return set()
    return {mark for mark, form in _FORMS.items() if all(map(form.fullmatch, present))}


def _to_numbers(cells: Sequence[str], mark: str) -> np.ndarray:
    """Parse cells that are numbers under the decimal mark. Whole numbers stay integers."""
    plain = ["nan" if is_missing(c) else c.translate(_TO_PLAIN[mark]) for c in cells]
    try:
        return np.array(plain, dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array(plain, dtype=float)


def without_flags(columns: Columns, record: Record) -> Columns:
    """The columns, without the status flags that follow numbers, as in "13.2 e" and ": c"."""
    cleaned = dict(columns)
    examples = []
    for name, cells in columns.items():
        flagged = next((c for c in cells if c[-1:].isalpha() and _FLAG.search(c)), None)
        if flagged and _decimal_marks(bare := [_FLAG.sub("", cell) for cell in cells]):
            cleaned[name] = bare
            examples.append((name, flagged))
    if examples:
        record.warn(
            f"Values in {record.source} carry flags, as in {examples[0][1]!r} (columns"
            f" {listing((name for name, _ in examples), 3)}). The numbers were read without them."
            " See what the publisher means by each: b often marks a break in the series."
        )
    return cleaned


def _marked_row(cells: Sequence[str]) -> int | None:
    """The first cell with a comma between digits, or else the first with a point."""
    for mark in ",.":
        between_digits = re.compile(rf"\d[{mark}]\d")
        for row, cell in enumerate(cells):
            if mark in cell and between_digits.search(cell):
                return row
    return None


def parse_columns(
    columns: Columns, lines: Sequence[int], record: Record, separator: str, decimal: str | None
) -> dict[Hashable, np.ndarray]:
    """Parse the columns that hold numbers.

    A column such as 1.234 fits both spellings. The file's other columns decide it, then the
    separator; failing that it is an error.
    """
    marks = {name: _decimal_marks(cells) for name, cells in columns.items()}
    evidence = {decimal} if decimal else set().union(*(m for m in marks.values() if len(m) == 1))
    parsed = {}
    for name, cells in columns.items():
        if not marks[name]:
            continue
        options = marks[name] if len(marks[name]) == 1 or len(evidence) != 1 else evidence
        row = _marked_row(cells)
        if row is not None:
            place = f"{record.source}, line {lines[row]}, column {name!r}"
            if len(options) == 2 and ("," in cells[row] or separator == ";"):
                raise InputError(
                    f"{place}: the mark in {cells[row]!r} could be a decimal or a thousands "
                    "separator. Name the decimal mark with decimal=',' or decimal='.'."
                )
            if decimal and decimal not in options:
                raise InputError(f"{place}: the numbers do not fit decimal={decimal!r}. Remove it.")
        parsed[name] = _to_numbers(cells, "." if "." in options else ",")
    if evidence == {","} and decimal is None:
        record.facts["Decimal mark"] = "comma"
    return parsed
