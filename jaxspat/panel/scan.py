"""The likelihood of a break in rho at every date, in one batch (Sengupta 2017, section 4)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxspat.checks import check_between
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.optimize import Status
from jaxspat.panel.core import Stats, estimate, loglik, maximize_profile


class Scan(NamedTuple):
    """For each date: twice the log-likelihood ratio, rho on each side, and more."""

    ratio: Array  # [K]
    rho: Array  # [K, 2]
    ols_ssr: Array  # [K] the residual sum of squares of least squares
    failed: Array  # [K]


class SupLR(NamedTuple):
    """The statistic, and two estimates of the number of periods before the break."""

    statistic: Array
    date: Array
    ols_date: Array
    converged: Array
    path: Array  # the ratio at each candidate date


def candidates(periods: int, trim: float) -> range:
    """The numbers of periods that may lie before the break."""
    check_between("trim", trim, 0, 0.5)
    needed = max(3, math.ceil(0.5 / trim - 1e-9))
    if periods < needed:
        raise InputError(
            f"A break test with trim={trim:g} needs at least {needed} periods, and there are "
            f"{periods}. Use a longer sample" + (", or a larger trim." if periods > 2 else ".")
        )
    first, last = (math.floor(periods * share + 1e-9) for share in (trim, 1 - trim))
    return range(max(first, 1), min(last, periods - 1) + 1)


def break_root(stats: Stats, dates: Array) -> Array:
    """A root [K, q + 1, q + 1], for each date, of the Gram matrix of [X, early Wy, late Wy, y]."""
    cross = jnp.cumsum(stats.lag_cross, 0)[dates - 1]
    inside = solve_triangular(stats.root, cross.T, trans=1).T
    outside = jnp.sqrt(jnp.maximum(stats.lag_square[dates - 1] - (inside**2).sum(1), 0))
    root = jnp.pad(stats.root, ((0, 1), (0, 0)))

    def one(early: Array) -> Array:
        return jnp.column_stack([root[:, :-2], early, root[:, -2] - early, root[:, -1]])

    return jax.vmap(one)(jnp.column_stack([inside, outside]))


def break_exposure(stats: Stats, dates: Array) -> Array:
    """For each date, how often each side's determinant counts [K, 2]."""
    early = jnp.cumsum(stats.exposure[:, 0])[dates - 1]
    return jnp.column_stack([early, stats.exposure.sum() - early])


@jax.jit
def scan(stats: Stats, dates: Array, rho: Array, null_loglik: Array) -> Scan:
    """Fit a break after each of `dates` periods, starting from the rho of the fit without one."""
    tails = break_root(stats, dates)[:, -3:, -3:]
    # From the very edge of its range, rho could not move.
    start = jnp.full(2, jnp.clip(rho, 0.99 * stats.logdet.low, 0.99 * stats.logdet.high))
    found = jax.vmap(lambda tail, exposure: maximize_profile(tail, exposure, stats, start))(
        tails, break_exposure(stats, dates)
    )
    rest = tails[:, 1:, 0] ** 2  # the early lag, off X and the whole lag: along y, and elsewhere
    ols = stats.root[-1, -1] ** 2 * rest[:, 1] / rest.sum(1)
    return Scan(
        jnp.maximum(2 * (found.value - null_loglik), 0),
        found.x,
        ols,
        found.status != Status.CONVERGED,
    )


def sup_lr(stats: Stats, trim: float = 0.15) -> SupLR:
    """The sup-LR test on statistics that were prepared without breaks."""
    span = candidates(len(stats.nobs), trim)
    null, dates = estimate(stats), jnp.arange(span.start, span.stop)
    found = scan(stats, dates, null.params["rho"], loglik(null.params, stats))
    return SupLR(
        found.ratio.max(),
        dates[found.ratio.argmax()],
        dates[found.ols_ssr.argmin()],
        null.converged & ~found.failed.any(),
        found.ratio,
    )
