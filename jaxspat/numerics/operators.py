"""A weight matrix as a JAX pytree: products and solves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Array

_DENSE_UP_TO = 128
_MAX_SWEEPS = 20_000


class Operator(NamedTuple):
    """A dense matrix, or padded rows of neighbours with a list for the rows that overflow."""

    values: Array  # [n, n] if dense, else [width, n]
    neighbours: Array | None = None  # [width, n]
    extra_values: Array | None = None
    extra_index: Array | None = None  # [2, count]: rows and columns

    def __call__(self, x: Array) -> Array:
        """The spatial lag W x along the last axis of x [..., n]."""
        x = jnp.asarray(x)
        if self.neighbours is None:
            return x @ self.values.T
        # With units first, each gather copies a contiguous row.
        columns = jnp.moveaxis(x, -1, 0).reshape(x.shape[-1], -1)
        if self.values.shape[0] <= 16:
            lag = sum(v[:, None] * columns[i] for v, i in zip(self.values, self.neighbours))
        elif columns.shape[1] <= 16:
            lag = (self.values[:, :, None] * columns[self.neighbours]).sum(0)
        else:  # gathering all neighbours at once would take `width` times the memory of x
            lag = jax.lax.scan(
                lambda total, row: (total + row[0][:, None] * columns[row[1]], None),
                jnp.zeros(columns.shape, jnp.result_type(self.values, columns)),
                (self.values, self.neighbours),
            )[0]
        lag = jnp.asarray(lag)
        if self.extra_index is not None and self.extra_values is not None:
            rows, cols = self.extra_index
            lag = lag.at[rows].add(self.extra_values[:, None] * columns[cols])
        return jnp.moveaxis(lag.reshape(x.shape[-1], *x.shape[:-1]), 0, -1)

    def map(self, function: Callable[[Array], Array]) -> "Operator":
        """The matrix with a function applied to its non-zero entries."""

        def apply(values: Array) -> Array:
            return jnp.where(values != 0, function(values), 0)

        extra = None if self.extra_values is None else apply(self.extra_values)
        return self._replace(values=apply(self.values), extra_values=extra)


def make_operator(matrix: sparse.csr_array) -> Operator:
    """Pack a matrix in the form whose product is fastest."""
    n = matrix.shape[0]
    if n <= _DENSE_UP_TO or matrix.nnz > n * n / 8:
        return Operator(matrix.toarray())
    degree = np.diff(matrix.indptr)
    width = int(max(1, min(degree.max(), 2 * degree.mean() + 4)))
    rows = np.repeat(np.arange(n, dtype=np.int32), degree)
    place = np.arange(matrix.nnz) - matrix.indptr[rows]
    fits = place < width
    values = np.zeros((width, n))
    index = np.zeros((width, n), np.int32)
    values[place[fits], rows[fits]] = matrix.data[fits]
    index[place[fits], rows[fits]] = matrix.indices[fits]
    if fits.all():
        return Operator(values, index)
    extra = np.stack([rows[~fits], matrix.indices[~fits]]).astype(np.int32)
    return Operator(values, index, matrix.data[~fits], extra)


def combine(coefficients: Array, operators: tuple[Operator, ...], x: Array) -> Array:
    """The sum of coefficients[i] * W_i x."""
    return sum((coefficients[i] * op(x) for i, op in enumerate(operators)), jnp.zeros_like(x))


def series_solve(spread: Callable[[Array], Array], b: Array) -> Array:
    """Solve x = b + spread(x) by iteration, for a linear `spread`. NaN where it diverges.

    The series converges exactly when the spectral radius is below one. The solution can be
    differentiated to any order.
    """
    eps = jnp.finfo(b.dtype).eps

    def iterate(matvec: Callable[[Array], Array], rhs: Array) -> Array:
        size = jnp.abs(rhs).max()

        def unfinished(state: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
            x, term, sweeps = state
            change = jnp.abs(term).max()
            return (
                (change > eps * jnp.abs(x).max()) & (change < size / eps) & (sweeps < _MAX_SWEEPS)
            )

        def sweep(
            state: tuple[jax.Array, jax.Array, jax.Array],
        ) -> tuple[jax.Array, jax.Array, jax.Array]:
            term = state[1] - matvec(state[1])
            return state[0] + term, term, state[2] + 1

        first = jnp.asarray(rhs)
        x, term, _ = jax.lax.while_loop(unfinished, sweep, (first, first, jnp.array(0)))
        return jnp.where(jnp.abs(term).max() <= jnp.sqrt(eps) * jnp.abs(x).max(), x, jnp.nan)

    return jax.lax.custom_linear_solve(lambda x: x - spread(x), b, iterate, iterate)


def forward_solve(
    rho: Array, operators: tuple[Operator, ...], order: Array, scale: Array, b: Array
) -> Array:
    """Solve x = b + sum rho_i W_i (scale x) in one pass, for padded rows without overflow.

    In `order`, each unit must come after its neighbours.
    """
    values = jnp.concatenate([r * op.values for r, op in zip(rho, operators)])
    index = jnp.concatenate([jnp.asarray(op.neighbours) for op in operators])

    def visit(x: jax.Array, row: tuple[Array, ...]) -> tuple[jax.Array, None]:
        unit, own, neighbours, entries = row
        return x.at[unit].set(own + (entries * x[neighbours]).sum()), None

    rows = order, b[order], index.T[order], (values * scale[index]).T[order]
    return jax.lax.scan(visit, jnp.asarray(b), rows)[0]


def spread_solve(rho: Array, operators: tuple[Operator, ...], b: Array) -> Array:
    """Solve (I - sum rho_i W_i) y_t = b_t for each row of b [T, n].

    `rho` is [k], or [T, k] for a dependence that changes over time.
    """
    rho = jnp.asarray(rho)
    b = jnp.asarray(b)
    if rho.ndim == 1 and all(op.neighbours is None for op in operators):
        return b @ _inverse(rho, operators).T
    weights = rho if rho.ndim == 1 else rho.T[:, :, None]
    return series_solve(lambda y: combine(weights, operators, y), b)


def _inverse(rho: Array, operators: tuple[Operator, ...]) -> Array:
    spread = sum(r * op.values for r, op in zip(rho, operators))
    return jnp.linalg.inv(jnp.eye(len(operators[0].values)) - spread)


def regime_solver(rho: Array, operator: Operator) -> Callable[[Array, Array], Array]:
    """The function of states [T] and b [T, n] that solves (I - rho[states[t]] W) y_t = b_t."""
    if operator.neighbours is not None:
        return lambda states, b: spread_solve(rho[states][:, None], (operator,), b)
    inverses = jax.lax.map(lambda r: _inverse(r[None], (operator,)), rho)
    return lambda states, b: jnp.einsum("sij,tj->tsi", inverses, b)[jnp.arange(len(b)), states]
