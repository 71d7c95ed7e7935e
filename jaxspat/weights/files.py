"""Weights from files."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import sparse

from jaxspat.checks import check_choice, check_unused, unknown
from jaxspat.errors import InputError
from jaxspat.intake.formats import SHAPES, opening, read_grid, read_typed
from jaxspat.intake.labels import first_number, key, positions, with_suggestions
from jaxspat.intake.record import Record
from jaxspat.intake.text import Cells, FilePath, existing, read_text
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing
from jaxspat.weights.core import (
    DISTANCE_REMEDY,
    Ids,
    Weights,
    built,
    from_links,
    inherit,
    with_values,
)
from jaxspat.weights.edges import read_gal, read_gwt, read_swm
from jaxspat.weights.tabular import Options, from_cells
from jaxspat.weights.values import inverted, looks_like_distances

Values = Literal["weights", "distances", "links"] | None


def read(
    path: FilePath,
    ids: Ids = None,
    *,
    standardize: bool = True,
    sheet: str | int | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    values: Values = None,
    power: float = 1.0,
) -> Weights:
    """Read weights from a file.

    Parameters
    ----------
    path : str or path
        A matrix or an edge list in any format of `read_table`; Stata's text exports; the Census's
        county adjacency; or a GAL, GWT, KWT, SWM, MATLAB or Matrix Market file.
    ids : list, optional
        All units, islands included, in the order wanted. If the file has no labels, or only
        numbers its units, the k-th label goes to the k-th unit.
    standardize : bool
        Whether to divide each row by its sum.
    sheet : str or int, optional
        The sheet of a workbook, or the variable of a MATLAB file.
    decimal, encoding : str, optional
        As for `read_table`.
    values : {"weights", "distances", "links"}, optional
        What the file's numbers are. Distances are inverted, and "links" gives each a weight of
        one. By default they are weights, with a warning if they look like distances.
    power : float
        With distances, the weights are distance ** -power.

    Returns
    -------
    Weights
    """
    labels = None if ids is None else list(dict.fromkeys(ids))
    return load(
        path,
        None if labels is None else lambda found: with_ids(found, labels),
        standardize=standardize,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        values=values,
        power=power,
    )


def load(
    path: FilePath,
    finish: Callable[[Weights], Weights] | None,
    *,
    standardize: bool = True,
    sheet: str | int | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    values: Values = None,
    power: float = 1.0,
) -> Weights:
    """As `read`. `finish` adds any units that the file cannot show."""
    check_choice("values", values, (None, "weights", "distances", "links"))
    check_unused("power", power != 1 and values != "distances", "with values='distances'")
    file = existing(path)
    record = Record(file.name)
    try:
        weights = _by_suffix(file, record, sheet, encoding, Options(decimal, values), not finish)
        weights = _interpreted(weights, file, values, power, record)
        weights = built(weights, None, standardize=False, notes=record.notes)
        weights = finish(weights) if finish else weights
    except InputError as error:
        raise error if file.name in str(error) else InputError(f"{file.name}: {error}") from None
    return weights.standardize() if standardize else weights


def _by_suffix(
    file: Path,
    record: Record,
    sheet: str | int | None,
    encoding: str | None,
    options: Options,
    complete: bool,
) -> Weights:
    suffix = file.suffix.lower()
    if suffix in SHAPES:
        raise InputError(
            f"{file.name} holds shapes. Build weights with weights.polygons, or with"
            ' kind = "polygons" in a config.'
        )
    if suffix == ".mtx":
        return _matrix_market(file)
    if suffix == ".mat":
        return _matlab(file, sheet)
    if suffix == ".swm":
        return read_swm(file, record)
    if suffix == ".gal":
        return read_gal(read_text(file, encoding, record), record)
    if suffix in (".gwt", ".kwt"):
        text = read_text(file, encoding, record)
        return read_gwt(text, record, kernel=suffix == ".kwt", complete=complete)
    table = read_typed(file, record)
    if table is None:
        return from_cells(read_grid(file, record, sheet, None, encoding), record, options)
    rows = [[key(cell) for cell in row] for row in [table.columns, *table.itertuples(index=False)]]
    return from_cells(Cells(rows, list(range(len(rows))), ""), record, options)


def _interpreted(
    weights: Weights, file: Path, values: Values, power: float, record: Record
) -> Weights:
    """The file's numbers as weights."""
    if values == "distances":
        return inverted(weights, power)
    if values == "links":
        return with_values(weights, weights.to_sparse().astype(bool))
    if values == "weights":
        return Weights(weights, values=values)
    if any(DISTANCE_REMEDY in note for note in record.notes):
        return weights
    varies = len(np.unique(weights.to_sparse().data)) > 1 and not weights.standardized
    maybe_geoda = file.suffix.lower() == ".gwt" and varies  # it writes distances, others weights
    if maybe_geoda or looks_like_distances(weights):
        record.warn(
            f"The numbers of {file.name} are used as weights, and may be distances."
            f" {DISTANCE_REMEDY}"
        )
    return weights


def _by_number(weights: Weights, ids: list[Hashable]) -> Weights | None:
    """If the file only numbers its units, the weights in which unit k has the k-th label."""
    numbers = weights.ids
    rising = sorted(numbers, key=lambda number: key(number).zfill(20))
    if weights.n != len(ids) or first_number(rising) is None:
        return None
    ordered = weights.subset(rising)
    record = Record()
    if ordered.ids != numbers or (positions(numbers, ids) >= 0).any():
        record.warn(
            f"The weights file numbers its units, and ids has other labels. Units"
            f" {listing(ordered.ids[:3])} were taken for {listing(ids[:3])}, and so on. Check that"
            " ids is in the order of those numbers."
        )
    return built(inherit(Weights(ordered.to_sparse(), ids), weights), None, False, record.notes)


def with_ids(weights: Weights, ids: list[Hashable], *, numbered: bool = True) -> Weights:
    """The weights for these units, of which any that they lack are islands.

    `numbered` lets the ids name the units of a file that only numbers them.
    """
    if not weights.labelled:
        return Weights(weights, ids)
    place = positions(weights.ids, ids)
    if absent := [label for label, i in zip(weights.ids, place) if i < 0]:
        if numbered and (renamed := _by_number(weights, ids)) is not None:
            return renamed
        raise InputError(
            f"The file has {with_suggestions(absent, ids)}, which ids lacks. Correct the labels, "
            "or read the file without ids and take weights.subset(ids). In a config, set subset"
            " = true."
        )
    links = weights.to_sparse().tocoo()
    matrix = from_links(place[links.row], place[links.col], len(ids), links.data)
    return inherit(Weights(matrix, ids), weights)


def _matrix_market(file: Path) -> Weights:
    from scipy.io import mminfo, mmread

    with opening(file):
        rows, cols, entries = mminfo(file)[:3]
        size = file.stat().st_size
        if entries > 2 * size or max(rows, cols) > max(100_000, size):
            raise InputError(
                f"Its header counts {rows:,} rows and {entries:,} entries, which {size:,} bytes"
                " cannot hold. Export it again."
            )
        check_memory(4.0 * (rows + entries), f"Reading {file.name}", "Use sparser weights.")
        return Weights(mmread(file, spmatrix=False))


def _matlab(file: Path, name: str | int | None) -> Weights:
    from scipy.io import loadmat, whosmat

    if file.read_bytes()[:10] == b"MATLAB 7.3":
        raise InputError("It is in MATLAB's format 7.3. Save it with save(file, 'W', '-v7').")
    with opening(file):
        square = {
            variable: shape[0] ** (1 if kind == "sparse" else 2)
            for variable, shape, kind in whosmat(file)
            if len(shape) == 2 and shape[0] == shape[1] > 1
        }
        if name is not None and name not in square:
            raise unknown("square matrix of the MATLAB file", name, square)
        if name is None and len(square) != 1:
            raise InputError(
                f"The MATLAB file has these square matrices: {listing(square) or 'none'}."
                " Save one, or name it with sheet=."
            )
        name = name or next(iter(square))
        check_memory(2.0 * square[name], f"Reading {file.name}", "Save the matrix as sparse.")
        return Weights(sparse.csr_array(loadmat(file, variable_names=[name])[name]))
