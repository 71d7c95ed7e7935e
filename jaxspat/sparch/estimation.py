"""Quasi-maximum likelihood for spatial ARCH."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from jaxspat.numerics import domains as dom
from jaxspat.numerics.arrays import Array, Params, Scalar
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.newton import newton
from jaxspat.numerics.optimize import (
    STEP_LIMIT,
    Estimate,
    Optimizer,
    Solution,
    Status,
    conclude,
    minimize,
    whitening,
)
from jaxspat.sparch.core import density, residuals
from jaxspat.sparch.stats import ARCH_TERMS, Stats

_ROOT_OF_SIZE = 0.8222  # the mean of sqrt(|e|) for a standard normal e
_NEWTON_UP_TO = 4  # parameters; with more, a Hessian takes longer to compile than it saves


class Scale(NamedTuple):
    """What least squares says of the data's units, by which free numbers are of order one."""

    typical: Array  # a squared residual
    fits: Array  # [p, 1 + l] the coefficients of y and of its lags on the regressors
    spread: Array  # [p, p] from uncorrelated changes of the size of a residual, to beta


class Optimum(NamedTuple):
    """An estimate, with what its standard errors and the tests need."""

    estimate: Estimate
    free: Params
    scale: Scale
    loglik: Array
    residuals: Array  # [T, n]


def _scale(stats: Stats) -> Scale:
    count = len(stats.idle)
    periods = jnp.append(jnp.ones(stats.time_lags), stats.used)
    size = periods.sum() * stats.x.shape[1]
    xi = stats.lagged[0]
    fits = jnp.zeros((count, len(stats.lagged)))
    inverse = jnp.eye(count)
    if count:
        columns = jnp.dstack([stats.x, jnp.moveaxis(stats.lagged, 0, -1)]).reshape(xi.size, -1)
        ridge = jnp.eye(count, columns.shape[1]) * stats.idle[:, None]
        root = jnp.linalg.qr(jnp.vstack([columns, ridge]), mode="r")
        inverse = solve_triangular(root[:count, :count], inverse)
        fits = inverse @ root[:count, count:]
        xi = xi - stats.x @ fits[:, 0]
    # The mean square can be far above alpha, since the process has heavy tails.
    typical = (jnp.sqrt(jnp.abs(xi)).sum() / size / _ROOT_OF_SIZE) ** 4
    return Scale(typical, fits, inverse * jnp.sqrt(typical * size))


def _domains(stats: Stats, scale: Scale) -> dict[str, dom.Domain]:
    shapes = dict(stats.shapes)
    unit = 1 / stats.reach if len(stats.reach) > 1 else 1 / stats.reach[0]
    table: dict[str, dom.Domain] = {
        "alpha": dom.Positive(scale.typical),
        "rho": dom.NonNegative(unit),
        "decay": dom.Decay(stats.distance),
        "gamma": dom.NonNegative(),
        "delta": dom.NonNegative(unit),
        "beta": dom.Real(),
    }
    if stats.garch_logdet is not None:
        table["theta"] = dom.Share(stats.garch_logdet.high)
    if stats.lag_filter is not None:
        table["lag"] = stats.lag_filter.valid
    if stats.log_filter is not None:
        table["alpha"] = dom.Real()
        table["rho"] = stats.log_filter.valid
    return {name: table[name] for name in shapes}


def _start(stats: Stats) -> Params:
    """Free numbers at which the ARCH terms share 30% of the variance, and the lag is zero."""
    shapes = dict(stats.shapes)
    terms = (1 + len(stats.reach)) * stats.time_lags
    if "rho" in shapes:
        terms += len(stats.reach)
    start: dict[str, Scalar] = {"alpha": -0.35, "theta": 0.5, "decay": 1.0}
    start |= dict.fromkeys(("rho", "gamma", "delta"), (0.3 / max(terms, 1)) ** 0.5)
    if stats.log_filter is not None:
        start = {}
    if stats.lag_filter is not None and isinstance(stats.lag_filter.valid, dom.Interval):
        start["lag"] = stats.lag_filter.valid.release(jnp.zeros(()))
    return {name: jnp.full(shape, start.get(name, 0.0), float) for name, shape in shapes.items()}


def constrain(free: Params, stats: Stats, scale: Scale) -> Params:
    """The parameters for free numbers. Those of beta measure its gap to least squares."""
    params = {name: d.constrain(free[name]) for name, d in _domains(stats, scale).items()}
    lag = jnp.atleast_1d(params.get("lag", jnp.zeros(0)))
    params["beta"] = scale.fits[:, 0] - scale.fits[:, 1:] @ lag + scale.spread @ free["beta"]
    if stats.log_filter is not None:
        params["alpha"] += jnp.log(scale.typical)
    return params


def _moderate(free: Params) -> Params:
    """The nearest point where no constraint transform is flat."""
    squared = [name for name in ARCH_TERMS if name in free]
    near = {name: jnp.clip(value, -4, 4) for name, value in free.items()}
    near |= {name: jnp.maximum(jnp.abs(near[name]), 0.05) for name in squared}
    return near | {"beta": free["beta"]}


def _whitened(
    objective: Callable[[jax.Array], jax.Array],
    guide: Callable[[jax.Array], jax.Array],
    near: jax.Array,
    steps: int,
) -> Solution:
    """Minimise in coordinates where the cheap `guide` has a unit curvature."""
    eye = jnp.eye(len(near))
    step = jnp.finfo(near.dtype).eps ** (1 / 3)
    slopes = jax.lax.map(jax.grad(guide), jnp.vstack([near, near + step * eye]))
    hessian = (slopes[1:] - slopes[0]) / step
    basis = jnp.asarray(whitening((hessian + hessian.T) / 2 + 1e-3 * eye))
    found = minimize(
        lambda u: objective(near + basis @ u), 0 * near, max_steps=steps, tolerance=1e-7
    )
    return found._replace(x=near + basis @ found.x)


@kernel("optimizer")
def maximise(
    stats: Stats, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Optimum:
    """Maximise the likelihood over the mean and the variance at once.

    Where the likelihood is costly, its rough likeness leads the way, and gives the curvature.
    """
    scale = _scale(stats)
    start, unravel = ravel_pytree(_start(stats))
    size = stats.used.sum() * stats.x.shape[1]
    level = jnp.log(scale.typical) / 2

    def objective(x: jax.Array, rough: bool = False) -> jax.Array:
        free = unravel(x)
        padding = jnp.sum(stats.idle * free["beta"] ** 2) / 2
        return padding - density(constrain(free, stats, scale), stats, rough)[0] / size - level

    if optimizer is None and stats.costly:
        guide = jax.jit(functools.partial(objective, rough=True))
        near = unravel(minimize(guide, start, max_steps=60, tolerance=1e-3).x)
        found = _whitened(objective, guide, ravel_pytree(_moderate(near))[0], max_steps)
    else:
        if optimizer is None and len(start) <= _NEWTON_UP_TO and stats.log_filter is None:
            optimizer = newton()
        found = minimize(objective, start, optimizer, max_steps=max_steps)
    free = unravel(found.x)
    params = constrain(free, stats, scale)
    result = conclude(params, found.status, _domains(stats, scale))
    if "decay" in params:  # without any ARCH effect, the decay has nothing to act on
        idle = [result.boundary[name].all() for name in ("rho", "delta") if name in params]
        result.boundary["decay"] |= jnp.all(jnp.array(idle))
    return Optimum(result, free, scale, -size * (found.value + level), residuals(params, stats))


def in_two_steps(
    stats: Stats, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> tuple[Optimum, Optimum]:
    """The mean under a constant variance, and then the variance of its residuals."""
    first = jax.device_get(maximise(stats.without_arch(), optimizer, max_steps))
    second = jax.device_get(maximise(stats.without_mean(first.residuals), optimizer, max_steps))
    return first, second


def joined(mean: Estimate, variance: Estimate) -> Estimate:
    """The estimate of two steps. It has converged if both have."""
    own = ("alpha", "rho")
    return Estimate(
        params=mean.params | {name: variance.params[name] for name in own},
        status=mean.status + (mean.status == int(Status.CONVERGED)) * variance.status,
        boundary=mean.boundary | {name: variance.boundary[name] for name in own},
    )


def estimate(
    stats: Stats, *, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Estimate:
    """Maximise the Gaussian likelihood.

    With `variance="log"`, a mean model is fitted first, under a constant variance. That pulls rho
    towards zero, which `SpatialARCH.fit` corrects and this function does not.

    Parameters
    ----------
    stats : Stats
        From `prepare`.
    optimizer : optax.GradientTransformation, optional
        By default, Newton's method or L-BFGS.
    max_steps : int
        The most evaluations of the likelihood.

    Returns
    -------
    Estimate
        With `params`, `converged` and `boundary`.
    """
    if not stats.two_steps:
        return maximise(stats, optimizer, max_steps).estimate
    first, second = in_two_steps(stats, optimizer, max_steps)
    return joined(first.estimate, second.estimate)
