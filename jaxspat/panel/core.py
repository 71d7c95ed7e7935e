"""y_t = rho W y_t + X_t beta + effects + e_t: likelihood, estimator and simulator."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxspat.checks import check_choice
from jaxspat.numerics.arrays import Array, Params, static
from jaxspat.numerics.domains import Interval
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.newton import newton
from jaxspat.numerics.operators import regime_solver
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, Solution, conclude, minimize
from jaxspat.weights import compiled

EFFECTS = (None, "unit", "time", "both")
BY_UNIT, BY_TIME = ("unit", "both"), ("time", "both")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stats:
    """Sufficient statistics of Z = [X, W y for each segment, y], with the effects removed.

    They are QR factors, since Gram matrices would square the condition number.
    """

    roots: Array  # [T, q, q] for each period
    root: Array  # [q, q] for the sample
    exposure: Array  # [T, segments] how often each period counts each segment's determinant
    nobs: Array  # [T]
    lag_cross: Array  # [T, q] (W y_t)' Z_t
    lag_square: Array  # [T] the squared norm of W y 1[period <= t], with the effects removed
    logdet: LogDet
    drop_mean: bool = static()  # Lee and Yu's transformation for time effects

    def jacobian(self, rho: Array) -> Array:
        """One period's log-determinant."""
        return self.logdet(rho) - (jnp.log1p(-rho) if self.drop_mean else 0.0)

    @property
    def domain(self) -> Interval:
        """The valid values of rho."""
        return Interval(self.logdet.low, self.logdet.high)


def membership(periods: int, breaks: Sequence[int]) -> Any:
    """[T, segments], for breaks after the given numbers of periods. Lists suit any backend."""
    edges = [0, *breaks, periods]
    return [[float(a <= t < b) for a, b in itertools.pairwise(edges)] for t in range(periods)]


@functools.partial(jax.jit, static_argnames=("effects", "lee_yu"))
def reduce(
    y: Array,
    wy: Array,
    x: Array,
    member: Array,
    precision: Array,
    logdet: LogDet,
    effects: str | None,
    lee_yu: bool,
) -> Stats:
    """Reduce the data a period at a time. `precision` [T] weights them; zero leaves one out."""
    periods, n, _ = x.shape
    share = precision / precision.sum()

    def across(values: Array) -> Array:
        return values - values.mean(0) if effects in BY_TIME else values

    def stack(y: Array, segments: Array, x: Array) -> Array:
        return across(jnp.column_stack([x, segments, y]))

    means = 0.0
    if effects in BY_UNIT:
        mean_x = (share @ x.reshape(periods, -1)).reshape(x.shape[1:])
        means = stack(share @ y, ((share[:, None] * member).T @ wy).T, mean_x)

    def period(total: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        y, wy, x, member, weight = inputs
        z = jnp.sqrt(weight) * (stack(y, jnp.outer(wy, member), x) - means)
        lag = jnp.sqrt(weight) * across(wy)
        total = total + jnp.sqrt(weight) * lag
        return total, (jnp.linalg.qr(z, mode="r"), lag @ z, lag @ lag, total @ total)

    _, (roots, cross, squares, totals) = jax.lax.scan(
        period, jnp.zeros(n, y.dtype), (y, wy, x, member, precision)
    )
    squares = jnp.cumsum(squares) - (totals / precision.sum() if effects in BY_UNIT else 0.0)
    counts = (precision > 0).astype(y.dtype)
    if lee_yu and effects in BY_UNIT:
        counts = counts * (1 - 1 / counts.sum())
    drop_mean = lee_yu and effects in BY_TIME
    root = jnp.linalg.qr(roots.reshape(-1, roots.shape[-1]), mode="r")
    exposure, nobs = counts[:, None] * member, counts * (n - drop_mean)
    return Stats(roots, root, exposure, nobs, cross, squares, logdet, drop_mean)


def prepare(
    y: Array,
    x: Array,
    weights: Any,
    *,
    effects: str | None = None,
    breaks: Sequence[int] = (),
    lee_yu: bool = False,
) -> Stats:
    """The statistics of y [T, n] and x [T, n, p]. `breaks` counts the periods before each break."""
    check_choice("effects", effects, EFFECTS)
    weights = compiled.as_weights(weights)
    member = jnp.array(membership(len(y), breaks))
    wy, logdet = compiled.operator(weights)(y), compiled.logdet(weights)
    return reduce(y, wy, x, member, jnp.ones(len(y)), logdet, effects, lee_yu)


def gaussian(ssr: Array, sigma2: Array, nobs: Array, jacobian: Array) -> Array:
    """The log-likelihood, from the residual sum of squares and the log-determinants."""
    return jacobian - 0.5 * (nobs * jnp.log(2 * jnp.pi * sigma2) + ssr / sigma2)


def contrast(params: Params) -> Array:
    """The vector c for which Z c holds the residuals."""
    return -jnp.hstack([params.get("beta", jnp.zeros(0)), params["rho"], -1.0])


def terms(params: Params, stats: Stats) -> Array:
    """Each period's share [T] of the log-likelihood."""
    ssr = ((stats.roots @ contrast(params)) ** 2).sum(1)
    jacobian = stats.exposure @ stats.jacobian(jnp.atleast_1d(params["rho"]))
    return gaussian(ssr, params["sigma2"], stats.nobs, jacobian)


@jax.jit
def loglik(params: Params, stats: Stats) -> Array:
    """The log-likelihood at `rho` (one for each segment), `beta` and `sigma2`."""
    ssr = ((stats.root @ contrast(params)) ** 2).sum()
    jacobian = stats.exposure.sum(0) @ stats.jacobian(jnp.atleast_1d(params["rho"]))
    return gaussian(ssr, params["sigma2"], stats.nobs.sum(), jacobian)


def maximize_profile(
    tail: Array,
    exposure: Array,
    stats: Stats,
    start: Array,
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Solution:
    """The best rho and its log-likelihood, with beta and sigma2 concentrated out.

    `tail` is a root of the Gram matrix of [W y for each segment, y], after X is partialled out.
    """
    nobs, unit = stats.nobs.sum(), (tail[:, -1] ** 2).sum()

    def objective(free: Array) -> Array:
        rho = stats.domain.constrain(free)
        ssr = ((tail[:, -1] - (tail[:, :-1] * rho[None, :]).sum(1)) ** 2).sum() / unit
        return -gaussian(ssr, ssr / nobs, nobs, (exposure * stats.jacobian(rho)).sum()) / nobs

    found = minimize(
        objective,
        stats.domain.release(start),
        optimizer or newton(),
        max_steps=max_steps,
        tolerance=1e-10,
    )
    value = -nobs * (found.value + 0.5 * jnp.log(unit))
    return Solution(stats.domain.constrain(found.x), value, found.status)


@functools.partial(jax.jit, static_argnames="optimizer")
def estimate(
    stats: Stats, *, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Estimate:
    """Maximum likelihood, by Newton steps on rho alone."""
    segments = stats.exposure.shape[1]
    p = stats.root.shape[1] - segments - 1
    tail, start = stats.root[p:, p:], jnp.zeros(segments, stats.root.dtype)
    found = maximize_profile(tail, stats.exposure.sum(0), stats, start, optimizer, max_steps)
    filtered = stats.root[:, p:] @ jnp.append(-found.x, 1)
    params = {
        "rho": found.x if segments > 1 else found.x[0],
        "beta": solve_triangular(stats.root[:p, :p], filtered[:p]),
        "sigma2": (filtered[p:] ** 2).sum() / stats.nobs.sum(),
    }
    return conclude(params, found.status, {"rho": stats.domain})


def simulate(
    key: Array,
    params: Params,
    x: Array,
    weights: Any,
    *,
    breaks: Sequence[int] = (),
    offset: Array = 0.0,
) -> Array:
    """Draw y [T, n] with Gaussian errors, given x [T, n, p]. `offset` holds any effects."""
    periods, n, _ = x.shape
    mean = jnp.asarray(x) @ jnp.asarray(params.get("beta", jnp.zeros(0))) + offset
    shocks = mean + jnp.sqrt(params["sigma2"]) * jax.random.normal(key, (periods, n))
    states = jnp.array(membership(periods, breaks)).argmax(1)
    operator = compiled.operator(compiled.as_weights(weights))
    return regime_solver(jnp.atleast_1d(jnp.asarray(params["rho"])), operator)(states, shocks)
