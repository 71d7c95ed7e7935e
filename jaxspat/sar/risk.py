"""Portfolio variances from rolling windows. Window i holds the days i to i + window - 1."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxspat.numerics.arrays import Array
from jaxspat.numerics.covariance import long_run
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.optimize import Status
from jaxspat.sar import gmm
from jaxspat.sar.moments import Stats, residuals

SHORTEST = 10  # days that the break-aware rule always keeps


class Windows(NamedTuple):
    """The GMM estimate in each window, from its days after `skipped`."""

    rho: Array
    skipped: Array
    failed: Array
    boundary: Array


def _slice(values: Array, start: Array, window: int, axis: int = 0) -> Array:
    return jax.lax.dynamic_slice_in_dim(values, start, window, axis)


@functools.partial(jax.jit, static_argnames="window")
def fit_windows(stats: Stats, window: int, critical: Array = None) -> Windows:
    """Estimate rho in each window, from the days after any break whose CUSUM exceeds `critical`."""
    starts = jnp.arange(len(stats.quad) - window + 1)
    skipped = jnp.zeros_like(starts)
    if critical is not None:
        bandwidth, every = math.log(window), tuple(range(len(stats.norms)))

        def skip(start: Array) -> Array:
            quad, present = _slice(stats.quad, start, window), jnp.ones(window)
            test = gmm.window_cusum(
                quad, stats.norms, present, bandwidth, math.ceil(bandwidth), every
            )
            return jnp.where(
                test.statistic > critical, jnp.minimum(test.date, window - SHORTEST), 0
            )

        skipped = jax.lax.map(skip, starts)
    sums = jnp.cumsum(jnp.concatenate([jnp.zeros_like(stats.quad[:1]), stats.quad]), 0)
    found = gmm.solve_many(sums[window:] - sums[starts + skipped], stats.norms)
    edge = jax.vmap(Ball(stats.norms).on_edge)(found.x)[:, 0]
    return Windows(found.x, skipped, found.status != Status.CONVERGED, edge)


@functools.partial(jax.jit, static_argnames="window")
def window_errors(stats: Stats, rho: Array, window: int) -> Array:
    """HAC standard errors of each window's rho."""

    def one(inputs: tuple[Array, Array]) -> Array:
        effects = gmm.influence(inputs[1], _slice(stats.quad, inputs[0], window))
        return jnp.sqrt(jnp.diag(long_run(effects, math.log(window))))

    return jax.lax.map(one, (jnp.arange(len(rho)), rho))


def spatial_filter(rho: Array, matrices: Array) -> Array:
    """S = I - sum rho_i W_i, for dense matrices [k, n, n]."""
    return jnp.eye(matrices.shape[-1]) - jnp.tensordot(jnp.atleast_1d(rho), matrices, 1)


def implied_covariance(rho: Array, sigma2: Array, matrices: Array) -> Array:
    """V = S^-1 diag(sigma2) S^-T."""
    root = jnp.linalg.inv(spatial_filter(rho, matrices)) * jnp.sqrt(sigma2)[None, :]
    return root @ root.T


def _least_variance(direction: Array) -> tuple[Array, Array]:
    """The weights and the variance of the minimum-variance portfolio, from V^-1 1."""
    return direction / direction.sum(), 1 / direction.sum()


def spatial_portfolio(
    rho: Array, sigma2: Array, matrices: Array, held: Array = None
) -> tuple[Array, Array]:
    """The weights and the variance of the portfolio `held`, or of the least risky one."""
    filter_ = spatial_filter(rho, matrices)
    if held is None:
        return _least_variance(filter_.sum(1) / sigma2 @ filter_)
    return held, jnp.linalg.solve(filter_.T, held) ** 2 @ sigma2


@functools.partial(jax.jit, static_argnames="window")
def spatial_portfolios(
    lagged: Array, fits: Windows, matrices: Array, held: Array, window: int
) -> tuple[Array, Array]:
    """`spatial_portfolio` for each window's estimates."""

    def one(inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        start, rho, skipped = inputs
        kept = (jnp.arange(window) >= skipped) / (window - skipped)
        sigma2 = kept @ residuals(rho, _slice(lagged, start, window, 1)) ** 2
        return spatial_portfolio(rho, sigma2, matrices, held)

    return jax.lax.map(one, (jnp.arange(len(fits.rho)), fits.rho, fits.skipped))


@functools.partial(jax.jit, static_argnames=("window", "factor"))
def plain_portfolios(y: Array, held: Array, window: int, factor: bool) -> tuple[Array, Array]:
    """The same under the sample covariance, or under one factor: the mean of all returns."""

    def one(start: Array) -> tuple[Array, Array]:
        matrix = jnp.cov(_slice(y, start, window), rowvar=False)
        if factor:
            common = jnp.outer(matrix.mean(1), matrix.mean(1)) / matrix.mean()
            matrix = common + jnp.diag(jnp.diag(matrix - common))
        if held is None:
            return _least_variance(jnp.linalg.solve(matrix, jnp.ones(len(matrix))))
        return held, held @ matrix @ held

    return jax.lax.map(one, jnp.arange(len(y) - window + 1))
