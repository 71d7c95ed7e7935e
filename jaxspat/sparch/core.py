"""The likelihood of spatial ARCH, in all its variants.

xi_t = y_t - sum_l lag_l B_l y_t - X_t beta = sqrt(h_t) e_t. With s = xi^2, a linear variance is
h_t = alpha + sum_k rho_k W_k s_t + theta G h_t + sum_j (gamma_j + sum_k delta_jk W_k) s_{t-j},
and a variance in logs is ln h_t = alpha + sum_k rho_k W_k ln e_t^2.
"""

import jax
import jax.numpy as jnp

from jaxspat.numerics.arrays import Array, Params, Scalar, shaped
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.operators import Operator, combine, series_solve
from jaxspat.sparch.stats import Stats


def from_past(params: Params, arch: tuple[Operator, ...], past: list[Array]) -> Scalar:
    """The part of h that comes from earlier squares. past[j] lies j + 1 periods back."""
    if "gamma" not in params:
        return 0.0
    delta = params["delta"].reshape(len(past), -1)
    return sum(params["gamma"][j] * s + combine(delta[j], arch, s) for j, s in enumerate(past))


def smoothed(params: Params, garch: Operator | None, source: Array) -> Array:
    """Solve h = source + theta G h."""
    if garch is None or "theta" not in params:
        return source
    return series_solve(lambda h: params["theta"] * garch(h), source)


def residuals(params: Params, stats: Stats) -> Array:
    """xi [T, n]."""
    xi = stats.lagged[0]
    if "lag" in params:
        xi = xi - jnp.tensordot(jnp.atleast_1d(params["lag"]), stats.lagged[1:], 1)
    if stats.x.shape[-1]:
        xi = xi - stats.x @ params["beta"]
    return xi


def _linear_variance(params: Params, squares: Array, stats: Stats) -> Array:
    lags = stats.time_lags
    arch, garch = stats.links.at(params)
    past = [squares[lags - j : len(squares) - j] for j in range(1, lags + 1)]
    h = jnp.broadcast_to(params["alpha"] + from_past(params, arch, past), squares[lags:].shape)
    for k, rho in enumerate(jnp.atleast_1d(params.get("rho", jnp.zeros(0)))):
        source = arch[k](squares[lags:]) if stats.sources is None else stats.sources[k, lags:]
        h = h + rho * source
    return smoothed(params, garch, h)


def _log_variance(params: Params, squares: Array, stats: Stats) -> Array:
    """As ln xi^2 = alpha + (I + rho W) ln e^2, one solve gives ln e^2.

    A residual within its own error of zero has noise for a log, which Fuller's offset tames.
    """
    rho = jnp.atleast_1d(params["rho"])
    squares = jnp.where(stats.used[:, None], squares + stats.blur, 1.0)
    logs = jnp.log(squares) - stats.blur / squares
    shocks = series_solve(lambda v: combine(-rho, stats.links.arch, v), logs - params["alpha"])
    return jnp.exp(logs - shocks)


@kernel()
def components(params: Params, stats: Stats) -> tuple[Array, Array]:
    """xi and h [T - time_lags, n]."""
    xi = residuals(params, stats)
    variance = _linear_variance if stats.log_filter is None else _log_variance
    return xi[stats.time_lags :], variance(params, xi**2, stats)


def _linear_logdet(params: Params, ratio: Array, stats: Stats, rough: bool) -> Scalar:
    """ln det(M - A diag(xi^2 / h)) - ln det M, summed over the periods."""
    band = stats.band
    if band is None:
        return 0.0
    logdet = band.rough_logdet if rough else band.logdet
    count = len(stats.links.arch)
    values = band.values[:count]
    if "decay" in params:
        values = jnp.where(values > 0, jnp.exp(jnp.log(params["decay"]) * values), 0)
    arch = jnp.atleast_1d(params["rho"]) @ values
    garch: Scalar = 0.0
    base: Scalar = 0.0
    if stats.garch_logdet is not None:
        garch = params["theta"] * band.values[count]
        base = logdet(garch) if rough else stats.garch_logdet(params["theta"])

    def period(row: Array) -> Array:
        return logdet(garch + arch * row[band.cols]) - base

    def if_used(pair: tuple[Array, Array]) -> Array:
        return jax.lax.cond(pair[0], period, lambda row: jnp.zeros((), row.dtype), pair[1])

    if len(ratio) == 1:
        return period(ratio[0])
    return jax.lax.map(jax.checkpoint(if_used), (stats.used, ratio)).sum()


def density(params: Params, stats: Stats, rough: bool = False) -> tuple[Array, tuple[Array, Array]]:
    """The log-likelihood and the `components`. With `rough`, it is a cheap likeness."""
    xi, h = components(params, stats)
    ratio = xi**2 / h
    terms = jnp.where(stats.used[:, None], jnp.log(2 * jnp.pi * h) + ratio, 0.0)
    value = _linear_logdet(params, ratio, stats, rough) - terms.sum() / 2
    if stats.lag_filter is not None:
        value += stats.used.sum() * stats.lag_filter.logdet(params["lag"], rough)
    if stats.log_filter is not None:
        value -= stats.used.sum() * stats.log_filter.logdet(-params["rho"])
    return value, (xi, h)


def rough_loglik(params: Params, stats: Stats) -> Array:
    """A cheap likeness of `loglik`."""
    return density(shaped(params, dict(stats.shapes)), stats, rough=True)[0]


@kernel()
def loglik(params: Params, stats: Stats) -> Array:
    """Evaluate the Gaussian log-likelihood, with its exact Jacobian.

    Parameters
    ----------
    params : dict of arrays
        Like a fit's `estimates`.
    stats : Stats
        From `prepare`. Its first `time_lags` periods are conditioned on.

    Returns
    -------
    jax.Array
        A scalar.
    """
    return density(shaped(params, dict(stats.shapes)), stats)[0]
