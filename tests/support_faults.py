"""Panels drawn with plain NumPy from a right model, or with one named fault."""

import warnings

import numpy as np
from support import dense, long_table, panel

import jaxspat as js


def _spread(matrix, rho):
    return np.linalg.inv(np.eye(len(matrix)) - rho * matrix)


def faulty_table(weights, periods, seed, *faults):
    """y = 0.4 W y + x + unit effects + e, where x is spatially correlated, but for the faults."""
    rng = np.random.default_rng(seed)
    matrix = dense(weights)
    n = weights.n
    late = (np.arange(periods) >= periods // 2)[:, None]
    x = rng.normal(size=(periods, n)) @ _spread(matrix, 0.6).T
    errors = rng.standard_t(4, x.shape) if "heavy tails" in faults else rng.normal(size=x.shape)
    effects = rng.normal(size=n) * ("no effects" not in faults)
    factor = np.outer(rng.normal(size=periods), rng.normal(1, 0.5, n))
    shocks = np.zeros(x.shape)
    if "unequal variances" in faults:
        errors *= np.exp(0.5 * rng.normal(size=n))
    if "biasing variances" in faults:
        returning = (matrix * matrix.T).sum(axis=1)
        errors *= (returning / returning.mean()) ** 2
    if "changing variance" in faults:
        errors *= 1 + late
    if "serial errors" in faults:
        for t in range(1, periods):
            errors[t] += 0.5 * errors[t - 1]
    if "spatial errors" in faults:
        errors = errors @ _spread(matrix, 0.5).T
    if "factor in x" in faults:
        x += factor
    if "factor" in faults or "factor in x" in faults:
        shocks += factor
    if "time effects" in faults:
        shocks += rng.normal(size=(periods, 1))
    if "correlated effects" in faults:
        x += effects
    if "level" in faults:
        shocks += 0.5 * late
    if "slope" in faults:
        shocks += 0.3 * late * x
    if "durbin" in faults:
        shocks += 0.5 * x @ matrix.T
    shocks += x + effects + errors
    spread = _spread(matrix, 0.4)
    y = shocks @ spread.T
    for t in range(1, periods if "dynamic" in faults else 0):
        y[t] += 0.4 * spread @ y[t - 1]
    if "wild y" in faults:
        y[periods // 2, 3] = 61.7
    if "wild x" in faults:
        x[periods // 2, 3] = 61.7
    return long_table(weights, y=y, x=x)


def warnings_of(table, weights, fit=None, **model):
    """The fit's warnings about its assumptions, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        panel(table, weights, **model).fit(**fit or {})
    return " ".join(str(w.message) for w in caught if w.category is js.InferenceWarning)
