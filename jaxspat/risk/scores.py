"""Tests and losses that judge forecasts of risk by what happened."""

import math

import numpy as np
from scipy import special

from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth

BASEL_DAYS = 250
_FEWEST_VIOLATIONS = 5  # for a test of their size


def _bernoulli(hits: Bools, rate: float | None = None) -> float:
    rate = hits.sum() / max(len(hits), 1) if rate is None else rate
    return float(special.xlogy(hits.sum(), rate) + special.xlogy((~hits).sum(), 1 - rate))


def kupiec(hits: Bools, level: float) -> float:
    """The p-value of Kupiec's (1995) test that the rate of violations is the level."""
    gain = _bernoulli(hits) - _bernoulli(hits, level)
    return float(special.chdtrc(1, max(2 * gain, 0)))


def christoffersen(hits: Bools) -> float:
    """The p-value of Christoffersen's (1998) test that a violation says nothing of the next day."""
    today = hits[1:]
    yesterday = hits[:-1]
    gain = _bernoulli(today[yesterday]) + _bernoulli(today[~yesterday]) - _bernoulli(today)
    return float(special.chdtrc(1, max(2 * gain, 0)))


def repeats_exceed_chance(hits: Bools) -> bool:
    """Whether a violation is likelier after another. Christoffersen's test rejects either way."""
    return bool((hits[1:] & hits[:-1]).sum() > hits.mean() * hits[:-1].sum())


def skew_corrected(t: float, skew: float) -> float:
    """Hall's (1992) monotone correction of a t-statistic, for a sum with this skewness."""
    return t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6


def shortfall_test(losses: Floats, shortfall: Floats) -> float:
    """The p-value against violations that are deeper on average than the expected shortfall.

    It is the test of McNeil and Frey (2000), on each violation over its forecast. These ratios are
    very skewed, so the t-statistic is `skew_corrected`.
    """
    excess = losses / shortfall - 1
    count = len(excess)
    if count < _FEWEST_VIOLATIONS or np.ptp(excess) == 0:
        return math.nan
    spread = excess.std(ddof=1)
    skew = np.mean((excess - excess.mean()) ** 3) / spread**3
    root = math.sqrt(count)
    corrected = skew_corrected(root * excess.mean() / spread, skew / root)
    return float(special.stdtr(count - 1, -corrected))


def traffic_light(hits: Bools, level: float) -> str:
    """The Basel zone of the last 250 days. At 1%, 5 violations are yellow and 10 are red."""
    recent = hits[-BASEL_DAYS:]
    if not recent.any():
        return "green"
    chance = special.bdtr(recent.sum(), len(recent), level)
    if chance < 0.95:
        return "green"
    return "yellow" if chance < 0.9999 else "red"


def pinball(returns: Floats, var: Floats, level: float) -> Floats:
    """Each day's quantile loss, whose mean the true VaR minimises."""
    return (level - (returns < var)) * (returns - var)


def diebold_mariano(difference: Floats) -> tuple[float, float]:
    """The statistic and the two-sided p-value of the test that two losses have the same mean."""
    centred = (difference - difference.mean())[:, None]
    variance = float(long_run(centred, newey_west_bandwidth(len(difference)))[0, 0])
    if not variance > 0:
        return math.nan, math.nan
    statistic = float(difference.sum() / math.sqrt(variance))
    return statistic, float(2 * special.ndtr(-abs(statistic)))
