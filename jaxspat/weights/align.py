"""Putting weights in the order of the data's units."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import positions, with_suggestions
from jaxspat.numerics.banded import is_triangular
from jaxspat.phrases import listing
from jaxspat.weights.compiled import as_weights
from jaxspat.weights.core import Weights


class Aligned(NamedTuple):
    """Weights in the data's order."""

    matrices: tuple[Weights, ...]
    names: list[str] | None  # None if one bare matrix was given
    notes: list[str]

    def as_given(self) -> Any:
        """One bare matrix, or the tuple of named ones."""
        return self.matrices if self.names else self.matrices[0]


def _by_label(weights: Weights, units: pd.Index, every: pd.Index, title: str) -> Weights:
    ids = weights.ids
    if ids == list(units):
        return weights
    order = positions(list(every), ids)
    absent = [u for u, i in zip(every, order) if i < 0 and u in units]
    spare = [ids[i] for i in np.setdiff1d(np.arange(len(ids)), order)]
    if absent:
        raise InputError(
            f"{len(absent):,} units of the data are not in {title}:"
            f" {with_suggestions(absent, spare)}. "
            + f"Only the weights have {listing(spare)}. "
            * bool(spare)
            + "Correct the labels. If these units are islands, name all units with "
            "weights.read(path, ids=...)."
        )
    if spare:
        raise InputError(
            f"{len(spare):,} units of {title} are not in the data: {listing(spare)}. Add their "
            "data, or leave them out with weights.subset(units), or subset = true in a config."
        )
    return weights.subset(units)


def _by_position(weights: Weights) -> list[str]:
    """Doubt that data without labels follow the weights' order, where that is not sorted."""
    ids = weights.ids
    if pd.Index(ids).is_monotonic_increasing:
        return []
    found = (
        f"The columns of the data have no labels, and those of the weights run {listing(ids, 4)}."
    )
    remedy = "Label the columns, as in pandas.DataFrame(values, columns=[...])."
    if (positions(range(weights.n), ids) >= 0).all():
        raise InputError(f"{found} These may or may not be the columns' numbers. {remedy}")
    return [warn(f"{found} The columns are taken to be in that order. {remedy}")]


def align(
    weights: Any,
    units: pd.Index,
    every: pd.Index,
    *,
    labelled: bool = True,
    doubtful: Callable[[], bool] | None = None,
    role: str = "weights",
) -> Aligned:
    """Match one matrix, or a dict of them, to the units.

    `every` holds the units before any were dropped. `labelled` says whether the data name their
    units, and `doubtful` whether their order may be an accident: by default, if it is not sorted.
    """
    several = isinstance(weights, Mapping)
    if (several and not weights) or weights is None:
        raise InputError(f"No {role} were given. Pass one matrix, or a dict of named matrices.")
    if isinstance(weights, list | tuple) and any(isinstance(w, Weights) for w in weights):
        raise InputError(f"Pass several {role} as a dict, such as {{'near': W1, 'far': W2}}.")
    given = {str(k): as_weights(w) for k, w in (weights.items() if several else [("", weights)])}
    first = next((w for w in given.values() if w.labelled), None)
    doubtful = doubtful or (lambda: not every.is_monotonic_increasing)
    matrices, notes = [], [] if labelled or first is None else _by_position(first)
    for name, w in given.items():
        title = f"the {role} {name!r}" if several else f"the {role}"
        # libpysal numbers its units 0, 1, ... when it has no labels.
        numbered = w.ids == list(range(w.n)) and (positions(w.ids, list(every)) < 0).any()
        if not (labelled and w.labelled) or numbered:
            if w.n != len(every):
                raise InputError(
                    f"There are {len(every):,} units in the data and {w.n:,} in {title}. Give both "
                    "labels, to see which differ."
                )
            if first is not None and w.labelled and not labelled:
                w = w.subset(first.ids)
            if (not w.labelled and doubtful()) or (numbered and w.labelled and labelled):
                notes.append(
                    warn(
                        f"Without labels in {title}, their rows follow the order in which units "
                        f"first appear in the data: {listing(every, 4)}. If that is not their "
                        "order, label them with Weights(matrix, ids=...)."
                    )
                )
            w = Weights(w, every)
        w = _by_label(w, units, every, title)
        if len(w.islands) == w.n:
            raise InputError(f"No unit has a neighbour in {title}. Check how they were built.")
        matrices.append(w)
    _check_distinct(dict(zip(given, matrices)), notes)
    alone = set.intersection(*(set(w.islands) for w in matrices))
    # An oriented process has to start from a unit without neighbours.
    if alone and not all(is_triangular(w.to_sparse()) for w in matrices):
        notes.append(
            warn(
                f"{listing(u for u in matrices[0].ids if u in alone)} have no neighbours. They are "
                "kept as islands, with a spatial lag of zero."
            )
        )
    return Aligned(tuple(matrices), list(given) if several else None, notes)


def _check_distinct(matrices: dict[str, Weights], notes: list[str]) -> None:
    """Refuse matrices that are linear combinations of each other, and warn when nearly so."""
    if len(matrices) < 2:
        return
    parts = [w.to_sparse() for w in matrices.values()]
    gram = np.array([[a.multiply(b).sum() for b in parts] for a in parts])
    values, vectors = np.linalg.eigh(gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram))))
    names = listing(repr(n) for n, share in zip(matrices, vectors[:, 0]) if abs(share) > 0.05)
    message = (
        f"The weights {names} are too alike to tell their effects apart. Drop one, or add them."
    )
    if values[0] < 1e-6:
        raise InputError(message)
    if values[0] < 0.01:
        notes.append(warn(message))


def align_one(weights: Any, units: pd.Index, every: pd.Index, **options: Any) -> Aligned:
    """As `align`, for a model that takes a single matrix."""
    aligned = align(weights, units, every, **options)
    if len(aligned.matrices) > 1:
        raise InputError(
            f"This model takes one weight matrix, not {len(aligned.matrices)}. Pick one, or add"
            " them."
        )
    return aligned
