"""Quantiles and expected shortfall of standardised returns, and tests of VaR coverage."""

import math

import numpy as np
from scipy import special

from jaxspat.numerics.arrays import Array

DECAY, MEMORY, WARM_UP = 0.94, 500, 250  # of filtered historical simulation


def normal_tail(levels: Array) -> tuple[Array, Array]:
    """The quantiles of a standard normal, and its means below them."""
    quantiles = special.ndtri(levels)
    return quantiles, -np.exp(-(quantiles**2) / 2) / math.sqrt(2 * math.pi) / levels


def student_tail(levels: Array, dof: float) -> tuple[Array, Array]:
    """The same for Student's t, scaled to a variance of one."""
    t = special.stdtrit(dof, levels)
    density = (1 + t**2 / dof) ** (-(dof + 1) / 2) / math.sqrt(dof) / special.beta(0.5, dof / 2)
    scale = math.sqrt(1 - 2 / dof)
    return scale * t, -scale * density * (dof + t**2) / (dof - 1) / levels


def filtered_tail(z: Array, levels: Array) -> tuple[Array, Array]:
    """The same for days WARM_UP to len(z), each from the values of z before it.

    z is divided by its own past exponentially weighted scale. The quantile of the last MEMORY
    such ratios is then multiplied by the day's scale. The scale starts at that of the warm-up: one
    small first value would inflate the early ratios, and so the shortfall.
    """
    variance = np.full(len(z) + 1, np.mean(z[:WARM_UP] ** 2) or 1.0)
    for t, value in enumerate(z):
        variance[t + 1] = DECAY * variance[t] + (1 - DECAY) * value**2
    ratios, scale = z / np.sqrt(variance[:-1]), np.sqrt(variance[WARM_UP:, None])
    padded = np.append(np.full(MEMORY, np.inf), ratios)
    past = np.sort(np.lib.stride_tricks.sliding_window_view(padded, MEMORY)[WARM_UP:], axis=1)
    counts = np.minimum(np.arange(WARM_UP, len(z) + 1), MEMORY)
    share, below = np.modf((counts[:, None] - 1) * levels)
    rows, below = np.arange(len(past))[:, None], below.astype(int)
    quantiles = (1 - share) * past[rows, below] + share * past[rows, below + 1]
    return scale * quantiles, scale * np.cumsum(past, axis=1)[rows, below] / (below + 1)


def _bernoulli(hits: Array, rate: float | None = None) -> float:
    rate = hits.sum() / max(len(hits), 1) if rate is None else rate
    return float(special.xlogy(hits.sum(), rate) + special.xlogy((~hits).sum(), 1 - rate))


def coverage_tests(hits: Array, level: float) -> tuple[float, float]:
    """P-values of Kupiec's (1995) test of the rate, and Christoffersen's (1998) of independence."""
    rate = _bernoulli(hits) - _bernoulli(hits, level)
    today, yesterday = hits[1:], hits[:-1]
    memory = _bernoulli(today[yesterday]) + _bernoulli(today[~yesterday]) - _bernoulli(today)
    return float(special.chdtrc(1, max(2 * rate, 0))), float(special.chdtrc(1, max(2 * memory, 0)))
