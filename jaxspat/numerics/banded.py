"""ln det(I - K) for a sparse K whose entries depend on the parameters.

After a reverse Cuthill-McKee ordering, K is a band of half-width b. Block elimination slides a
window down the band in O(n b^2) time and O(n b) memory. It pivots inside blocks only, which is
stable for M-matrices and for dominant diagonals.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve
from scipy import sparse

from jaxspat.numerics.arrays import Array, static
from jaxspat.numerics.memory import check_memory

_Pair = tuple[jax.Array, jax.Array]
_BLOCK = 48


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Band:
    """Several matrices on their common pattern of non-zeros, laid out for elimination."""

    values: Array  # [k, nnz]
    cols: Array  # [nnz] the column of each entry, in the caller's order
    mirror: Array  # [nnz] the entry at the transposed place, or nnz if there is none
    slots: Array  # [nnz] the place of each entry in the panels
    steps: int = static()
    block: int = static()
    reach: int = static()

    def logdet(self, entries: Array) -> Array:
        """ln det(I - K), given K's entries [nnz]. Not finite if a pivot block turns singular."""
        m = self.block
        b = self.reach
        panels = jnp.zeros(self.steps * m * (m + 2 * b), entries.dtype)
        panels = panels.at[self.slots].set(-entries, unique_indices=True).reshape(self.steps, -1)
        if b == 0:
            return _logdet_and_inverse(jnp.eye(m, dtype=entries.dtype) + panels.reshape(m, m))[0]
        return _band_logdet(m, b, panels)

    def rough_logdet(self, entries: Array) -> Array:
        """The first term, -tr(K K) / 2, of the power series: a cheap guide to the optimum."""
        return -0.5 * _trace_of_square(entries, self.mirror)


@jax.custom_jvp
def _trace_of_square(entries: Array, mirror: Array) -> Array:
    return entries @ jnp.append(entries, 0)[mirror]


@_trace_of_square.defjvp
def _trace_slope(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # The form is symmetric, which spares its gradient a slow scatter.
    entries, mirror = primals
    transposed = jnp.append(entries, 0)[mirror]
    return entries @ transposed, 2 * tangents[0] @ transposed


def _eliminate(m: int, b: int, panels: jax.Array) -> tuple[jax.Array, ...]:
    """For each block: its pivot's log-determinant and inverse, and the factors beside it."""
    split = m * (m + b)
    eye = jnp.eye(m, dtype=panels.dtype)

    def step(fill: jax.Array, panel: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        top = panel[:split].reshape(m, m + b) + jnp.pad(fill[:m], ((0, 0), (0, m)))
        left = panel[split:].reshape(b, m) + jnp.pad(fill[m:, :m], ((0, m), (0, 0)))
        value, inverse = _logdet_and_inverse(eye + top[:, :m])
        upper = inverse @ top[:, m:]
        return jnp.pad(fill[m:, m:], (0, m)) - left @ upper, (value, inverse, left, upper)

    return jax.lax.scan(step, jnp.zeros((b, b), panels.dtype), panels)[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _band_logdet(m: int, b: int, panels: jax.Array) -> jax.Array:
    return _eliminate(m, b, panels)[0].sum()


@_band_logdet.defjvp
def _band_slope(
    m: int, b: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # The gradient is the inverse's transpose within the band, which Takahashi's recursion gives.
    values, *factors = _eliminate(m, b, primals[0])

    def step(later: jax.Array, block: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
        inverse, left, upper = block
        right = -(left @ inverse).T @ later
        below = -later @ upper.T
        top = jnp.hstack([inverse.T - right @ upper.T, right])
        rest = jnp.hstack([below[: b - m], later[: b - m, : b - m]])
        return jnp.vstack([top[:, :b], rest]), jnp.append(top, below)

    slopes = jax.lax.scan(step, jnp.zeros((b, b), values.dtype), factors, reverse=True)[1]
    return values.sum(), jnp.vdot(slopes, tangents[0])


@jax.custom_jvp
def _logdet_and_inverse(matrix: jax.Array) -> _Pair:
    factors, pivots = lu_factor(matrix)
    diagonal = jnp.diag(factors)
    flips = (diagonal < 0).sum() + (pivots != jnp.arange(len(pivots))).sum()
    value = jnp.where(flips % 2 == 0, jnp.log(jnp.abs(diagonal)).sum(), -jnp.inf)
    return value, lu_solve((factors, pivots), jnp.eye(len(pivots), dtype=matrix.dtype))


@_logdet_and_inverse.defjvp
def _derivative(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[_Pair, _Pair]:
    # Products alone: much cheaper to run and to compile than the derivative of an LU.
    value, inverse = _logdet_and_inverse(primals[0])
    return (value, inverse), ((inverse.T * tangents[0]).sum(), -inverse @ tangents[0] @ inverse)


def is_triangular(matrix: sparse.csr_array) -> bool:
    """Whether some ordering makes the matrix triangular, which is when its links hold no cycle."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(matrix, connection="strong")[0] == matrix.shape[0]


def make_band(matrices: Sequence[sparse.csr_array]) -> Band | None:
    """Order the matrices' common pattern. None if it is triangular, since det(I - K) is 1."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    union = sparse.csr_array(sum(matrices[1:], matrices[0]))
    union.sort_indices()
    n = union.shape[0]
    if is_triangular(union):
        return None
    rows, cols = (index.astype(np.int64) for index in union.tocoo().coords)
    rank = np.argsort(reverse_cuthill_mckee(sparse.csr_array(union + union.T), True))
    reach = min(int(np.abs(r[rows] - r[cols]).max()) for r in (rank, np.arange(n)))
    if reach == np.abs(rows - cols).max():
        rank = np.arange(n)
    if n <= 2 * _BLOCK or reach > 0.6 * n:
        m = n
        b = 0
    else:
        b = -(-reach // 8) * 8
        m = min(_BLOCK, b)
    check_memory(
        12.0 * n * (m + 2 * b),
        f"The determinant for {n:,} units whose weights have a bandwidth of {reach:,}",
        "Use weights with fewer or nearer neighbours.",
    )
    step = np.minimum(rank[rows], rank[cols]) // m
    i = rank[rows] - step * m
    j = rank[cols] - step * m
    slots = step * m * (m + 2 * b) + np.where(i < m, i * (m + b) + j, m * b + i * m + j)
    place = sparse.csr_array((np.arange(1, union.nnz + 1), (rows, cols)), shape=(n, n))
    mirror = (place[cols, rows] - 1) % (union.nnz + 1)
    values = np.stack([matrix[rows, cols] for matrix in matrices])
    return Band(values, cols, mirror, slots, -(-n // m), m, b)


def lag_logdet(band: Band | None, coefficients: Array) -> Array:
    """ln det(I - sum c_i W_i)."""
    return jnp.zeros(()) if band is None else band.logdet(coefficients @ band.values)
