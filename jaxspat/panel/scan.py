"""The likelihood of a break in rho at every date (Sengupta 2017, section 4)."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.errors import InputError
from jaxspat.inference.breaks import candidates
from jaxspat.numerics.arrays import Array, Ints, Scalar, in_float64
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.newton import newton
from jaxspat.numerics.optimize import Status
from jaxspat.numerics.padding import bucket, pad
from jaxspat.panel import pure
from jaxspat.panel.core import Dated, Determinants, Stats, loglik, maximize_profile
from jaxspat.panel.estimation import Solved, estimate
from jaxspat.panel.setup import Setup, Spec


class Scan(NamedTuple):
    """For each date: twice the log-likelihood ratio, rho on each side, and more."""

    ratio: Array  # [D]
    rho: Array  # [D, 2, K]
    ols_ssr: Array  # [D] the residual sum of squares of least squares
    failed: Array  # [D]


class SupLR(NamedTuple):
    """The statistic, and two estimates of the number of periods before the break."""

    statistic: Array
    date: Array
    ols_date: Array
    converged: Array
    path: Array  # the ratio at each candidate date


def _tails(root: Array, dated: Dated, dates: Array) -> Array:
    """For each date, a root [3, 3] of the Gram matrix of [early W y, late W y, y], off X."""
    xp = root.__array_namespace__()
    inside = xp.linalg.solve(root.T, dated.cross.cumsum(0)[dates - 1].T).T
    outside = xp.sqrt(xp.maximum(dated.square[dates - 1] - (inside**2).sum(1), 0))
    early = xp.column_stack([inside[:, -2:], outside])
    whole = xp.append(root[-2:, -2], 0)
    outcome = xp.broadcast_to(xp.append(root[-2:, -1], 0), early.shape)
    return xp.stack([early, whole - early, outcome], axis=-1)


@kernel()
def _fit_dates(stats: Stats, tails: Array, early: Array, rho: Scalar, null: Scalar) -> Scan:
    """`stats` are of the model without a break, and `early` [D, P] its exposure before each."""
    whole = stats.determinants
    # From the very edge of its range, rho could not move.
    start = jnp.full(2, jnp.clip(rho, 0.99 * stats.low[0], 0.99 * stats.high[0]))

    def fit(tail: Array, before: Array) -> tuple[Array, Array, Array]:
        sides = jnp.stack([before, whole.exposure[0] - before])
        dropped = whole.dropped[0] * sides.sum(1) / sides.sum()
        broken = Stats(
            root=tail,
            nobs=stats.nobs,
            low=jnp.full(2, stats.low[0]),
            high=jnp.full(2, stats.high[0]),
            active=np.ones(2, bool),
            determinants=Determinants(whole.logdets, sides, dropped),
        )
        return maximize_profile(broken, start, newton())

    found, value, status = jax.vmap(fit)(tails, early)
    rest = tails[:, 1:, 0] ** 2  # the early lag, off X and the whole lag: along y, and elsewhere
    return Scan(
        ratio=jnp.maximum(2 * (value - null), 0),
        rho=found[:, :, None],
        ols_ssr=tails[:, 1, 2] ** 2 * rest[:, 1] / rest.sum(1),
        failed=status != Status.CONVERGED,
    )


def sup_lr(stats: Stats, trim: float = 0.15) -> SupLR:
    """Test for a break in rho at an unknown date.

    Parameters
    ----------
    stats : Stats
        From `prepare`, without breaks.
    trim : float
        The share of periods at each end that cannot hold the break.

    Returns
    -------
    SupLR
        The `statistic`, the `date` and `ols_date` as numbers of periods before the break,
        `converged`, and the `path` over the candidate dates.
    """
    if stats.dated is None or stats.lags > 1:
        raise InputError("sup_lr needs statistics that were prepared without breaks.")
    periods = len(stats.dated.square)
    dates = jnp.asarray(candidates(periods, trim))
    null = pure.estimate(stats)
    found = _fit_dates(
        stats,
        _tails(jnp.asarray(stats.root), stats.dated, dates),
        dates[:, None] * stats.determinants.exposure[0] / periods,
        null.params["rho"],
        loglik(null.params, stats),
    )
    return SupLR(
        statistic=found.ratio.max(),
        date=dates[found.ratio.argmax()],
        ols_date=dates[found.ols_ssr.argmin()],
        converged=null.converged & ~found.failed.any(),
        path=found.ratio,
    )


def _batched(null: Solved, dates: Ints) -> Scan:
    """All dates from one pass over the data, for one matrix and fixed effects or none."""
    setup = null.setup
    stats = null.found.reduced.stats
    place = null.problem.layout.columns
    lag = setup.lags[:, :, 0]
    if setup.time_effects:
        lag = lag - lag.mean(axis=1, keepdims=True)
    columns = null.found.projection.remove(setup.columns(Spec()))
    dated = pure.dated(lag, columns, setup.unit_effects)
    padded = pad(dates, bucket(len(dates), least=64, steps=2), fill=dates[-1])
    early = setup.network.exposure(np.arange(len(setup.y)) < padded[:, None])
    count = len(setup.network.patterns)
    whole = stats.determinants
    used = Determinants(
        logdets=jax.tree.map(lambda leaf: leaf[:count], whole.logdets),
        exposure=whole.exposure[:1, :count],
        dropped=whole.dropped[:1],
    )
    found = _fit_dates(
        dataclasses.replace(stats, root=np.eye(2), determinants=used, covariance=None),
        _tails(stats.root[np.ix_(place, place)], dated, padded),
        early,
        null.params["rho"],
        np.float64(null.found.value),
    )
    return Scan(*(np.asarray(part)[: len(dates)] for part in found))


def _refitted(null: Solved, dates: Ints) -> Scan:
    fits = (estimate(null.setup, Spec((int(date),))) for date in dates)
    rows = [
        (
            max(2 * (fit.found.value - null.found.value), 0.0),
            null.setup.rho_by_segment(fit.params, fit.spec),
            fit.found.reduced.stats.root[-1, -1] ** 2,
            not fit.estimate.converged,
        )
        for fit in fits
    ]
    return Scan(*map(np.array, zip(*rows)))


@in_float64
def scan_dates(setup: Setup, dates: Ints) -> Scan:
    """Fit a break in every rho after each of these numbers of periods."""
    null = estimate(setup)
    plain = setup.error is None and not (setup.random or setup.factors)
    batched = plain and setup.balanced and setup.network.size == 1
    found = (_batched if batched else _refitted)(null, np.asarray(dates))
    return found._replace(failed=found.failed | (not null.estimate.converged))
