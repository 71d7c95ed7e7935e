"""The values and the labels of whatever stands for a matrix of weights."""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.frames import to_pandas
from jaxspat.intake.labels import first_number, key, own_labels, positions, with_suggestions
from jaxspat.numerics.arrays import Ints

Labels = list[Hashable]


class Source(NamedTuple):
    """A matrix that is not yet checked."""

    values: object
    ids: Labels | None
    numbered: bool = False  # whether a program made up the ids by counting rows


def _counts(header: Sequence[Hashable], prefix: str = r"\D*") -> bool:
    """Whether a header only numbers the columns, as V1, V2, ... do."""
    found = [re.fullmatch(rf"({prefix})(\d+)", key(name), re.IGNORECASE) for name in header]
    numbers = [match[2] for match in found if match]
    prefixes = {match[1] for match in found if match}
    return len(numbers) == len(header) and len(prefixes) == 1 and first_number(numbers) is not None


def is_stock_header(header: Sequence[Hashable]) -> bool:
    """Whether these are the names that R, Stata or MATLAB give to columns that have none."""
    return _counts(header, "v|m|var|col|column_?")


def _as_identifier(label: Hashable) -> str:
    """What is left of a label when R or Stata makes a name of it: X1001, New.Town, newtown."""
    return re.sub(r"^\D?0*(?=\d+$)", "", re.sub(r"[\W_]", "", key(label).casefold()))


def _readings(side: Labels, header: Labels) -> Iterator[tuple[Ints, Labels]]:
    """Each way to pair rows with columns, the surest first, and the labels that then hold."""
    in_place = np.arange(len(side))
    yield positions(side, header), side
    if _counts(header):
        yield in_place, side
    yield positions(map(_as_identifier, side), map(_as_identifier, header)), side
    if first_number(side) is not None:
        yield in_place, header


def labelled_matrix(values: np.ndarray, side: Labels, header: Labels) -> Source:
    """A square matrix with labels on both sides. A pairing must put zeros on the diagonal."""
    rows = np.arange(len(side))
    readings = [(o, ids) for o, ids in _readings(side, header) if np.array_equal(np.sort(o), rows)]
    if not readings:
        absent = [label for label, j in zip(side, positions(side, header)) if j < 0]
        raise InputError(
            "The rows and columns of the weight matrix have different labels: no column for "
            f"{with_suggestions(absent or side, header)}. Give both sides the same labels."
        )
    clean = [(order, ids) for order, ids in readings if (values[rows, order] == 0).all()]
    order, ids = (clean or readings)[0]
    made_up = first_number(ids) == 0 or (first_number(ids) == 1 and is_stock_header(header))
    return Source(values[:, order], ids, numbered=made_up)


def _from_frame(table: pd.DataFrame) -> Source:
    if table.shape[1] == len(table) + 1 and own_labels(table.index) is None:
        table = table.set_index(table.columns[0])  # polars and Arrow have no index
    side = own_labels(table.index)
    header = own_labels(table.columns)
    if side is None or header is None or len(side) != len(header):
        unnamed = header is not None and is_stock_header(header)
        return Source(table.to_numpy(), side or (None if unnamed else header))
    return labelled_matrix(table.to_numpy(), side, header)


def unpack(source: object) -> Source:
    """A dense or sparse matrix, any library's table, or libpysal's W or Graph."""
    for attribute in ("id_order", "unique_ids"):
        if hasattr(source, "sparse") and hasattr(source, attribute):
            ids = list(getattr(source, attribute))
            return Source(source.sparse, ids, numbered=ids == list(range(len(ids))))
    table = to_pandas(source, wide=True)
    return Source(source, None) if table is None else _from_frame(table)
