"""The local power of the CUSUM test (Wied 2013, corollary 2)."""

import math

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.laws import bridge_critical

GRID = (np.arange(250) + 0.5) / 250  # the shares of the sample at which a path of rho is read
_DRAWS = 8000
_OVERSHOOT = 0.5826  # how far a path peaks above its grid values, per root of the step (Siegmund)


class PowerCurve:
    """The limit of the power against multiples of one path of rho, by seeded simulation.

    `path` [len(GRID), k] holds rho, and `sigma` the covariance of root T times its estimate.
    """

    def __init__(self, path: Floats, sigma: Floats, level: float) -> None:
        steps, k = path.shape
        drift = np.cumsum(path - path.mean(axis=0), axis=0) / steps
        drift = np.linalg.solve(np.linalg.cholesky(sigma), drift.T).T
        noise = np.random.default_rng(0).normal(size=(_DRAWS, steps, k)) / math.sqrt(steps)
        bridges = np.cumsum(noise - noise.mean(axis=1, keepdims=True), axis=1)
        self._noise = (bridges**2).sum(-1)
        self._cross = 2 * (bridges * drift).sum(-1)
        self._drift = (drift**2).sum(-1)
        self._limit = (math.sqrt(bridge_critical(level, k)) - _OVERSHOOT / math.sqrt(steps)) ** 2

    def __call__(self, scale: float) -> float:
        """The power when the path is multiplied by `scale`, which is root T for the path itself."""
        paths = self._noise + scale * self._cross + scale**2 * self._drift
        return float((paths.max(axis=1) > self._limit).mean())

    def scale_for(self, power: float) -> float:
        """The inverse of the call."""
        from scipy.optimize import brentq

        reach = (math.sqrt(self._limit) + 5) / math.sqrt(self._drift.max())
        return 0.0 if self(0) >= power else brentq(lambda s: self(s) - power, 0, reach, rtol=1e-4)


def step(change: Floats, at: float) -> Floats:
    """The path of a jump by `change` after the share `at` of the sample."""
    return np.outer(at < GRID, change)
