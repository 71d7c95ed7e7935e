"""Weights from a table of cells: a matrix, with or without labels, or an edge list."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxspat.errors import InputError
from jaxspat.intake.grid import find_table
from jaxspat.intake.labels import check_distinct, first_number, positions
from jaxspat.intake.numbers import is_number, parse_columns
from jaxspat.intake.record import Record
from jaxspat.intake.text import Cells
from jaxspat.numerics.arrays import Floats
from jaxspat.weights.core import DISTANCE_REMEDY, Weights
from jaxspat.weights.edges import as_labels, from_edges, read_adjacency
from jaxspat.weights.sources import is_stock_header, labelled_matrix

_FOCAL = (
    "focal",
    "from",
    "source",
    "orig(in)?",
    "src_.+",
    "in_fid",
    "input_?f?id",
    "i",
    "unit",
    "row",
)
_NEIGHBOUR = (
    "neighbou?r",
    "to",
    "target(_?id)?",
    "dest(ination)?",
    "nbr_.+",
    "near_fid",
    "nid",
    "j",
    "col",
)
_WEIGHT = ("weights?", "w", "value")
_DISTANCE = r".*(dist|km|mile|met(er|re)|minute|hour|time).*"
_ZERO = re.compile(r"0+([.,]0*)?(e[-+]0+)?", re.IGNORECASE)


class Options(NamedTuple):
    """What the user has said of the file's numbers."""

    decimal: str | None
    values: str | None


class Margins(NamedTuple):
    """How many rows of labels lie above a matrix, and how many columns to its left."""

    top: int
    left: int


def _numbers(cells: Cells, columns: Iterable[int], record: Record, decimal: str | None) -> Floats:
    texts: dict[Hashable, Sequence[str]] = {
        str(j + 1): [row[j] for row in cells.rows] for j in columns
    }
    # Weights are never codes, so a leading zero or a lone comma is part of a number.
    if any(cell.startswith(("0,", "-0,")) for column in texts.values() for cell in column):
        decimal = decimal or ","
    parsed = parse_columns(texts, cells.lines, record, cells.separator, decimal)
    for name, values in texts.items():
        if name not in parsed:
            row = next((i for i, cell in enumerate(values) if not is_number(cell)), 0)
            raise InputError(
                f"{record.source}, line {cells.lines[row]}, column {name}: {values[row]!r} is not a"
                " weight. Write a number."
            )
    return np.column_stack(list(parsed.values())).astype(float)


def _labels_agree(rows: list[list[str]], left: int) -> bool:
    """Whether the header repeats the labels down the side. An edge list can do so by chance."""
    header = rows[0][left:]
    if len(set(header)) < len(header):
        return False
    shared = positions([row[left - 1] for row in rows[1:]], header) >= 0
    if len(rows) <= 3:
        return bool(shared.all()) and not is_number(rows[0][0])
    if not all(map(is_number, rows[0])):
        return bool(shared.any())
    # With a number in the corner, labels differ from weights by being above one.
    small = all(is_number(c) and abs(float(c.replace(",", "."))) <= 1 for c in rows[-1][left:])
    return bool(shared.all()) and small


def _margins(rows: list[list[str]]) -> tuple[list[Margins], Margins | None]:
    """The margins that leave a square, and those of them for which there is evidence."""
    layouts = [Margins(0, 0), Margins(1, 0), Margins(0, 1), Margins(1, 1), Margins(1, 2)]
    square = [m for m in layouts if len(rows) - m.top == len(rows[0]) - m.left > 1]
    for margins in square:
        if margins.top and margins.left and _labels_agree(rows, margins.left):
            return square, margins
    for top, left in square:
        if all(_ZERO.fullmatch(row[left + i]) for i, row in enumerate(rows[top:])):
            return square, Margins(top, left)
    return square, None


def _matrix(cells: Cells, margins: Margins, record: Record, decimal: str | None) -> Weights:
    top, left = margins
    values = _numbers(cells.part(top), range(left, len(cells.rows[0])), record, decimal)
    header = as_labels(cells.rows[0][left:])
    if not left:
        return Weights(values, header if top and not is_stock_header(header) else None)
    side = as_labels([row[left - 1] for row in cells.rows[top:]])
    if not top:
        return Weights(values, side)
    source = labelled_matrix(values, side, header)
    named = cells.rows[0][left - 1] not in ("", "index")  # then somebody chose the numbers
    return Weights(source._replace(numbered=source.numbered and not named))


def _find(header: list[str], patterns: Iterable[str]) -> int | None:
    """The column that the first of the patterns names."""
    found = (j for p in patterns for j, name in enumerate(header) if re.fullmatch(p, name.lower()))
    return next(found, None)


def _named_columns(header: list[str], values: str | None) -> list[int] | None:
    """The columns of an edge list whose header says which is which."""
    neighbour = _find(header, _NEIGHBOUR)
    focal = _find(header, _FOCAL)
    if focal is None and neighbour:
        focal = neighbour - 1 if header[neighbour].lower() == "nid" else _find(header, ["id"])
    if focal is None or neighbour is None:
        return None
    check_distinct(filter(None, header), "The column names")
    rest = [j for j, name in enumerate(header) if name and j not in (focal, neighbour)]
    weight = _find(header, [_DISTANCE, *_WEIGHT] if values == "distances" else _WEIGHT)
    if weight is None and values and len(rest) == 1:
        weight = rest[0]
    if values == "links" or (weight is None and not rest):
        return [focal, neighbour]
    if weight is None:
        raise InputError(
            f"Which column holds the weights? Say what {header[rest[-1]]!r} holds with"
            " values='weights' or values='distances', or ignore it with values='links'. Among"
            " several, call the right one 'weight' or 'distance'."
        )
    return [focal, neighbour, weight]


def _has_row_numbers(rows: list[list[str]]) -> bool:
    """Whether the first column numbers the links, and the next two hold the units."""
    first, *others = zip(*rows[1:])
    if len(others) < 2 or len(set(first)) < len(first):
        return False
    unnamed = not rows[0][0] and bool(rows[0][1])
    focal, neighbour = others[:2]
    linked = set(neighbour) <= set(focal) and all(a != b for a, b in zip(focal, neighbour))
    return unnamed or (linked and len(first) > 3 and first_number(first) is not None)


def _edge_list(cells: Cells, columns: list[int], record: Record, decimal: str | None) -> Weights:
    focal = [row[columns[0]] for row in cells.rows]
    neighbour = [row[columns[1]] for row in cells.rows]
    for line, a, b in zip(cells.lines, focal, neighbour):
        if not (a and b):
            raise InputError(
                f"{record.source}, line {line} lacks a unit. Fill it in. If it stands for an"
                " island, delete it, and name all units with ids=."
            )
    values = _numbers(cells, columns[2:], record, decimal)[:, 0] if columns[2:] else None
    return from_edges(focal, neighbour, values, record)


def _unnamed_edge_list(cells: Cells, record: Record, options: Options) -> Weights:
    rows = cells.rows
    columns = list(range(1 if _has_row_numbers(rows) else 0, len(rows[0])))
    if len(columns) not in (2, 3):
        raise InputError(
            f"A table of {len(rows)} rows and {len(rows[0])} columns is neither a square matrix"
            " with a zero diagonal, nor an edge list with the columns focal, neighbor and weight."
        )
    first = [rows[0][j] for j in columns]
    units = {row[j] for row in rows[1:] for j in columns[:2]}
    headed = not all(first) or not units & set(first[:2])
    if len(first) == 3:
        headed = not (all(first) and is_number(first[2]))
        if options.values is None and re.fullmatch(_DISTANCE, first[2].lower()):
            record.warn(
                f"The column {first[2]!r} of {record.source} is used as weights. {DISTANCE_REMEDY}"
            )
    return _edge_list(cells.part(int(headed)), columns, record, options.decimal)


def _counted_rows(cells: Cells, record: Record, decimal: str | None) -> Weights:
    """Stata's exports: the number of units, then a matrix or each unit with its neighbours."""
    rows = [" ".join(row).split() for row in cells.rows]
    widths = {len(row) for row in rows}
    if widths in ({len(rows)}, {len(rows) + 1}):
        margins = Margins(top=0, left=len(rows[0]) - len(rows))
        return _matrix(cells._replace(rows=rows), margins, record, decimal)
    focal = [row[0] for row in rows for _ in row[1:]]
    neighbour = [cell for row in rows for cell in row[1:]]
    units = [row[0] for row in rows]
    if not set(neighbour) <= set(units):
        raise InputError("Its rows are neither a matrix nor lists of neighbours. Export it again.")
    return from_edges(focal, neighbour, None, record, units)


def from_cells(cells: Cells, record: Record, options: Options) -> Weights:
    """Tell an edge list from a matrix, and read it."""
    if len(cells.rows) < 2:
        raise InputError("It holds no links. Check that it is the right file.")
    if (adjacency := read_adjacency(cells, record)) is not None:
        return adjacency
    if [cell for cell in cells.rows[0] if cell] == [str(len(cells.rows) - 1)]:
        return _counted_rows(cells.part(1), record, options.decimal)
    cells = find_table(cells, record).cells
    if len(cells.rows) < 2:
        raise InputError("There is a header and no link. Check that it is the right file.")
    square, margins = _margins(cells.rows)
    header = cells.rows[0]
    certain = margins is not None and (all(margins) or len(header) > 3)  # units can be called TO
    if not certain and (named := _named_columns(header, options.values)):
        return _edge_list(cells.part(1), named, record, options.decimal)
    if margins is None and square and len(header) > 4:  # a faulty matrix: reading names the fault
        top = int(not header[0] or not all(map(is_number, header[1:])))
        margins = next((m for m in square if m.top == top), square[0])
    if margins is not None:
        return _matrix(cells, margins, record, options.decimal)
    return _unnamed_edge_list(cells, record, options)
