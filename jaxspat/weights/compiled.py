"""The forms of a weight matrix that JAX code takes. Each is computed once for equal weights."""

import functools
import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxspat.numerics.arrays import Array
from jaxspat.numerics.banded import Band, is_triangular, make_band
from jaxspat.numerics.logdet import LogDet, make_logdet, spectral_radius
from jaxspat.numerics.operators import Operator, make_operator
from jaxspat.weights.core import Weights

_KEPT = 16


def as_weights(weights: Any) -> Weights:
    """The argument as `Weights`, without a copy if it already is."""
    return weights if isinstance(weights, Weights) else Weights(weights)


def as_tuple(weights: Any) -> tuple[Weights, ...]:
    """None, one `Weights`, or a dict or sequence of them, as a tuple."""
    if weights is None:
        return ()
    if isinstance(weights, Mapping):
        weights = list(weights.values())
    return tuple(map(as_weights, weights if isinstance(weights, Sequence) else [weights]))


def axis(weights: Any) -> tuple[int, ...]:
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
def forward_order(weights: tuple[Weights, ...]) -> Array:
    """The order for `forward_solve`, or None where it does not apply."""
    union = sum((w.to_sparse() for w in weights[1:]), weights[0].to_sparse())
    padded = all(
        op.neighbours is not None and op.extra_index is None for op in map(operator, weights)
    )
    if not (padded and is_triangular(union)):
        return None
    sorter = graphlib.TopologicalSorter(dict(enumerate(union.tolil().rows)))
    return np.array(list(sorter.static_order()))


@functools.lru_cache(_KEPT)
def norms(weights: tuple[Weights, ...]) -> tuple[float, ...]:
    """Numbers c for which sum(|rho| * c) < 1 makes I - sum(rho W) invertible."""
    if len(weights) == 1:
        return (spectral_radius(weights[0].to_sparse()),)
    return tuple(float(w.to_sparse().sum(axis=1).max()) for w in weights)
