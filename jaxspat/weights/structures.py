"""Weights from lattices, groups and time shifts."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import own_labels, positions, with_suggestions
from jaxspat.numerics.arrays import Ints
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing, subject
from jaxspat.weights.core import Weights, built, from_links, with_values
from jaxspat.weights.sources import Labels

Groups = Mapping[Hashable, Hashable] | Iterable[Hashable]


def lattice(
    rows: int, cols: int, kind: Literal["rook", "queen"] = "rook", *, standardize: bool = True
) -> Weights:
    """Link the adjacent cells of a grid, which are numbered row by row.

    Parameters
    ----------
    rows, cols : int
        The size of the grid.
    kind : {"rook", "queen"}
        Whether it takes a common edge, or a corner is enough.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    check_count("rows", rows)
    check_count("cols", cols)
    check_choice("kind", kind, ("rook", "queen"))
    check_memory(60.0 * rows * cols, f"A {rows:,} x {cols:,} lattice", "Use a smaller one.")
    down = _path(rows)
    across = _path(cols)
    matrix = sparse.kronsum(across, down)
    if kind == "queen":
        matrix = matrix + sparse.kron(down, across)
    return built(matrix, None, standardize)


def _path(n: int) -> sparse.csr_array:
    """The links between n cells in a row."""
    back = from_links(np.arange(1, n), np.arange(n - 1), n)
    return back + back.T


def shift(periods: int, lag: int = 1, *, standardize: bool = True) -> Weights:
    """Link each period to an earlier one, as in Engle's ARCH.

    Parameters
    ----------
    periods : int
        The length of the series.
    lag : int
        How many steps earlier the neighbour is.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    check_count("periods", periods)
    check_count("lag", lag)
    check_memory(12.0 * periods, f"A shift of {periods:,} periods", "Use fewer.")
    rows = np.arange(lag, periods)
    return built(from_links(rows, rows - lag, periods), None, standardize)


def _group_codes(labels: Groups) -> tuple[Ints, pd.Index, Labels | None]:
    if isinstance(labels, pd.DataFrame | str):
        raise InputError("labels must be one group for each unit: a Series, a dict or a list.")
    series = pd.Series(labels if isinstance(labels, Mapping | pd.Series) else list(labels))
    if series.isna().any():
        raise InputError(f"No group is given for {listing(series.index[series.isna()])}. Add one.")
    codes, names = pd.factorize(series)
    return codes, names, list(labels) if isinstance(labels, Mapping) else own_labels(series.index)


def groups(labels: Groups, *, standardize: bool = True) -> Weights:
    """Link all units that share a group.

    Parameters
    ----------
    labels : Series, dict or list
        The group of each unit. The index or the keys label the units.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    codes, names, ids = _group_codes(labels)
    sizes = np.bincount(codes)
    check_memory(
        5.0 * (sizes**2).sum(), f"Linking a group of {sizes.max():,} units", "Use smaller groups."
    )
    member = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    weights = built(member @ member.T - sparse.eye_array(len(codes)), ids, standardize)
    if (sizes == 1).any():
        message = (
            f"{subject(weights.islands, 'has', 'have')} no neighbours. Merge into others each"
            f" group that has one member: {listing(names[sizes == 1])}."
        )
        weights.notes = (warn(message),)
    return weights


def complete(ids: int | Iterable[Hashable], *, standardize: bool = True) -> Weights:
    """Link every unit to every other.

    Parameters
    ----------
    ids : list or int
        The units' labels, or their number.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    if isinstance(ids, Iterable):
        labels = list(ids)
        return Weights(complete(len(labels), standardize=standardize), labels)
    check_count("The number of units", ids, 2)
    check_memory(5.0 * ids**2, f"Linking all of {ids:,} units", "Use sparser weights.")
    return groups([0] * ids, standardize=standardize)


def by_group(weights: object, labels: Groups) -> dict[str, Weights]:
    """Split the rows of the weights by group, so that a model gives each group its own rho.

    Parameters
    ----------
    weights : Weights or matrix
        The weights of all units.
    labels : Series, dict or list
        The group of each unit. The index or the keys label the units.

    Returns
    -------
    dict of Weights
        By group. Each keeps the rows of its members, and they sum to `weights`.
    """
    whole = Weights(weights)
    codes, names, ids = _group_codes(labels)
    if ids is not None and whole.labelled:
        order = positions(whole.ids, ids)
        if absent := [unit for unit, i in zip(whole.ids, order) if i < 0]:
            raise InputError(f"No group is given for {with_suggestions(absent, ids)}. Add one.")
        codes = codes[order]
    elif len(codes) != whole.n:
        raise InputError(f"There are {len(codes)} group labels for {whole.n} units.")
    elif ids is not None:
        whole = Weights(whole, ids)
    return {
        str(names[g]): with_values(
            whole, sparse.diags_array(1.0 * (codes == g)) @ whole.to_sparse()
        )
        for g in np.unique(codes)
    }
