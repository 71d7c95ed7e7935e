"""The Gaussian likelihood, the estimators, their influence functions, and the simulator."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxspat.checks import check_choice
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.banded import lag_logdet
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.operators import spread_solve
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, conclude, minimize
from jaxspat.sar import gmm
from jaxspat.sar.moments import Stats, form, prepare, residuals
from jaxspat.weights import compiled

__all__ = ["estimate", "loglik", "prepare", "simulate"]

METHODS = ("gmm", "qml")


def _gaussian(rho: Array, sigma2: Array, squares: Array, stats: Stats) -> Array:
    """One period's log-likelihood, given its squared residuals [..., n]."""
    sigma2 = jnp.broadcast_to(sigma2, squares.shape)
    return lag_logdet(stats.band, rho) - 0.5 * (
        jnp.log(2 * jnp.pi * sigma2) + squares / sigma2
    ).sum(-1)


def terms(params: Params, stats: Stats) -> Array:
    """Each period's log-likelihood [T]."""
    rho = jnp.atleast_1d(params["rho"])
    return _gaussian(rho, params["sigma2"], residuals(rho, stats.lagged) ** 2, stats)


@jax.jit
def loglik(params: Params, stats: Stats) -> Array:
    """The Gaussian log-likelihood at `rho` [k] and `sigma2` [n]."""
    rho = jnp.atleast_1d(params["rho"])
    return len(stats.quad) * _gaussian(rho, params["sigma2"], form(stats.gram, rho), stats)


@jax.jit
def objective(params: Params, stats: Stats) -> Array:
    """The squared norm of the mean moments, which GMM minimises."""
    return (form(stats.quad.mean(0), params["rho"]) ** 2).sum()


def _profiled(rho: Array, stats: Stats) -> Params:
    return {"rho": rho, "sigma2": form(stats.gram, rho)}


@functools.partial(jax.jit, static_argnames=("method", "optimizer"))
def estimate(
    stats: Stats,
    *,
    method: str = "gmm",
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Estimate:
    """Estimate rho by "gmm" or by Gaussian quasi-likelihood ("qml"), and then the variances."""
    check_choice("method", method, METHODS)
    ball = Ball(stats.norms)
    if method == "gmm":
        rho, _, status = gmm.solve(stats.quad.sum(0), stats.norms, optimizer, max_steps)
    else:
        start = jnp.zeros_like(stats.norms)
        base = loglik(_profiled(start, stats), stats)
        free, _, status = minimize(
            lambda u: (
                (base - loglik(_profiled(ball.constrain(u), stats), stats)) / stats.lagged[0].size
            ),
            start,
            optimizer,
            max_steps=max_steps,
        )
        rho = ball.constrain(free)
    found = conclude(_profiled(rho, stats), status, {"rho": ball})
    if stats.scalar:
        found.params["rho"], found.boundary["rho"] = rho[0], found.boundary["rho"][0]
    return found


@functools.partial(jax.jit, static_argnames="method")
def sensitivity(params: Params, stats: Stats, method: str) -> tuple[Array, ...]:
    """The log-likelihood, and what the standard errors need.

    These are each period's influence on rho [T, k], the variances' slope in rho [n, k], the
    squared residuals [T, n], and for "qml" the information on rho with the variances profiled out.
    """
    rho, information = jnp.atleast_1d(params["rho"]), None
    if method == "gmm":
        effects = gmm.influence(rho, stats.quad)
    else:
        information = -jax.hessian(lambda r: loglik(_profiled(r, stats), stats))(rho)
        scores = jax.jacfwd(lambda r: terms(_profiled(r, stats), stats))(rho)
        effects = jnp.linalg.solve(information, scores.T).T
    slopes = jax.jacfwd(form, 1)(stats.gram, rho)
    return loglik(params, stats), effects, slopes, residuals(rho, stats.lagged) ** 2, information


def simulate(key: Array, params: Params, weights: Any, periods: int) -> Array:
    """Draw y [periods, n] with Gaussian errors of variance `sigma2`, a scalar or [n]."""
    matrices = compiled.as_tuple(weights)
    shape = (periods, matrices[0].n)
    errors = jnp.broadcast_to(jnp.sqrt(params["sigma2"]), shape) * jax.random.normal(key, shape)
    rho = jnp.atleast_1d(jnp.asarray(params["rho"]))
    return spread_solve(rho, tuple(map(compiled.operator, matrices)), errors)
