"""The panel's one likelihood, on statistics, and its maximiser.

With Z = [regressors, spatial lags of y, y] and a contrast c, the errors are Z c. The likelihood is
Gaussian in them, and depends on the spatial parameters [rho..., lambda, psi] through a few
determinants and a small Gram matrix. psi = ln(1 + T sigma2_unit / sigma2) is the random effects'.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from jaxspat.numerics.arrays import Array, Params, Scalar
from jaxspat.numerics.bfgs import bfgs
from jaxspat.numerics.domains import Interval
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer, Solution, minimize

BLOCKS = ("tau", "eta", "beta", "theta")  # the linear parameters, in the order of their columns
_ELIMINATED = 64  # regressors, beyond which LAPACK is faster


class Part(Protocol):
    """A pytree that is a function of the spatial parameters."""

    def __call__(self, spatial: Array) -> Array: ...


class Determinants(NamedTuple):
    """The log-determinants of the filters that have one coefficient each."""

    logdets: LogDet  # stacked [P]
    exposure: Array  # [F, P] how often each coefficient counts each determinant
    dropped: Array  # [F] how often Lee and Yu's transformation takes out an eigenvalue of one

    def __call__(self, spatial: Array) -> Array:
        xp = spatial.__array_namespace__()
        values = spatial[: len(self.dropped)]
        each = self.logdets.at(xp.where(self.exposure > 0, values[:, None], 0.0))
        ones = xp.log1p(-xp.where(self.dropped > 0, values, 0.0))
        return (self.exposure * each).sum() - (self.dropped * ones).sum()


class Covariance(NamedTuple):
    """Spatial errors and random effects. Gram matrices are in the basis that makes Z orthonormal.

    The first group is the variation within units. The others are the means of the units that are
    seen equally often.
    """

    grams: Array  # [G, 3, q, q] the coefficients of 1, lambda and lambda^2
    lengths: Array  # [G] the units' periods over the most that any has, and 0 for the first group
    units: Array  # [G]
    periods: Scalar  # that most
    coupling: Part | None = None  # see `coupling.py`: [q * q + 1], added to both results

    def __call__(self, spatial: Array) -> tuple[Array, Array]:
        """The Gram matrix of the whitened Z, and the log-determinant that the effects add."""
        xp = spatial.__array_namespace__()
        lam = spatial[-2]
        inflation = 1 + self.lengths * xp.expm1(spatial[-1])
        grams = self.grams[:, 0] + lam * (self.grams[:, 1] + lam * self.grams[:, 2])
        gram = (grams / inflation[:, None, None]).sum(0)
        logdet = (self.units * xp.log(inflation)).sum()
        if self.coupling is None:
            return gram, logdet
        extra = self.coupling(spatial)
        return gram + extra[:-1].reshape(gram.shape), logdet + extra[-1]


class Dated(NamedTuple):
    """What a scan over the dates of a break needs of the plain lag model."""

    cross: Array  # [T, q] (W y_t)' Z_t
    square: Array  # [T] the squared norm of W y 1[period <= t], with the effects removed


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stats:
    """Sufficient statistics. Without `covariance`, the spatial parameters are rho alone.

    `root` is a QR factor of Z, since a Gram matrix would square the condition number. Padding adds
    columns of the identity to it, and spatial parameters that are not `active`.
    """

    root: Array  # [q, q]
    nobs: Scalar
    low: Array  # [F] the range of each spatial parameter
    high: Array
    active: Array
    determinants: Determinants
    covariance: Covariance | None = None
    parts: tuple[Part, ...] = ()  # further terms of the log-likelihood
    dated: Dated | None = None

    @property
    def lags(self) -> int:
        """The number of rho's, with padding."""
        return len(self.low) - (0 if self.covariance is None else 2)

    @property
    def regressors(self) -> int:
        """The number of linear parameters, with padding."""
        return len(self.root) - self.lags - 1


class Point(NamedTuple):
    """Parameters in the layout of the statistics."""

    linear: Array
    spatial: Array
    sigma2: Scalar


def gaussian(ssr: Array, sigma2: Scalar, nobs: Scalar, jacobian: Scalar) -> Array:
    """The log-likelihood, from the residual sum of squares and the log-determinants."""
    xp = ssr.__array_namespace__()
    return jacobian - 0.5 * (nobs * xp.log(2 * xp.pi * sigma2) + ssr / sigma2)


def geometry(spatial: Array, stats: Stats) -> tuple[Array | None, Array]:
    """The Gram matrix, or None for the identity, and the sum of the log-determinants."""
    jacobian = stats.determinants(spatial) + sum(part(spatial) for part in stats.parts)
    if stats.covariance is None:
        return None, jacobian
    gram, logdet = stats.covariance(spatial)
    return gram, jacobian - logdet / 2


def errors_at(point: Point, stats: Stats) -> Array:
    """Z c, in the basis that makes Z orthonormal."""
    p = stats.regressors
    lagged = (stats.root[:, p:-1] * point.spatial[None, : stats.lags]).sum(1)
    return stats.root[:, -1] - lagged - stats.root[:, :p] @ point.linear


def loglik_at(point: Point, stats: Stats) -> Array:
    """The log-likelihood, in NumPy or in JAX as the point is."""
    errors = errors_at(point, stats)
    gram, jacobian = geometry(point.spatial, stats)
    ssr = errors @ (errors if gram is None else gram @ errors)
    return gaussian(ssr, point.sigma2, stats.nobs, jacobian)


def _joined(params: Params, names: tuple[str, ...], size: int, exact: bool) -> jax.Array:
    """The named parameters as one vector, with zeros for the padding unless that is `exact`."""
    values = jnp.concatenate([jnp.ravel(jnp.asarray(params.get(name, ()))) for name in names])
    return values.reshape(size) if exact else jnp.pad(values, (0, size - len(values)))


@kernel()
def loglik(params: Params, stats: Stats) -> jax.Array:
    """Evaluate the log-likelihood.

    Parameters
    ----------
    params : dict of arrays
        `rho` (one for each segment), `beta` and `sigma2`.
    stats : Stats
        From `prepare`.

    Returns
    -------
    jax.Array
        A scalar.
    """
    plain = stats.covariance is None
    sigma2 = jnp.reshape(params["sigma2"], ())
    spatial = _joined(params, ("rho",), stats.lags, plain)
    if stats.covariance is not None:
        psi = jnp.log1p(stats.covariance.periods * params.get("sigma2_unit", 0.0) / sigma2)
        spatial = jnp.hstack([spatial, params.get("lambda", 0.0), psi])
    linear = _joined(params, BLOCKS, stats.regressors, plain)
    return jnp.asarray(loglik_at(Point(linear, spatial, sigma2), stats))


def _solve(matrix: Array, vector: Array) -> Array:
    """For a positive definite matrix. Compiled elimination loads faster than a call to LAPACK."""
    xp = vector.__array_namespace__()
    size = len(vector)
    if xp is not jnp or size > _ELIMINATED:
        return xp.linalg.solve(matrix, vector)

    def eliminate(j: Array, table: Array) -> Array:
        row = table[j] / table[j, j]
        return table - (table[:, j] - (jnp.arange(size) == j))[:, None] * row

    # The residual sum of squares is least at the solution, so its slope does not depend on it.
    table = jax.lax.stop_gradient(jnp.column_stack([matrix, vector]))
    return jax.lax.fori_loop(0, size, eliminate, table)[:, -1]


def _concentrate(spatial: Array, stats: Stats) -> tuple[Array, Array, Array]:
    """At the best linear parameters: the residual sum of squares, Z's fit, and the determinants."""
    xp = spatial.__array_namespace__()
    p = stats.regressors
    filtered = stats.root[:, -1] - (stats.root[:, p:-1] * spatial[None, : stats.lags]).sum(1)
    head = filtered[:p]
    tail = filtered[p:]
    gram, jacobian = geometry(spatial, stats)
    if gram is None:
        return (tail**2).sum(), head, jacobian
    shift = _solve(gram[:p, :p], gram[:p, p:] @ tail)
    errors = xp.concatenate([-shift, tail])
    return errors @ gram @ errors, head + shift, jacobian


def complete(spatial: Array, stats: Stats) -> Point:
    """The best linear parameters and variance for these spatial ones, in NumPy or in JAX."""
    ssr, fitted, _ = _concentrate(spatial, stats)
    p = stats.regressors
    solve = np.linalg.solve if isinstance(fitted, np.ndarray) else solve_triangular
    return Point(solve(stats.root[:p, :p], fitted), spatial, ssr / stats.nobs)


def maximize_profile(
    stats: Stats, start: Array, optimizer: Optimizer, max_steps: int = STEP_LIMIT
) -> Solution:
    """The best spatial parameters and their log-likelihood, with the others concentrated out."""
    domain = Interval(stats.low, stats.high)
    unit = (stats.root[stats.regressors :, -1] ** 2).sum()

    def place(free: Array) -> jax.Array:
        return jnp.where(stats.active, domain.constrain(free), 0.0)

    def objective(free: Array) -> jax.Array:
        ssr, _, jacobian = _concentrate(place(free), stats)
        value = gaussian(ssr / unit, ssr / unit / stats.nobs, stats.nobs, jacobian)
        return (jnp.where(stats.active, 0.0, free) ** 2).sum() / 2 - value / stats.nobs

    first = jnp.where(stats.active, domain.release(start), 0.0)
    found = minimize(objective, first, optimizer, max_steps=max_steps, tolerance=1e-10)
    value = -stats.nobs * (found.value + 0.5 * jnp.log(unit))
    return Solution(place(found.x), jnp.asarray(value), found.status)


@kernel("optimizer", tiny=True)
def maximize(stats: Stats, start: Array, optimizer: Optimizer | None, max_steps: int) -> Solution:
    """The one compiled program of a labelled fit. BFGS keeps second derivatives out of it."""
    return maximize_profile(stats, start, optimizer or bfgs(), max_steps)
