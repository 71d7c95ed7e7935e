"""Quantiles and expected shortfall of standardised returns."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxspat.numerics.arrays import Floats

DECAY = 0.94  # of the scale that filters the returns of a model with a constant variance
WARM_UP = 250  # the periods that this filter needs before its first quantile
MEMORY = 500  # the periods behind each of its quantiles
LONG_MEMORY = 1000  # the same, where the model's own variance follows the market


class Tail(NamedTuple):
    """Quantiles, and the means below them. The last axis runs over the levels."""

    quantile: Floats
    shortfall: Floats


def normal_tail(levels: Floats) -> Tail:
    """The tail of a standard normal."""
    quantile = special.ndtri(levels)
    density = np.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi)
    return Tail(quantile, -density / levels)


def student_tail(levels: Floats, dof: float) -> Tail:
    """The tail of Student's t, scaled to a variance of one."""
    t = special.stdtrit(dof, levels)
    density = (1 + t**2 / dof) ** (-(dof + 1) / 2) / math.sqrt(dof) / special.beta(0.5, dof / 2)
    scale = math.sqrt(1 - 2 / dof)
    return Tail(scale * t, -scale * density * (dof + t**2) / (dof - 1) / levels)


def historical_tail(z: Floats, levels: Floats, first: int, memory: int) -> Tail:
    """For each period from `first` to len(z), the tail of the last `memory` values before it."""
    padded = np.append(np.full(memory, np.inf), z)
    past = np.sort(np.lib.stride_tricks.sliding_window_view(padded, memory)[first:], axis=1)
    counts = np.minimum(np.arange(first, len(z) + 1), memory)
    share, whole = np.modf((counts[:, None] - 1) * levels)
    below = whole.astype(int)
    rows = np.arange(len(past))[:, None]
    quantile = (1 - share) * past[rows, below] + share * past[rows, below + 1]
    return Tail(quantile, np.cumsum(past, axis=1)[rows, below] / (below + 1))


def filtered_tail(z: Floats, levels: Floats) -> Tail:
    """The historical tail from period WARM_UP on, of z over its own past weighted scale.

    The scale starts at that of the warm-up: one small first value would inflate the early ratios,
    and so the shortfall.
    """
    variance = np.full(len(z) + 1, np.mean(z[:WARM_UP] ** 2) or 1.0)
    for t, value in enumerate(z):
        variance[t + 1] = DECAY * variance[t] + (1 - DECAY) * value**2
    scale = np.sqrt(variance)
    tail = historical_tail(z / scale[:-1], levels, WARM_UP, MEMORY)
    return Tail(scale[WARM_UP:, None] * tail.quantile, scale[WARM_UP:, None] * tail.shortfall)
