"""From columns of text to numbers, in the usual national spellings."""

import re
from collections.abc import Sequence

import numpy as np

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "<na>", "?", "#n/a", "#na"}
    | {".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "#div/0!", "#value!", "#num!", "#ref!"}
)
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


def is_number(cell: str) -> bool:
    """Whether the cell is a number in either spelling."""
    return any(form.fullmatch(cell) for form in _FORMS.values())


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks under which every cell is a number or missing. Empty for text."""
    present = [cell for cell in set(cells) if cell.lower() not in MISSING]
    if any(map(_CODE.fullmatch, present)) and all(map(str.isdigit, present)):
        return set()
    return {mark for mark, form in _FORMS.items() if all(map(form.fullmatch, present))}


def to_numbers(cells: Sequence[str], mark: str) -> Array:
    """Parse cells that are numbers under the decimal mark. Whole numbers stay integers."""
    plain = ["nan" if c.lower() in MISSING else c.translate(_TO_PLAIN[mark]) for c in cells]
    try:
        return np.array(plain, dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array(plain, dtype=float)


def parse_columns(
    columns: dict[str, Sequence[str]],
    lines: Sequence[int],
    source: str,
    separator: str,
    decimal: str | None,
) -> dict[str, Array]:
    """Parse the columns that hold numbers.

    A column such as 1.234 fits both spellings. The file's other columns decide it, then the
    separator; failing that it is an error.
    """
    marks = {name: decimal_marks(cells) for name, cells in columns.items()}
    evidence = {decimal} if decimal else set().union(*(m for m in marks.values() if len(m) == 1))
    parsed = {}
    for name, cells in columns.items():
        if not marks[name]:
            continue
        options = marks[name] if len(marks[name]) == 1 or len(evidence) != 1 else evidence
        row = next((i for i, c in enumerate(cells) if re.search(r"\d[.,]\d", c)), None)
        if row is not None:
            place = f"{source}, line {lines[row]}, column {name!r}"
            if len(options) == 2 and ("," in cells[row] or separator == ";"):
                raise InputError(
                    f"{place}: the mark in {cells[row]!r} could be a decimal or a thousands "
                    "separator. Name the decimal mark with decimal=',' or decimal='.'."
                )
            if decimal and decimal not in options:
                raise InputError(f"{place}: the numbers do not fit decimal={decimal!r}. Remove it.")
        parsed[name] = to_numbers(cells, max(options))  # the full stop sorts last
    return parsed
