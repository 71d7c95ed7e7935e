"""Panels in which dependence, or something else, changes. Drawn with plain NumPy."""

from dataclasses import dataclass, replace

import numpy as np
from support import dense, long_table, neighbours, panel

import jaxspat as js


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

    def model(self, weights, seed, **options):
        """The model of one sample, whose years start at 1950."""
        table = long_table(weights, **self.draw(dense(weights), seed))
        return panel(table, weights, **({"effects": "unit"} | options))

    def models(self, weights, count, **options):
        """One model, which takes each sample in turn. That spares reading so many tables."""
        model = self.model(weights, 0, **options)
        matrix = dense(weights.subset(model.setup.units))
        for seed in range(count):
            y, x = self.draw(matrix, seed).values()
            regressors = np.dstack([model.setup.x[..., :-1], x])
            model.setup = replace(model.setup, y=y, x=regressors, lags=(y @ matrix.T)[..., None])
            yield model


VARIANTS = (
    "error",
    "error_alone",
    "durbin",
    "dynamic",
    "random",
    "several",
    "by_period",
    "unbalanced",
    "factors",
)
NEAR = neighbours(40, 3, island=True)
OTHER = js.Weights(dense(neighbours(40, 4, seed=5)), NEAR.ids)


def variant(name, before, after, seed):
    """A model of 48 years. Its dependence moves after 1973, as do its slope, level and variance."""
    rng = np.random.default_rng([seed, 15])
    n = NEAR.n
    eye = np.eye(n)
    effects = rng.normal(0, 2, n)
    loadings = rng.normal(1, 1, n)
    columns = {"y": np.zeros((48, n)), "x": rng.normal(size=(48, n))}
    present = np.ones((48, n), dtype=bool)
    if name == "unbalanced":
        present[:15, :6] = present[35:, 30:35] = False
    by_year = {1950 + t: OTHER if name == "by_period" and t % 16 > 9 else NEAR for t in range(48)}
    for t, (x, weights) in enumerate(zip(columns["x"], by_year.values())):
        late = t >= 24
        strength = after if late else before
        matrix = dense(weights) * present[t]
        matrix /= np.maximum(matrix.sum(axis=1, keepdims=True), 1e-9)
        lag = 0 * eye if name == "error_alone" else strength * matrix
        mean = effects + 0.7 * late + (1 + 0.6 * late) * x
        errors = (1 + 0.5 * late) * rng.normal(size=n)
        if name in ("error", "error_alone"):
            errors = np.linalg.solve(eye - (0.4 if name == "error" else strength) * matrix, errors)
        elif name == "durbin":
            mean += (0.5 - 0.8 * late) * matrix @ x
        elif name == "dynamic":
            mean += (0.3 * eye - 0.1 * matrix) @ columns["y"][t - 1]
        elif name == "several":
            lag = lag + 0.2 * dense(OTHER)
        elif name == "factors":
            mean += (2 - 1.5 * late) * rng.normal() * loadings
        columns["y"][t] = np.linalg.solve(eye - lag, mean + errors)
    table = long_table(NEAR, **columns, present=present).query("present")
    weights = {
        "several": {"near": NEAR, "other": OTHER},
        "by_period": js.weights.by_period(by_year),
    }
    options = {
        "error": {"error": True},
        "error_alone": {"error": True, "lag": False},
        "durbin": {"durbin": True},
        "dynamic": {"dynamic": True},
        "random": {"effects": "random"},
        "unbalanced": {"missing": "keep"},
        "factors": {"factors": 1},
    }
    return panel(table, weights.get(name, NEAR), **({"effects": "unit"} | options.get(name, {})))
