"""Finding the tables, and their headers, among the titles and notes of a file."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from jaxspat.checks import unknown
from jaxspat.errors import InputError
from jaxspat.intake.dates import is_date
from jaxspat.intake.numbers import is_missing, is_number
from jaxspat.intake.record import Record
from jaxspat.intake.text import Cells
from jaxspat.phrases import counted, listing

Row = list[str]


class Found(NamedTuple):
    """A rectangular table, and the text at the top of its file."""

    cells: Cells
    preface: str


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


def _extent(row: Row) -> int:
    """The number of columns up to the last that is filled."""
    return max(j for j, cell in enumerate(row, 1) if cell)


def _has_numbers(row: Row) -> bool:
    return any(is_number(cell) and not cell.isalpha() for cell in row)  # "inf" can be a name


def _is_lone_text(row: Row) -> bool:
    if len(row) - row.count("") != 1:
        return False
    (text,) = _filled(row)
    return not (is_number(text) or is_date(text))


def _starts_table(cells: Cells, i: int, top: int) -> bool:
    """Whether row i is a header that stands apart from a table above, which began at `top`."""
    rows = cells.rows
    if cells.lines[i] == cells.lines[i - 1] + 1 and not _is_lone_text(rows[i - 1]):
        return False
    width = len(_filled(rows[i]))
    words = not _has_numbers(rows[i]) and not any(map(is_missing, _filled(rows[i])))
    heads = words and _has_numbers(rows[i + 1]) and width >= len(_filled(rows[i + 1])) - 1
    if width < 2 or not (heads or rows[i] in rows[top : min(i, top + 30)]):
        return False
    above = [row for row in rows[max(top, i - 30) : i] if not _is_lone_text(row)][-2:]
    return len(above) == 2 and all(_has_numbers(r) and _extent(r) > width / 2 for r in above)


def _split(cells: Cells) -> list[Cells]:
    """The file's tables, each with the titles above it."""
    tops = [0]
    for i in range(1, len(cells.rows) - 1):
        if _starts_table(cells, i, tops[-1]):
            while _is_lone_text(cells.rows[i - 1]):
                i -= 1
            tops.append(i)
    return [cells.part(*span) for span in itertools.pairwise([*tops, len(cells.rows)])]


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row) for row in rows if len(row) > 1) or {1: 1}
    return max(counts, key=lambda width: (counts[width], width))


def _count_titles(cells: Cells) -> int:
    """The rows above the header: comments, sparse rows, and misfits that no data follow."""
    rows = cells.rows
    width = _usual_width(rows)
    if rows[0] == [str(len(rows) - 2), str(width)]:  # GeoDa's count of rows and columns
        return 1
    fitting = [row for row in rows[:200] if len(row) == width] or rows
    fullest = max(len(_filled(row)) for row in fitting)
    reach = max(map(_extent, fitting))
    for i, (row, below) in enumerate(itertools.pairwise(rows)):
        filled = _filled(row)
        misfit = _extent(row) != reach
        sparse = len(filled) < fullest / 2 or (misfit and len(filled) == 1)
        apart = cells.lines[i + 1] > cells.lines[i] + 1 or not _has_numbers(below)
        title = row[0].startswith("# ") or sparse or (misfit and apart and len(filled) != reach)
        if not title or is_number(filled[0]):
            return i
    return len(rows) - 1


def _count_notes(rows: list[Row]) -> int:
    """The rows at the end that hold no data, from the first that reads like a sentence."""
    width = _usual_width(rows)
    count = 0
    for i, row in enumerate(reversed(rows[2:]), 1):
        stray = len(row) != width and not _has_numbers(row) and " " in row[0]
        if width == 1 or not (_is_lone_text(row) or stray or row[0].startswith("# ")):
            break
        if re.search(r"[#: ]", _filled(row)[0]) or (count and len(row) == 1):
            count = i
    return count


def _rectangle(cells: Cells, source: str) -> Cells:
    """The rows at the header's width, without empty columns."""
    header, *body = cells.rows
    if len(header) == _usual_width(cells.rows) - 1 and any(row[-1] for row in body):
        header = ["", *header]  # R leaves out the header of its row names
    rows = [header, *body]
    width = _extent(header)
    for row, line in zip(rows, cells.lines):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{source}, line {line} has {counted(len(row), 'field')}, but line"
                f" {cells.lines[0]} has {width}. Complete the row, or put quotes around text that"
                " holds the separator."
            )
    used = [j for j in range(width) if any(row[j] for row in rows)]
    return cells._replace(rows=[[row[j] for j in used] for row in rows])


def choose(names: list[str], wanted: str | int | None, kind: str, source: str) -> int:
    """The position of the sheet or the table that the user names, or of the only one."""
    if wanted is None and len(names) > 1:
        shown = listing((f"{i} {name!r}" for i, name in enumerate(names)), 12)
        raise InputError(
            f"{source} has several {kind}s: {shown}. Pick one with {kind}=, by name or by number."
        )
    if wanted is None:
        return 0
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return wanted
    if names.count(str(wanted)) != 1:
        raise unknown(f"{kind} of {source}", wanted, names)
    return names.index(str(wanted))


def find_table(cells: Cells, record: Record, table: str | int | None = None) -> Found:
    """One table of a file, without the titles above it, the notes below it and empty columns."""
    if not cells.rows:
        raise InputError(f"{record.source} is empty. Check that it is the right file.")
    parts = _split(cells)
    titles = [[" ".join(_filled(r)) for r in part.rows[: _count_titles(part)]] for part in parts]
    names = [lines[-1] if lines else f"line {p.lines[0]}" for lines, p in zip(titles, parts)]
    chosen = choose(names, table, "table", record.source)
    part = parts[chosen].part(len(titles[chosen]))
    if titles[chosen]:
        record.facts["Header"] = f"line {part.lines[0]} of {record.source}"
    if notes := _count_notes(part.rows):
        record.warn(
            f"{record.source}, line {part.lines[-notes]}: {_filled(part.rows[-notes])[0][:60]!r}"
            f" was taken for a note, and left out ({counted(notes, 'line')} in all)."
        )
        part = part.part(0, -notes)
    return Found(_rectangle(part, record.source), " ".join(titles[0]))


def count_headers(rows: list[Row]) -> int:
    """The number of header rows. There are several only above series, where the dates begin."""
    for i, row in enumerate(rows[1:6], 1):
        if is_date(row[0]):
            return i
        if _has_numbers(row) or any(map(is_missing, _filled(row))):
            break
    return 1
