"""The number of common factors."""

import dataclasses

import numpy as np

from jaxspat.panel.estimation import Problem
from jaxspat.panel.setup import Setup, Spec

_MOST = 6
_ROUNDS = 15  # the shocks need not be precise
_SHRINK = 3  # observations' worth of the mean variance in each unit's and each period's own


def choose_factors(setup: Setup) -> int:
    """Add factors while each lowers the criterion IC2 of Bai and Ng (2002).

    It is applied to the shocks of a fit with too many, whose slopes are consistent (Moon and
    Weidner 2015). Noisy units or periods would pass for factors, so each is scaled by what the
    factors so far leave of it. That does not change the true rank.
    """
    periods, n = setup.y.shape
    most = min(_MOST, min(periods, n) // 3)
    if not most:
        return 0
    generous = Problem(dataclasses.replace(setup, factors=most), Spec(lee_yu=True))
    shocks = generous.solve(rounds=_ROUNDS).common
    penalty = (n + periods) / setup.present.sum() * np.log(min(n, periods))
    for count in range(most):
        left, values, right = np.linalg.svd(shocks, full_matrices=False)
        noise = ((left[:, count:] * values[count:]) @ right[count:]) ** 2
        for axis in (0, 1):
            sums = noise.sum(axis, keepdims=True) + _SHRINK * noise.mean()
            variances = sums / (setup.present.sum(axis, keepdims=True) + _SHRINK)
            shocks = shocks / np.sqrt(variances)
            noise = noise / variances
        squares = np.linalg.svd(shocks, compute_uv=False)[count:] ** 2
        if np.log(squares.sum() / squares[1:].sum()) < penalty:
            return count
    return most
