"""Second-order expansions, by which sparse algebra on the host enters the compiled objective.

The search is repeated from each new optimum until it stays. There the expansion's value, slope and
curvature are those of the function itself, so the estimates and their errors are exact.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxspat.numerics.arrays import Array, Floats


class Expansion(NamedTuple):
    """A function of the spatial parameters [F] near a point. Its value is a scalar or a vector."""

    point: Array  # [F]
    value: Array  # [...]
    slope: Array  # [..., F]
    curve: Array  # [..., F, F]

    def __call__(self, spatial: Array) -> Array:
        move = spatial - self.point
        return self.value + (self.slope + self.curve @ move / 2) @ move


def expand(function: Callable[[Floats], Floats | float], point: Floats, steps: Floats) -> Expansion:
    """By central differences, along the coordinates whose step is not zero."""
    value = np.asarray(function(point))
    moves = np.diag(steps)
    slope = np.zeros((*value.shape, len(point)))
    curve = np.zeros((*slope.shape, len(point)))
    bends = {}
    for i in np.flatnonzero(steps):
        above = function(point + moves[i])
        below = function(point - moves[i])
        bends[i] = above + below - 2 * value
        slope[..., i] = (above - below) / (2 * steps[i])
        curve[..., i, i] = bends[i] / steps[i] ** 2
    for i, j in itertools.combinations(bends, 2):
        move = moves[i] + moves[j]
        both = function(point + move) + function(point - move) - 2 * value
        curve[..., i, j] = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
        curve[..., j, i] = curve[..., i, j]
    return Expansion(point, value, slope, curve)


def with_slope(slope: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Expansion:
    """The function that is zero at the point, and has this slope."""
    at = slope(point)
    curve = np.zeros((len(point), len(point)))
    for i in np.flatnonzero(steps):
        curve[i] = (slope(point + np.diag(steps)[i]) - at) / steps[i]
    return Expansion(point, np.zeros(()), at, (curve + curve.T) / 2)
