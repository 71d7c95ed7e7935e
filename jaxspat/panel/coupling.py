"""Effects that do not commute with the errors' filter B = I - lambda M.

That is so for Baltagi's random effects, for unit effects when M changes between periods, and for
time effects when M's rows have unequal sums. With D the effects' dummies, their estimates then
solve a sparse system in A = D'B'B D, anew for each lambda.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Array, Floats, Ints, Scalar
from jaxspat.numerics.logdet import is_small_or_dense
from jaxspat.numerics.memory import check_memory
from jaxspat.panel.network import Filter, Matrix, Network, identity_like
from jaxspat.panel.setup import Setup

_Solver = Callable[[Matrix, Array], tuple[Array, Scalar]]


def _coupled_units(setup: Setup, error: Network) -> bool:
    varies = len(error.patterns) > 1
    return setup.effects == "random" or (setup.unit_effects and varies)


def is_coupled(setup: Setup) -> bool:
    """Whether filtering and then removing the effects would be another model."""
    if setup.error is None:
        return False
    return _coupled_units(setup, setup.error) or (setup.time_effects and not setup.error.averages)


def _quadratic(terms: Sequence[Matrix] | Array, lam: Scalar) -> Matrix:
    """The polynomial in lambda with these three coefficients, dense, sparse or traced."""
    return terms[0] + lam * (terms[1] + lam * terms[2])


def _independent(dummies: sparse.csr_array) -> Ints:
    """The columns without empty ones, and without one of each set of linked units and periods."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(dummies.T @ dummies, directed=False)
    _, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    return np.setdiff1d(np.flatnonzero(dummies.sum(axis=0)), firsts[sizes > 1])


class Dummies:
    """D and M D, with a row for each cell."""

    def __init__(self, setup: Setup) -> None:
        assert setup.error is not None
        self.random = setup.random
        periods, n = setup.y.shape
        plain = []
        lagged = []
        for t, number in enumerate(setup.error.index):
            pattern = setup.error.patterns[number]
            rows = np.flatnonzero(pattern.present)
            parts = []
            if _coupled_units(setup, setup.error):
                parts.append(sparse.diags_array(1.0 * pattern.present))
            if setup.time_effects:
                entries = np.ones(len(rows)), (rows, np.full(len(rows), t))
                parts.append(sparse.coo_array(entries, shape=(n, periods)))
            plain.append(sparse.csr_array(sparse.hstack(parts)))
            lagged.append(pattern.links[0] @ plain[-1])
        self._plain = sparse.vstack(plain, format="csr")
        self._lagged = sparse.vstack(lagged, format="csr")
        if not self.random:
            kept = _independent(self._plain)
            self._plain = self._plain[:, kept]
            self._lagged = self._lagged[:, kept]

    @functools.cached_property
    def normal(self) -> tuple[Matrix, ...]:
        """The coefficients of A as a polynomial in lambda."""
        mixed = self._plain.T @ self._lagged
        terms = self._plain.T @ self._plain, -(mixed + mixed.T), self._lagged.T @ self._lagged
        if is_small_or_dense(terms[2]):
            return tuple(term.toarray() for term in terms)
        return tuple(map(sparse.csr_array, terms))

    def cross(self, columns: Floats, lagged: Floats) -> Floats:
        """The coefficients [3, m, q] of D'B'B Z, given Z and M Z [q, T, n]."""
        z = columns.reshape(len(columns), -1).T
        mz = lagged.reshape(len(columns), -1).T
        mixed = self._plain.T @ mz + self._lagged.T @ z
        return np.stack([self._plain.T @ z, -mixed, self._lagged.T @ mz])

    def residuals(self, filtered: Floats, lam: float, ratio: float) -> Floats:
        """B (v - D a) for the best effects a, given B v [..., T, n] and sigma2_unit / sigma2."""
        dummies = self._plain - lam * self._lagged
        flat = filtered.reshape(-1, dummies.shape[0]).T
        normal = _quadratic(self.normal, lam)
        system = _system(normal, identity_like(normal), ratio if self.random else None)
        effects = Filter(system).solve(dummies.T @ flat) * (ratio if self.random else 1.0)
        return filtered - (dummies @ effects).T.reshape(filtered.shape)


def _system(normal: Matrix, eye: Matrix, ratio: Scalar | None) -> Matrix:
    """The matrix to solve with. `ratio` is None for fixed effects."""
    return normal if ratio is None else eye + ratio * normal


class Coupling(NamedTuple):
    """What the effects add to the Gram matrix and to the log-determinant, for `Covariance`.

    `cross` is of the variation that plain demeaning leaves, so that nothing large cancels.
    """

    normal: tuple[Matrix, ...]
    cross: Array  # [3, m, q]
    means: Array | None  # [n, q] of each unit, for random effects
    periods: Scalar

    def _addition(self, spatial: Array, eye: Matrix, solve_and_logdet: _Solver) -> Array:
        xp = spatial.__array_namespace__()
        normal = _quadratic(self.normal, spatial[-2])
        cross = _quadratic(self.cross, spatial[-2])
        if self.means is None:
            solved, _ = solve_and_logdet(_system(normal, eye, None), cross)
            return xp.append(-cross.T @ solved, 0.0)
        ratio = xp.expm1(spatial[-1]) / self.periods
        right = xp.hstack([self.means, cross])
        solved, logdet = solve_and_logdet(_system(normal, eye, ratio), right)
        shrunk, spread = xp.split(solved, 2, axis=1)
        mixed = cross.T @ shrunk
        gram = self.means.T @ (normal @ shrunk) + mixed + mixed.T - ratio * cross.T @ spread
        return xp.append(gram, logdet)

    def on_host(self, spatial: Floats) -> Floats:
        """By sparse factors."""

        def solve_and_logdet(system: Matrix, right: Array) -> tuple[Floats, float]:
            factors = Filter(system)
            return factors.solve(np.asarray(right)), factors.logdet

        return np.asarray(self._addition(spatial, identity_like(self.normal[0]), solve_and_logdet))

    def dense(self) -> "Coupling":
        """The form that JAX can call."""
        size = self.cross.shape[1]
        remedy = "Use fit(), which works on sparse matrices, or effects='random_kkp'."
        check_memory(12.0 * size**2, "The differentiable likelihood of this model", remedy)
        return self._replace(normal=tuple(sparse.csr_array(m).toarray() for m in self.normal))

    def __call__(self, spatial: Array) -> Array:
        def solve_and_logdet(system: Array, right: Array) -> tuple[jax.Array, jax.Array]:
            root = jnp.linalg.cholesky(system)
            solved = jax.scipy.linalg.cho_solve((root, True), right)
            return solved, 2 * jnp.log(jnp.diag(root)).sum()

        return self._addition(jnp.asarray(spatial), jnp.eye(self.cross.shape[1]), solve_and_logdet)
