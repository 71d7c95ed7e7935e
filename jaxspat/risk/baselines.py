"""Forecasts from a moving window that need no model, for a model to be judged against."""

import numpy as np

from jaxspat.checks import check_unused
from jaxspat.errors import InputError
from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Floats
from jaxspat.phrases import subject
from jaxspat.risk.portfolios import least_variance
from jaxspat.risk.protocol import Forecasts, Plan


def check_movement(returns: Returns, window: int) -> None:
    """Refuse assets whose return is zero for a whole window."""
    moves = np.cumsum(np.vstack([np.zeros(len(returns.units)), returns.values != 0]), axis=0)
    still = (moves[window:] == moves[:-window]).any(axis=0)
    if still.any():
        raise InputError(
            f"{subject(returns.units[still], 'does', 'do')} not move for a whole window of {window}"
            " periods. Such assets would look riskless. Drop them, or use a longer window."
        )


def _one_factor(sample: Floats) -> Floats:
    """The covariance under one factor, the mean of all returns."""
    common = np.outer(sample.mean(axis=1), sample.mean(axis=1)) / sample.mean()
    return common + np.diag(np.diag(sample - common))


def moving_window(returns: Returns, plan: Plan, kind: str) -> Forecasts:
    """Forecasts from each window's "sample" covariance, or from its one "factor"."""
    check_unused("breaks=True", plan.breaks, "to covariance='spatial'")
    check_unused("refit", plan.refit is not None, "to a SpilloverGARCH's own covariance")
    values = np.asarray(returns.values)
    n = values.shape[1]
    if np.isnan(values).any():
        raise InputError(
            f"covariance={kind!r} needs returns without gaps. Build the model with "
            "missing='drop_units' or missing='drop_periods'."
        )
    if kind == "sample" and plan.held is None and plan.window <= n:
        raise InputError(
            f"The sample covariance of {n} units needs a window of at least {n + 1} periods to be "
            "inverted. Use a longer one, or another covariance."
        )
    weights = np.empty((len(values) - plan.window + 1, n))
    variance = np.empty(len(weights))
    for i in range(len(weights)):
        matrix = np.cov(values[i : i + plan.window], rowvar=False)
        if kind == "factor":
            matrix = _one_factor(matrix)
        weights[i] = least_variance(matrix) if plan.held is None else plan.held
        variance[i] = weights[i] @ matrix @ weights[i]
    return Forecasts(weights, variance, method=f"{kind}, from {plan.window} days")
