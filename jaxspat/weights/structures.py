"""Weights from lattices, groups and time shifts."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import own_labels, positions, with_suggestions
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing
from jaxspat.weights.core import Weights, built, from_links


def lattice(rows: int, cols: int, kind: str = "rook", *, standardize: bool = True) -> Weights:
    """Contiguity on a grid whose cells are numbered row by row: "rook" or "queen"."""
    check_count("rows", rows)
    check_count("cols", cols)
    check_choice("kind", kind, ("rook", "queen"))
    check_memory(60.0 * rows * cols, f"A {rows:,} x {cols:,} lattice", "Use a smaller one.")
    down, across = (shift(n, standardize=False).to_sparse() for n in (rows, cols))
    down, across = down + down.T, across + across.T
    matrix = sparse.kronsum(across, down)
    return built(
        matrix + sparse.kron(down, across) if kind == "queen" else matrix, None, standardize
    )


def shift(periods: int, lag: int = 1, *, standardize: bool = True) -> Weights:
    """Each period's neighbour is the one `lag` steps earlier, as in Engle's ARCH."""
    check_count("periods", periods)
    check_count("lag", lag)
    rows = np.arange(lag, periods)
    return built(from_links(rows, rows - lag, periods), None, standardize)


def _group_codes(labels: Any) -> tuple[Array, pd.Index, list[Any] | None]:
    if isinstance(labels, pd.DataFrame | str):
        raise InputError("labels must be one group for each unit: a Series, a dict or a list.")
    series = pd.Series(labels if isinstance(labels, Mapping | pd.Series) else list(labels))
    if series.isna().any():
        raise InputError(f"No group is given for {listing(series.index[series.isna()])}. Add one.")
    codes, names = pd.factorize(series)
    return codes, names, list(labels) if isinstance(labels, Mapping) else own_labels(series.index)


def groups(labels: Any, *, standardize: bool = True) -> Weights:
    """Link all units that share a group. `labels` is a Series or dict by unit, or a list."""
    codes, names, ids = _group_codes(labels)
    sizes = np.bincount(codes)
    check_memory(
        5.0 * (sizes**2).sum(), f"Linking a group of {sizes.max():,} units", "Use smaller groups."
    )
    member = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    weights = built(member @ member.T - sparse.eye_array(len(codes)), ids, standardize)
    if (sizes == 1).any():
        warn(
            f"The groups {listing(names[sizes == 1])} have one member each, so "
            f"{listing(weights.islands)} have no neighbours. Merge those groups into others."
        )
    return weights


def complete(ids: int | Iterable[Any], *, standardize: bool = True) -> Weights:
    """Link every unit to every other. `ids` holds the labels, or is their number."""
    labels = list(ids) if isinstance(ids, Iterable) else None
    n: Any = ids if labels is None else len(labels)
    check_count("The number of units", n, 2)
    return Weights(groups(np.zeros(n), standardize=standardize), labels)


def by_group(weights: Any, labels: Any) -> dict[str, Weights]:
    """Split the rows of the weights by group, so that a model gives each group its own rho."""
    weights = Weights(weights)
    codes, names, ids = _group_codes(labels)
    if ids is not None and weights.labelled:
        order = positions(weights.ids, ids)
        if absent := [unit for unit, i in zip(weights.ids, order) if i < 0]:
            raise InputError(f"No group is given for {with_suggestions(absent, ids)}. Add one.")
        codes, ids = codes[order], weights.ids
    elif len(codes) != weights.n:
        raise InputError(f"There are {len(codes)} group labels for {weights.n} units.")
    ids = weights.ids if weights.labelled else ids
    return {
        str(names[g]): Weights(sparse.diags_array(1.0 * (codes == g)) @ weights.to_sparse(), ids)
        for g in np.unique(codes)
    }
