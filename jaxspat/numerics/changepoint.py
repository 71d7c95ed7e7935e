"""Break-date logic that holds for any model: confidence sets, and several breaks."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth


def date_threshold(level: float) -> float:
    """How far a likelihood-ratio path may fall from its peak at the true date (Siegmund 1988)."""
    return -2 * math.log(1 - math.sqrt(level))


def _gains(series: Floats) -> tuple[Floats, Floats]:
    """The partial sums of centred series [T, k], and what a step at each would explain."""
    periods = len(series)
    count = np.arange(1, periods)
    sums = np.cumsum(series - series.mean(axis=0), axis=0)[:-1]
    return sums, (sums**2).sum(axis=1) * periods / (count * (periods - count))


def _centred_sides(series: Floats, date: int) -> list[Floats]:
    return [side - side.mean() for side in np.split(series, [date])]


def around_best_step(series: Floats) -> Floats:
    """A series less the one step that fits it best."""
    date = 1 + int(_gains(series[:, None])[1].argmax())
    return np.concatenate(_centred_sides(series, date))


def date_distance(scores: Floats, date: int) -> Floats:
    """For a shift in the mean of whitened scores [T, k], each date's LR distance from the best.

    Entry j - 1 is for a break after j periods. The scale is the larger of the two sides' long-run
    variances along the shift, which makes the set safe under serial and changing variance.
    """
    sums, path = _gains(scores)
    along = scores @ sums[date - 1] / max(np.linalg.norm(sums[date - 1]), 1e-300)
    sides = _centred_sides(along, date)
    variances = [long_run(s[:, None], newey_west_bandwidth(len(s))).item() / len(s) for s in sides]
    return np.maximum(path[date - 1] - path, 0) / max(*variances, 1e-300)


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
