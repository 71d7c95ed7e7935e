"""Break-date logic that holds for any model: confidence sets, a robust test, several breaks."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from jaxspat.numerics.arrays import Array
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth


def date_threshold(level: float) -> float:
    """How far a likelihood-ratio path may fall from its peak at the true date (Siegmund 1988)."""
    return -2 * math.log(1 - math.sqrt(level))


def date_distance(scores: Array, date: int) -> Array:
    """For a shift in the mean of whitened scores [T, k], each date's LR distance from the best.

    Entry j - 1 is for a break after j periods. The scale is the larger of the two sides' long-run
    variances along the shift, which makes the set safe under serial and changing variance.
    """
    periods = len(scores)
    count = np.arange(1, periods)
    sums = np.cumsum(scores - scores.mean(axis=0), axis=0)[:-1]
    path = (sums**2).sum(axis=1) * periods / (count * (periods - count))
    along = scores @ sums[date - 1] / max(np.linalg.norm(sums[date - 1]), 1e-300)
    sides = [side - side.mean() for side in (along[:date], along[date:])]
    variances = [long_run(s[:, None], newey_west_bandwidth(len(s))).item() / len(s) for s in sides]
    return np.maximum(path[date - 1] - path, 0) / max(*variances, 1e-300)


def _wald_paths(series: Array, dates: Array) -> Array:
    """Wald statistics [B, K] for a shift in the mean of series [B, T], with AR(1) variances."""
    periods = series.shape[1]
    x = series - series.mean(axis=1, keepdims=True)
    total, late = np.cumsum(x, axis=1)[:, dates - 1], periods - dates
    before, after = total / dates, -total / late
    gain = total**2 * periods / (dates * late)
    squares = (x**2).sum(axis=1, keepdims=True) - gain
    # The sum of u_t u_{t-1} for u = x less its mean on each side.
    last, first = x[:, dates - 1], x[:, dates]
    products = (
        (x[:, 1:] * x[:, :-1]).sum(axis=1, keepdims=True)
        - before * (2 * total - x[:, :1] - last - (dates - 1) * before)
        - after * (-2 * total - x[:, -1:] - first - (late - 1) * after)
        + before * after
        - before * first
        - after * last
    )
    phi = np.clip(products / squares, 0, 0.97)
    return gain / (squares / (periods - 2) * (1 + phi) / (1 - phi))


def sieve_test(series: Array, dates: Array, draws: int, seed: int) -> tuple[Array, Array]:
    """The Wald path for a shift in the mean of a series, and bootstrap draws of its maximum.

    The draws come from an autoregression, of an order chosen by AIC, whose residuals keep their
    dates and get random signs. They share the series' serial correlation and changing variance.
    """
    x, periods = series - series.mean(), len(series)
    most = max(1, min(4, periods // 20))
    lags = np.column_stack([np.append(np.zeros(j), x[:-j]) for j in range(1, most + 1)])
    fits = [np.linalg.lstsq(lags[:, :p], x)[0] for p in range(1, most + 1)]
    phi = min(fits, key=lambda c: periods * np.log(np.var(x - lags[:, : len(c)] @ c)) + 2 * len(c))
    residuals = x - lags[:, : len(phi)] @ phi
    phi[0] += (1 + 3 * phi.sum()) / periods  # least squares underestimates persistence
    radius = np.abs(np.roots(np.append(1, -phi))).max(initial=0.0)
    phi = phi * (0.98 / max(radius, 0.98)) ** np.arange(1, len(phi) + 1)
    samples = np.random.default_rng(seed).choice([-1.0, 1.0], (periods, draws)) * residuals[:, None]
    for t in range(1, periods):
        samples[t] += phi[:t] @ samples[max(t - len(phi), 0) : t][::-1]
    return _wald_paths(x[None], dates)[0], _wald_paths(samples.T, dates).max(axis=1)


def find_dates(
    test: Callable[[int, int], tuple[float, int]],
    periods: int,
    shortest: int,
    level: float,
    most: int,
) -> dict[int, float]:
    """Add breaks while one is significant, and re-date each between its neighbours (Bai 1997).

    `test(start, stop)` gives the p-value and the date for those periods. The level is shared
    between the segments tested at each round. The result maps each date to its p-value.
    """
    results: dict[tuple[int, int], tuple[float, int]] = {}

    def run(start: int, stop: int) -> tuple[float, int]:
        if (start, stop) not in results:
            results[start, stop] = test(start, stop)
        return results[start, stop]

    edges = [0, periods]
    while len(edges) - 2 < most:
        found = [run(a, b) for a, b in itertools.pairwise(edges) if b - a > 2 * shortest]
        if not found or min(found)[0] > 1 - (1 - level) ** (1 / len(found)):
            break
        edges = sorted([*edges, min(found)[1]])
        for i in [*range(1, len(edges) - 1)] * 2:
            edges[i] = run(edges[i - 1], edges[i + 1])[1]
    while True:  # a break found early can turn out to stand in for two later ones
        pvalues = {b: run(a, c)[0] for a, b, c in zip(edges, edges[1:], edges[2:])}
        if max(pvalues.values(), default=0.0) <= level:
            return pvalues
        edges.remove(max(pvalues, key=lambda date: pvalues[date]))
