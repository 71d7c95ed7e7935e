"""A small market, and the spillover model written out plainly, one asset at a time."""

import numpy as np
import pandas as pd

import jaxspat as js

N, T = 8, 500
UNITS = [f"s{i}" for i in range(N)]
TRUTH = {
    "alpha": 0.06,
    "gamma": 0.08,
    "delta": np.array([0.04, 0.04]),
    "delta_fall": np.array([0.1, 0.06]),
    "beta": 0.65,
    "kappa": 0.02,
    "mu": 0.01,
}


def _near():
    """Asymmetric and not standardised, with an island."""
    matrix = np.zeros((N, N))
    for i in range(N - 1):
        matrix[i, (i + 1) % N] = 0.3 + 0.1 * i
        matrix[i, (i + 3) % N] = 0.2
    return matrix


MATRICES = [(1 - np.eye(N)) / (N - 1), _near()]
WEIGHTS = {
    name: js.Weights(matrix, UNITS).subset(UNITS[::-1])
    for name, matrix in zip(("market", "near"), MATRICES)
}


def bounded(y, variance):
    """The squares as the level takes them in."""
    squares = y**2 / variance
    return variance * np.array([32 - 256 / x if x > 16 else x for x in squares])


def next_parts(p, fast, level, y, scale, matrices=MATRICES):
    """The recursion. A missing return counts as expected, and its weight goes to the others."""
    seen = np.isfinite(y)
    e = np.where(seen, y**2 / level, fast)
    fall = np.where(seen, e * (y < 0), fast / 2)
    new = np.empty(len(y))
    for i in range(len(y)):
        omega = 1 - p["alpha"] - p["gamma"] / 2 - p["beta"]
        new[i] = omega + p["alpha"] * e[i] + p["gamma"] * fall[i] + p["beta"] * fast[i]
        for matrix, d, f in zip(matrices, np.ravel(p["delta"]), np.ravel(p["delta_fall"])):
            row = matrix[i] * seen
            if row.any():
                mean = row @ (d * e + f * fall) / row.sum()
                new[i] += matrix[i].sum() * (mean - d - f / 2)
    square = np.where(seen, bounded(y, fast * level) / fast, level)
    return new, p["mu"] * scale + p["kappa"] * square + (1 - p["kappa"] - p["mu"]) * level


def plain_variances(p, y, fitted=None, matrices=MATRICES):
    """[T + 1, n]. Past the first `fitted` periods, the scale is the mean square so far."""
    fitted = fitted or len(y)
    fast = np.ones(y.shape[1])
    level = np.nanmean(y[:fitted] ** 2, axis=0)
    rows = [level]
    squares = y**2
    for t in range(len(y)):
        if t >= fitted:
            squares[t] = bounded(y[t], fast * level)
        scale = np.nanmean(squares[: max(fitted, t + 1)], axis=0)
        fast, level = next_parts(p, fast, level, y[t], scale, matrices)
        rows.append(fast * level)
    return np.array(rows)


def market(periods=T, seed=0, params=TRUTH):
    """Returns with one common factor and unequal scales."""
    rng = np.random.default_rng(seed)
    loadings = np.linspace(0.4, 0.8, N)
    errors = loadings * rng.normal(size=(periods, 1))
    errors = errors + np.sqrt(1 - loadings**2) * rng.normal(size=(periods, N))
    fast = np.ones(N)
    level = np.ones(N)
    rows = []
    for z in errors:
        rows.append(np.sqrt(fast * level) * z)
        fast, level = next_parts(params, fast, level, rows[-1], 1.0)
    dates = pd.bdate_range("2020-01-01", periods=periods)
    return pd.DataFrame(np.array(rows) * np.linspace(0.01, 0.03, N), dates, UNITS)


def with_gaps(returns):
    """One asset starts late, one pauses, and one misses odd days."""
    returns = returns.copy()
    returns.iloc[:150, 1] = np.nan
    returns.iloc[200:230, 4] = np.nan
    returns.iloc[7::23, 6] = np.nan
    return returns
