"""Weights from files and from polygons."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, need
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import key, own_labels, positions, with_suggestions
from jaxspat.intake.numbers import is_number, parse_columns
from jaxspat.intake.tables import column, read_grid, read_typed, strip_margins
from jaxspat.intake.text import Cells, FilePath, existing, read_text
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing
from jaxspat.weights.core import Weights, built, from_links

_ROLES = (  # the headers of an edge list, the surest first
    ("focal", "from", "source", "origin", "i", "unit", "row", "id"),
    ("neighbor", "neighbour", "to", "target", "destination", "j", "col"),
    ("weight", "weights", "w", "value"),
)
_IF_DISTANCES = (
    "If it holds distances, the farthest units weigh most: build the weights from the coordinates"
    " with knn or inverse_distance."
)
_ZERO = re.compile(r"0+([.,]0*)?(e[-+]0+)?")


def read(
    path: FilePath,
    ids: Iterable[Any] | None = None,
    *,
    standardize: bool = True,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Weights:
    """Read an edge list, a labelled or bare matrix, or a GAL, GWT or Matrix Market file.

    `ids` names all units, islands included, in the order wanted. For a file without labels, it
    labels the rows.
    """
    finish = None if ids is None else functools.partial(with_ids, ids=list(dict.fromkeys(ids)))
    return load(path, finish, standardize, sheet, decimal, encoding)


def load(
    path: FilePath,
    finish: Callable[[Weights], Weights] | None,
    standardize: bool = True,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Weights:
    """As `read`. `finish` adds any units that the file cannot show."""
    file = existing(path)
    suffix = file.suffix.lower()
    if suffix in (".shp", ".geojson", ".gpkg"):
        raise InputError(f"{file.name} holds shapes. Build weights with weights.polygons.")
    try:
        if suffix == ".mtx":
            weights = _matrix_market(file)
        elif suffix in (".gal", ".gwt"):
            weights = _geoda(file, encoding, counted=finish is None)
        else:
            weights = _tabular(
                strip_margins(_cells(file, sheet, encoding), file.name), file.name, decimal
            )
        weights = finish(weights) if finish else weights
    except InputError as error:
        raise error if file.name in str(error) else InputError(f"{file.name}: {error}") from None
    return weights.standardize() if standardize else weights


def _cells(file: Path, sheet: str | int | None, encoding: str | None) -> Cells:
    table = read_typed(file)
    if table is None:
        return read_grid(file, sheet, None, encoding)
    rows = [[key(cell) for cell in row] for row in [table.columns, *table.itertuples(index=False)]]
    return Cells(rows, list(range(len(rows))), "")


def with_ids(weights: Weights, ids: list[Any]) -> Weights:
    """The weights for these units, of which any that they lack are islands."""
    if not weights.labelled:
        return Weights(weights, ids)
    place = positions(weights.ids, ids)
    if absent := [label for label, i in zip(weights.ids, place) if i < 0]:
        raise InputError(
            f"{with_suggestions(absent, ids)} are in the file and not in ids. Correct the labels, "
            "or read the file without ids and take weights.subset(ids). In a config, set subset"
            " = true."
        )
    links = weights.to_sparse().tocoo()
    return Weights(from_links(place[links.row], place[links.col], len(ids), links.data), ids)


def _labels(texts: Sequence[str]) -> list[Any]:
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts)
    return [int(text) for text in texts] if whole else list(texts)


def _from_edges(
    focal: Sequence[str], neighbour: Sequence[str], values: Array, units: Sequence[str] = ()
) -> Weights:
    place = {unit: i for i, unit in enumerate(dict.fromkeys([*units, *focal, *neighbour]))}
    pairs = Counter(zip(focal, neighbour))
    if twice := [f"{a} -> {b}" for (a, b), count in pairs.items() if count > 1]:
        raise InputError(f"Links are listed twice: {listing(twice, 4)}. Keep one row for each.")
    if len(pairs) > 2 and not any((b, a) in pairs for a, b in pairs if a != b):
        warn(
            "No link in the weights file has its reverse, so all are read as one-way. If they are "
            "mutual, list each in both directions."
        )
    rows, cols = ([place[unit] for unit in side] for side in (focal, neighbour))
    return Weights(from_links(rows, cols, len(place), values), _labels(list(place)))


def _numbers(
    cells: Cells, top: int, columns: Iterable[int], source: str, decimal: str | None
) -> Array:
    texts: dict[str, Sequence[str]] = {
        str(j + 1): [row[j] for row in cells.rows[top:]] for j in columns
    }
    # Weights are never codes, so a leading zero or a lone comma is part of a number.
    fraction = any(re.match(r"-?0,", cell) for cells_ in texts.values() for cell in cells_)
    parsed = parse_columns(
        texts, cells.lines[top:], source, cells.separator, decimal or ("," if fraction else None)
    )
    for name, values in texts.items():
        if name not in parsed:
            row = next((i for i, cell in enumerate(values) if not is_number(cell)), 0)
            raise InputError(
                f"{source}, line {cells.lines[top + row]}, column {name}: {values[row]!r} is not a "
                "weight. Write a number."
            )
    return np.column_stack(list(parsed.values())).astype(float)


def _named_columns(header: list[str]) -> list[int] | None:
    """The columns of an edge list whose header says which is which."""
    lower = [cell.lower() for cell in header]
    roles = [next((lower.index(n) for n in names if n in lower), None) for names in _ROLES]
    if roles[0] is None or roles[1] is None:
        return None
    rest = [name for j, name in enumerate(header) if j not in roles and name]
    if roles[2] is None and rest:
        raise InputError(
            f"Which column holds the weights? Call it 'weight', or delete {rest[0]!r}."
        )
    return [j for j in roles if j is not None]


def _margins(rows: list[list[str]]) -> tuple[int, int] | None:
    """How many rows of labels lie above a matrix, and columns to its left. None for no matrix.

    Up to three columns can also be an edge list, so a table that narrow needs more evidence.
    """
    first, height, width = rows[0], len(rows), len(rows[0])

    def zero_diagonal(top: int) -> bool:
        return all(_ZERO.fullmatch(rows[top + i][i]) for i in range(width))

    if height == width:
        if zero_diagonal(0):
            return 0, 0
        shared = positions([row[0] for row in rows[1:]], first[1:]) >= 0
        labels = len(set(first[1:])) == width - 1 or not all(map(is_number, first))
        if labels and (shared.any() if width > 3 else shared.all() and not is_number(first[0])):
            return 1, 1
        return (0, 0) if width > 3 and all(map(is_number, first)) else None
    if height == width + 1 and (width > 3 or zero_diagonal(1)):
        return 1, 0
    return (0, 1) if width == height + 1 and width > 3 else None


def _tabular(cells: Cells, source: str, decimal: str | None) -> Weights:
    """Tell an edge list from a matrix, with or without labels, and read it."""
    rows, first, width = cells.rows, cells.rows[0], len(cells.rows[0])
    margins = _margins(rows)
    if margins != (1, 1) and (named := _named_columns(first)):  # units can be called ID and TO
        return _edge_list(cells, 1, named, source, decimal)
    if margins:
        top, left = margins
        values = _numbers(cells, top, range(left, width), source, decimal)
        above, side = _labels(first[left:]), _labels([row[0] for row in rows[top:]])
        if top and left:
            return Weights(pd.DataFrame(values, pd.Index(side, object), pd.Index(above, object)))
        unnamed = first == [f"V{j + 1}" for j in range(width)]  # what R writes for no names
        return Weights(values, side if left else above if top and not unnamed else None)
    if width not in (2, 3):
        raise InputError(
            f"A table of {len(rows)} rows and {width} columns is neither a square matrix with the"
            " same labels on both sides, nor an edge list with the columns focal, neighbor and"
            " weight."
        )
    units = {cell for row in rows[1:] for cell in row[:2]}
    header = not is_number(first[2]) if width == 3 else not units & set(first)
    if header and width == 3 and re.search(r"dist|km|mile|met(er|re)", first[2].lower()):
        warn(f"The column {first[2]!r} of {source} is used as weights. {_IF_DISTANCES}")
    return _edge_list(cells, int(header), list(range(width)), source, decimal)


def _edge_list(
    cells: Cells, top: int, columns: list[int], source: str, decimal: str | None
) -> Weights:
    if len(cells.rows) == top:
        raise InputError("There is a header and no link. Check that it is the right file.")
    focal, neighbour = ([row[j] for row in cells.rows[top:]] for j in columns[:2])
    for line, a, b in zip(cells.lines[top:], focal, neighbour):
        if not (a and b):
            raise InputError(
                f"{source}, line {line} lacks a unit. Delete it, and name any islands with ids=."
            )
    values = _numbers(cells, top, columns[2:], source, decimal)[:, 0] if columns[2:] else None
    return _from_edges(focal, neighbour, values)


def _geoda(file: Path, encoding: str | None, counted: bool) -> Weights:
    """GAL lists each unit, its count and its neighbours. GWT lists links with a value."""
    gal = file.suffix.lower() == ".gal"
    header, _, body = read_text(file, encoding).lstrip().partition("\n")
    tokens, units, focal, neighbour, values = body.split(), [], [], [], None
    try:
        n, at = int(header.split()[len(header.split()) > 1]), 0
        while gal and at < len(tokens):
            unit, count = tokens[at], abs(int(tokens[at + 1]))
            units.append(unit)
            focal += [unit] * count
            neighbour += tokens[at + 2 : at + 2 + count]
            at += 2 + count
        if not gal:
            focal, neighbour, values = tokens[::3], tokens[1::3], np.array(tokens[2::3], float)
        whole = len(focal) == len(neighbour) and (len(units) == n if gal else len(tokens) % 3 == 0)
    except (ValueError, IndexError):
        whole = False
    if not whole:
        raise InputError(
            "Its counts do not fit its entries, so it is cut short or damaged. Export it again."
        )
    if values is not None and np.ptp(values) > 0:
        warn(f"The third column of {file.name} is used as weights. {_IF_DISTANCES}")
    weights = _from_edges(focal, neighbour, values, units)
    if weights.n > n or (counted and weights.n < n):
        raise InputError(
            f"The header counts {n} units and the links {weights.n}. Name islands with ids=."
        )
    return weights


def _matrix_market(file: Path) -> Weights:
    from scipy.io import mmread

    try:
        matrix = mmread(file, spmatrix=False)
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"This is not a Matrix Market file ({error}). Export it again.") from error
    return Weights(matrix)


def polygons(
    shapes: Any, kind: str = "queen", *, ids: Any = None, standardize: bool = True
) -> Weights:
    """Contiguity of polygons, from a GeoDataFrame or a file that geopandas reads.

    `ids` is a column's name or the labels. Without it, the index labels the units.
    """
    check_choice("kind", kind, ("rook", "queen"))
    graph = need("libpysal.graph", "geo").Graph
    if isinstance(shapes, str | Path):
        file = existing(shapes)
        try:
            shapes = need("geopandas", "geo").read_file(file)
        except RuntimeError as error:
            raise InputError(f"{file.name} cannot be read as shapes ({error}).") from error
    if isinstance(ids, str):
        ids = column(shapes, ids)
    elif ids is None:
        ids = own_labels(shapes.index)
    touching = graph.build_contiguity(shapes.reset_index(drop=True), rook=kind == "rook")
    return built(touching.sparse, ids, standardize)
