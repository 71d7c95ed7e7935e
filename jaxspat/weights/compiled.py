"""The forms of a weight matrix that JAX code takes. Each is computed once for equal weights."""

import functools
import graphlib
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.banded import Band, is_triangular, make_band
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.logdet import LogDet, make_logdet, spectral_radius
from jaxspat.numerics.operators import Operator, make_operator
from jaxspat.weights.core import Weights

_KEPT = 16


def as_weights(weights: object) -> Weights:
    """The argument as `Weights`, without a copy if it already is."""
    return weights if isinstance(weights, Weights) else Weights(weights)


def as_tuple(weights: object) -> tuple[Weights, ...]:
    """None, one `Weights`, or a dict or sequence of them, as a tuple."""
    if weights is None:
        return ()
    if isinstance(weights, Mapping):
        weights = list(weights.values())
    return tuple(map(as_weights, weights if isinstance(weights, Sequence) else [weights]))


def axis(weights: object) -> tuple[int, ...]:
    """The shape of the weights' coefficient: a scalar for one bare matrix, else a vector."""
    return (len(weights),) if isinstance(weights, Mapping | Sequence) else ()


@functools.lru_cache(_KEPT)
def operator(weights: Weights) -> Operator:
    """For products with W."""
    return make_operator(weights.to_sparse())


@functools.lru_cache(_KEPT)
def logdet(weights: Weights) -> LogDet:
    """For ln|I - rho W|."""
    return make_logdet(weights.to_sparse())


@functools.lru_cache(_KEPT // 4)
def band(weights: tuple[Weights, ...]) -> Band | None:
    """For the determinant of any matrix on these weights' pattern."""
    return make_band([w.to_sparse() for w in weights]) if weights else None


@functools.lru_cache(_KEPT)
def forward_order(weights: tuple[Weights, ...]) -> Ints | None:
    """The order for `forward_solve`, or None where it does not apply."""
    union = sum((w.to_sparse() for w in weights[1:]), weights[0].to_sparse())
    padded = all(
        op.neighbours is not None and op.extra_index is None for op in map(operator, weights)
    )
    if not (padded and is_triangular(union)):
        return None
    sorter = graphlib.TopologicalSorter(dict(enumerate(union.tolil().rows)))
    return np.array(list(sorter.static_order()))


def _layers(matrices: list[sparse.csr_array]) -> tuple[Floats, Floats]:
    """`Ball.layers` and `Ball.parts`. Each matrix joins the first layer that leaves it its rows."""
    rows = np.array([np.diff(matrix.indptr) > 0 for matrix in matrices])
    overlap = rows @ rows.T
    if overlap.all():
        return np.eye(len(rows)), np.ones((1, len(rows)))
    if overlap.sum() == len(rows):
        return np.ones((1, len(rows))), np.ones((1, 1))
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(overlap)
    layers: list[list[int]] = []
    for i in range(len(rows)):
        free = [old for old in layers if part[old[0]] == part[i] and not overlap[i, old].any()]
        if free:
            free[0].append(i)
        else:
            layers.append([i])
    members = np.array([np.isin(range(len(rows)), layer) for layer in layers], float)
    return members, np.eye(count)[:, [part[layer[0]] for layer in layers]]


def _spectral_norms(matrices: list[sparse.csr_array], layers: Floats) -> Floats:
    """Norms from the spectral radius of one layer, or the numerical radii of several.

    A non-negative matrix's numerical radius is its symmetric part's Perron root. It bounds the
    spectral radius, and unlike that it obeys the triangle inequality.
    """
    units = np.array([matrix.data.mean() for matrix in matrices])
    radii = []
    for layer in layers:
        total = sparse.csr_array(sum(matrices[i] / units[i] for i in np.flatnonzero(layer)))
        total = total if len(layers) == 1 else (total + total.T) / 2
        radii.append(spectral_radius(sparse.csr_array(total)))
    return units * (radii @ layers)


@functools.lru_cache(_KEPT)
def region(weights: tuple[Weights, ...]) -> Ball:
    """The values of rho that keep I - sum(rho W) invertible, whatever the units of each W.

    No row of sum(|rho| W) may sum to one. Where the rows of a matrix have unequal sums, a bound
    on the eigenvalues replaces that one if it is wider.
    """
    matrices = [w.to_sparse() for w in weights]
    sums = [matrix.sum(axis=1) for matrix in matrices]
    scales = np.array([row_sums.max() for row_sums in sums])
    layers, parts = _layers(matrices)
    even = all(np.allclose(s[s > 0] / s.max(), 1) for s in sums)
    if not even and len(parts) == 1:
        spectral = _spectral_norms(matrices, layers)
        if np.log(spectral / scales).sum() < 0:
            scales = spectral
    if len(layers) == len(weights) and len(parts) == 1:
        return Ball(scales)
    return Ball(scales, layers, parts)
