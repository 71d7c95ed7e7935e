"""Putting weights in the order of the data's units."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.labels import first_number, own_labels, positions, with_suggestions
from jaxspat.intake.record import Record
from jaxspat.numerics.banded import is_triangular
from jaxspat.phrases import agreeing, counted, listing, subject
from jaxspat.weights.core import DISTANCE_REMEDY, Weights, inherit
from jaxspat.weights.values import looks_like_distances


@dataclass(frozen=True)
class Aligned:
    """Weights in the data's order."""

    matrices: tuple[Weights, ...]
    names: list[str] | None  # None if one bare matrix was given
    notes: list[str]
    order: list[Hashable]  # the data's labels, in the row order of the first matrix as given

    def as_given(self) -> Weights | tuple[Weights, ...]:
        """One bare matrix, or the tuple of named ones."""
        return self.matrices if self.names else self.matrices[0]


def _in_order(weights: Weights, every: pd.Index, title: str) -> Weights:
    """The weights with their k-th row labelled as the data's k-th unit."""
    if weights.n != len(every):
        raise InputError(
            f"There are {len(every):,} units in the data and {weights.n:,} in {title}. Give both "
            "labels, to see which differ."
        )
    return inherit(Weights(weights.to_sparse(), every.tolist()), weights)


def _doubt_numbers(weights: Weights, every: pd.Index, title: str, record: Record) -> None:
    """Both sides hold the same numbers in different orders, and one side merely counts its rows."""
    found = (
        f"The units of the data run {listing(every, 4)}, and those of {title}"
        f" {listing(weights.ids, 4)}. Such numbers may be labels, or only count the rows."
    )
    start = first_number(weights.ids) or 0
    remedy = (
        "If the weights were built from the data in their present order, pass Weights(matrix,"
        " ids=the data's labels in that order). If the numbers are labels, pass"
        f" Weights(matrix, ids=range({start}, {start + weights.n}))."
    )
    if not weights.numbered:
        remedy = "Name the column of units with unit=, and label the weights by that column."
    if every.name is None and weights.numbered:
        raise InputError(f"{found} {remedy}")
    record.warn(f"{found} They were matched as labels. {remedy}")


def _labelled_as_data(
    weights: Weights, every: pd.Index, doubtful: Callable[[], bool], title: str, record: Record
) -> Weights:
    """Weights with labels that can be looked up, for data that have labels or row numbers."""
    if weights.labelled:
        counts = weights.numbered or weights.ids == list(range(weights.n))
        if not (counts or own_labels(every) is None):
            return weights
        place = positions(weights.ids, every)
        if (place >= 0).all():
            if (np.diff(place) < 0).any() and (weights.numbered or own_labels(every) is None):
                _doubt_numbers(weights, every, title, record)
            return weights
        if not counts:
            return weights
    relabelled = _in_order(weights, every, title)
    if weights.labelled or doubtful():
        record.warn(
            f"Without labels in {title}, their rows follow the order in which units first appear"
            f" in the data: {listing(every, 4)}. If that is not their order, label them with"
            " Weights(matrix, ids=...)."
        )
    return relabelled


def _doubt_bare_columns(weights: Weights, record: Record) -> None:
    """Doubt that data without labels follow the weights' order, where that is not sorted."""
    ids = weights.ids
    if pd.Index(ids).is_monotonic_increasing:
        return
    found = (
        f"The columns of the data have no labels, and those of the weights run {listing(ids, 4)}."
    )
    remedy = "Label the columns, as in pandas.DataFrame(values, columns=[...])."
    if (positions(range(weights.n), ids) >= 0).all():
        raise InputError(f"{found} These may or may not be the columns' numbers. {remedy}")
    record.warn(f"{found} The columns are taken to be in that order. {remedy}")


def _by_label(weights: Weights, units: pd.Index, every: pd.Index, title: str) -> Weights:
    ids = weights.ids
    if ids == units.tolist():
        return weights
    order = positions(every, ids)
    absent = [unit for unit in every[order < 0] if unit in units]
    spare = [ids[i] for i in np.setdiff1d(np.arange(len(ids)), order)]
    if absent:
        verb = agreeing(len(absent), "is", "are")
        message = f"{counted(len(absent), 'unit')} of the data {verb} not in {title}:"
        message += f" {with_suggestions(absent, spare)}."
        if spare:
            raise InputError(
                f"{message} Only the weights have {listing(spare)}. Give both sides the same"
                " labels. If the weights only number their rows, list the units in that order with"
                " weights.read(path, ids=...), or set by_position = true in a config."
            )
        raise InputError(
            f"{message} Leave such units out of the data. If they are islands, name all units with"
            " weights.read(path, ids=...), or set islands = true in a config."
        )
    if spare:
        verb = agreeing(len(spare), "is", "are")
        raise InputError(
            f"{counted(len(spare), 'unit')} of {title} {verb} not in the data: {listing(spare)}."
            " Add the data, or leave such units out with weights.subset(units), or subset = true"
            " in a config."
        )
    return weights.subset(units)


def _by_name(weights: object, role: str) -> dict[str, Weights]:
    if weights is None or (isinstance(weights, Mapping) and not weights):
        raise InputError(f"No {role} were given. Pass one matrix, or a dict of named matrices.")
    if isinstance(weights, list | tuple) and any(isinstance(w, Weights) for w in weights):
        raise InputError(f"Pass several {role} as a dict, such as {{'near': W1, 'far': W2}}.")
    named = weights if isinstance(weights, Mapping) else {"": weights}
    return {str(name): w if isinstance(w, Weights) else Weights(w) for name, w in named.items()}


def _check_distinct(matrices: dict[str, Weights], record: Record) -> None:
    """Refuse matrices that are linear combinations of each other, and warn when nearly so."""
    if len(matrices) < 2:
        return
    parts = [w.to_sparse() for w in matrices.values()]
    gram = np.diag([part.data @ part.data for part in parts])
    for i, j in itertools.combinations(range(len(parts)), 2):
        gram[i, j] = gram[j, i] = parts[i].multiply(parts[j]).data.sum()
    values, vectors = np.linalg.eigh(gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram))))
    names = listing(repr(n) for n, share in zip(matrices, vectors[:, 0]) if abs(share) > 0.05)
    message = (
        f"The weights {names} are too alike to tell their effects apart. Drop one, or add them."
    )
    if values[0] < 1e-6:
        raise InputError(message)
    if values[0] < 0.01:
        record.warn(message)


def _warn_of_islands(matrices: list[Weights], record: Record) -> None:
    alone = set.intersection(*(set(w.islands) for w in matrices))
    # An oriented process has to start from a unit without neighbours.
    if alone and not all(is_triangular(w.to_sparse()) for w in matrices):
        islands = [unit for unit in matrices[0].ids if unit in alone]
        record.warn(
            f"{subject(islands, 'has', 'have')} no neighbours. Such units are kept as islands,"
            " with a spatial lag of zero."
        )


def align(
    weights: object,
    units: pd.Index,
    every: pd.Index,
    *,
    labelled: bool = True,
    doubtful: Callable[[], bool] | None = None,
    role: str = "weights",
    distances: bool = False,
) -> Aligned:
    """Match one matrix, or a dict of them, to the units.

    `every` holds the units before any were dropped. `labelled` says whether the data name their
    units, and `doubtful` whether their order may be an accident: by default, if it is not sorted.
    `distances` says that the model wants distances.
    """
    given = _by_name(weights, role)
    several = isinstance(weights, Mapping)
    record = Record(notes=list(dict.fromkeys(note for w in given.values() for note in w.notes)))
    doubtful = doubtful or (lambda: not every.is_monotonic_increasing)
    first = next((w for w in given.values() if w.labelled), None)
    if first is not None and not labelled:
        _doubt_bare_columns(first, record)
    matrices = {}
    order: list[Hashable] = []
    for name, matrix in given.items():
        title = f"the {role} {name!r}" if several else f"the {role}"
        told = any(DISTANCE_REMEDY in note for note in matrix.notes)
        if not (distances or told or matrix.meant) and looks_like_distances(matrix):
            record.warn(f"The values of {title} look like distances. {DISTANCE_REMEDY}")
        if labelled:
            matrix = _labelled_as_data(matrix, every, doubtful, title, record)
        elif first is not None and matrix.labelled:
            matrix = _in_order(matrix.subset(first.ids), every, title)
        else:
            matrix = _in_order(matrix, every, title)
        matrices[name] = _by_label(matrix, units, every, title)
        if len(matrices[name].islands) == len(units):
            raise InputError(f"No unit has a neighbour in {title}. Check how they were built.")
        order = order or every[positions(matrix.ids, every)].tolist()
    _check_distinct(matrices, record)
    _warn_of_islands(list(matrices.values()), record)
    return Aligned(
        matrices=tuple(matrices.values()),
        names=list(given) if several else None,
        notes=record.notes,
        order=order,
    )


def align_one(
    weights: object,
    units: pd.Index,
    every: pd.Index,
    *,
    labelled: bool = True,
    doubtful: Callable[[], bool] | None = None,
    role: str = "weights",
) -> Aligned:
    """As `align`, for a model that takes a single matrix."""
    aligned = align(weights, units, every, labelled=labelled, doubtful=doubtful, role=role)
    if len(aligned.matrices) > 1:
        raise InputError(
            f"This model takes one weight matrix, not {len(aligned.matrices)}. Pick one, or add"
            " them."
        )
    return aligned
