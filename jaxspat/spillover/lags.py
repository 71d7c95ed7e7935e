"""Spatial lags in the form that is cheapest inside a recursion over the periods."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Array
from jaxspat.numerics.operators import Operator, make_operator
from jaxspat.numerics.padding import bucket, pad
from jaxspat.weights.core import Weights

_DENSE_UP_TO = 64  # units, so that other weights for a small market compile nothing


class Dense(NamedTuple):
    """Any matrix. It serves NumPy and JAX alike."""

    transposed: Array

    def __call__(self, x: Array) -> Array:
        return x @ self.transposed


class Groups(NamedTuple):
    """Equal weights on the others in a unit's group, as in `complete` and `groups`."""

    members: Array  # [n, groups]
    weight: Array  # [n]

    def __call__(self, x: Array) -> Array:
        return self.weight * (x @ self.members @ self.members.T - x)


Lag: TypeAlias = Dense | Groups | Operator  # each gives W x, along the last axis of x


def _as_groups(matrix: sparse.csr_array, size: int) -> Groups | None:
    n = matrix.shape[0]
    linked = (matrix.toarray() > 0) | np.eye(n, dtype=bool)
    firsts, codes = np.unique(linked.argmax(axis=1), return_inverse=True)
    if len(firsts) > n // 4:
        return None
    groups = Groups(np.eye(len(firsts))[codes], matrix.max(axis=1).toarray().ravel())
    if not np.allclose(groups(np.eye(n)).T, matrix.toarray(), rtol=1e-12, atol=0):
        return None
    return Groups(pad(groups.members, size, bucket(len(firsts), 1)), pad(groups.weight, size))


def make_lag(weights: Weights, size: int | None = None) -> Lag:
    """The lag for NumPy arrays, or with `size` for JAX arrays padded to that many units."""
    matrix = weights.to_sparse()
    if weights.n > _DENSE_UP_TO:
        groups = _as_groups(matrix, size or weights.n)
        if groups is not None:
            return groups
    if size is None:
        return Dense(matrix.T.toarray())
    matrix.resize((size, size))
    return Dense(matrix.T.toarray()) if size <= _DENSE_UP_TO else make_operator(matrix)
