"""Panels in which dependence, or something else, changes. Drawn with plain NumPy."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Design:
    """y = rho W y + level + slope x + unit effects + factors + errors.

    A tuple (before, after, share) changes after that share of the periods.
    """

    periods: int = 60
    rho: object = 0.4
    slope: object = 1.0
    level: object = 1.0
    scale: object = 1.0  # of the errors
    local_scale: object = 1.0  # of the first third of the units' errors
    factor_scales: tuple = ()
    smooth_loadings: float = 0.0  # their spatial dependence
    x_dependence: float = 0.0
    x_factor: float = 0.0  # how much the factors move x
    x_mean: float = 0.0
    error_dependence: object = 0.0
    serial: float = 0.0  # of the errors, the factors and x
    dof: float | None = None
    effects: float = 1.0  # their standard deviation

    def path(self, value):
        if not isinstance(value, tuple):
            return np.full((self.periods, 1), float(value))
        before, after, share = value
        return np.where(
            np.arange(self.periods)[:, None] < round(share * self.periods), before, after
        )

    def draw(self, matrix, seed):
        """The columns y and x [T, n]."""
        rng = np.random.default_rng([seed, 13])
        n = len(matrix)

        def series(width, dof=None):
            shape = self.periods + 20, width
            values = rng.normal(size=shape) if dof is None else rng.standard_t(dof, shape)
            for t in range(1, len(values)):
                values[t] = self.serial * values[t - 1] + np.sqrt(1 - self.serial**2) * values[t]
            return values[20:]

        def spread(strength, values):
            result = np.array(values)
            for value in set(strength.ravel()) - {0.0}:
                rows = strength.ravel() == value
                result[rows] = np.linalg.solve(np.eye(n) - value * matrix, values[rows].T).T
            return result

        common = np.zeros((self.periods, n))
        for scale in self.factor_scales:
            loadings = spread(np.array([self.smooth_loadings]), rng.normal(0, 0.5, (1, n)))
            common += self.path(scale) * series(1) * (1 + loadings)
        x = self.x_mean + spread(self.path(self.x_dependence), series(n)) + self.x_factor * common
        errors = self.path(self.scale) * series(n, self.dof)
        errors[:, : n // 3] *= self.path(self.local_scale)
        mean = self.path(self.level) + self.path(self.slope) * x + rng.normal(0, self.effects, n)
        shocks = mean + common + spread(self.path(self.error_dependence), errors)
        return {"y": spread(self.path(self.rho), shocks), "x": x}
