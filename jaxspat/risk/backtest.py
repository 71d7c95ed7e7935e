"""Forecasts of value at risk for each day of a sample, from the days before it."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count, check_levels, check_unused
from jaxspat.errors import InputError
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Floats, in_float64
from jaxspat.phrases import show
from jaxspat.risk import baselines, tails
from jaxspat.risk.coverage import Record
from jaxspat.risk.portfolios import Portfolio, held_weights
from jaxspat.risk.protocol import Forecasts, Plan, RiskModel
from jaxspat.risk.result import Backtest, Setup
from jaxspat.risk.trading import stale, warn_of_absent, warn_of_stale
from jaxspat.risk.units import Unit

_SHORTEST = 10  # periods in a window
_DOF = 5.0


def _check_length(returns: Returns, window: int, quantile: str, warm_up: int = 0) -> None:
    needed = window + warm_up + 1
    if len(returns.periods) < needed:
        raise InputError(
            f"window={window} with quantile={quantile!r} needs at least {needed} periods, and there"
            f" are {len(returns.periods)}. Use a longer sample or a shorter window."
        )


def _check_variance(forecasts: Forecasts, last_periods: pd.Index) -> None:
    empty = np.count_nonzero(forecasts.weights, axis=1) == 0
    valid = (np.isfinite(forecasts.variance) & (forecasts.variance > 0)) | empty
    if not valid.all():
        raise InputError(
            f"The covariance is singular in the window up to {show(last_periods[valid.argmin()])}."
            " Look for duplicated series."
        )
    if empty[-1] or empty[:-1].all():
        raise InputError("The portfolio's assets have no returns to forecast. Hold others.")


def _warn_of_idle(returns: Returns, plan: Plan, tomorrow: Floats, known: list[str]) -> list[str]:
    """Name the portfolio's assets that do not trade, unless the `known` notes have."""
    y = np.asarray(returns.values)
    notes = []
    if plan.held is not None:
        notes += warn_of_absent(y, returns.units, plan.held, plan.window + 1)
    if tomorrow[stale(y)[-1]].any():
        notes += warn_of_stale(y, returns.units)
    return [note for note in notes if note not in known]


def _filtered(z: Floats, past: Floats | None, levels: Floats) -> tails.Tail:
    """The tail of each day's standardised return, from those before it."""
    memory = tails.MEMORY if past is None else tails.LONG_MEMORY
    if levels.min() < 1 / memory:
        raise InputError(
            f"Filtered quantiles come from {memory} days, so levels must be at least {1 / memory}."
            " Use quantile='t'."
        )
    if past is None:
        return tails.filtered_tail(z, levels)
    first = max(len(past), math.ceil(1 / levels.min()))
    if first >= len(past) + len(z):
        raise InputError(
            f"Filtered quantiles at level {levels.min():g} need over {first} returns of the "
            "portfolio. Use a longer sample, or quantile='t'."
        )
    return tails.historical_tail(np.append(past, z), levels, first, memory)


def _tail(
    quantile: str, dof: float, levels: Floats, z: Floats, past: Floats | None
) -> tuple[tails.Tail, int]:
    """The tail of the standardised returns z, and how many first days it has no value for."""
    if quantile == "filtered":
        tail = _filtered(z, past, levels)
        return tail, len(z) + 1 - len(tail.quantile)
    if quantile == "t":
        return tails.student_tail(levels, dof), 0
    return tails.normal_tail(levels), 0


@in_float64
def backtest_var(
    model: RiskModel,
    window: int = 100,
    levels: Iterable[float] = (0.01, 0.05),
    covariance: Literal["spatial", "sample", "factor"] = "spatial",
    breaks: bool = False,
    quantile: Literal["normal", "t", "filtered"] = "normal",
    *,
    portfolio: Portfolio | None = None,
    dof: float = _DOF,
    refit: int | None = None,
    percent: bool | None = None,
) -> Backtest:
    """Forecast each day's VaR and expected shortfall from the days before it, and test them.

    Parameters
    ----------
    model : MultiSAR or SpilloverGARCH
        It holds the whole sample.
    window : int
        A `MultiSAR` is fitted to the last `window` days for each forecast. A `SpilloverGARCH` is
        first fitted to that many, and later to all the past. Give it 250 or more, or it warns.
    levels : iterable of float
        Tail probabilities.
    covariance : {"spatial", "sample", "factor"}
        The model's own, or that of the last `window` days: plain, or with one factor.
    breaks : bool
        For a `MultiSAR`, drop the days before a break that CUSUM finds in the window.
    quantile : {"normal", "t", "filtered"}
        The law of the portfolio's standardised return. "filtered" takes it from the past, and is
        the one to use on real returns, whose tails are heavier than normal.
    portfolio : dict, pandas.Series or sequence, optional
        Fixed weights by unit. The default is each day's minimum-variance portfolio.
    dof : float
        The degrees of freedom of `quantile="t"`.
    refit : int, optional
        The days between the fits of a `SpilloverGARCH`. The default is 250, or a shorter `window`.
    percent : bool, optional
        Whether the returns are in percent (True) or fractions (False). This is known for what
        `log_returns` gave. Summaries and plots show risk in percent only if it is known.

    Returns
    -------
    Backtest
    """
    if not isinstance(model, RiskModel):
        kind = type(model).__name__
        raise InputError(f"backtest_var takes a MultiSAR or a SpilloverGARCH model, not a {kind}.")
    check_count("window", window, _SHORTEST)
    check_choice("covariance", covariance, ("spatial", "sample", "factor"))
    check_choice("quantile", quantile, ("normal", "t", "filtered"))
    check_between("dof", dof, 2, math.inf)
    check_unused("dof", dof != _DOF and quantile != "t", "to quantile='t'")
    check_choice("percent", percent, (None, True, False))
    if refit is not None:
        check_count("refit", refit)
    wanted = np.array(check_levels(levels))

    forecaster = model.forecaster()
    returns = forecaster.returns
    _check_length(returns, window, quantile)
    baselines.check_movement(returns, window)
    held = None if portfolio is None else held_weights(portfolio, returns.units)
    plan = Plan(window=window, refit=refit, breaks=breaks, held=held)
    if covariance == "spatial":
        forecasts = forecaster.forecast(plan)
    else:
        forecasts = baselines.moving_window(returns, plan, covariance)
    _check_variance(forecasts, returns.periods[window - 1 :])

    rows = np.flatnonzero(forecasts.weights.any(axis=1))  # days that hold anything, and tomorrow
    assets = returns.values[window + rows[:-1]]
    realised = np.nansum(forecasts.weights[rows[:-1]] * assets, axis=1)
    volatility = np.sqrt(forecasts.variance[rows])
    z = realised / volatility[:-1]
    if quantile == "filtered" and forecasts.past is None:
        _check_length(returns, window, quantile, tails.WARM_UP)
    tail, skipped = _tail(quantile, dof, wanted, z, forecasts.past)
    var = volatility[skipped:, None] * tail.quantile
    shortfall = volatility[skipped:, None] * tail.shortfall
    record = Record(realised[skipped:], var[:-1], shortfall[:-1], wanted)
    coverage = record.coverage()
    doubts = record.doubts(
        quantile, None if forecasts.past is None else np.append(forecasts.past, z)
    )
    idle = _warn_of_idle(returns, plan, forecasts.weights[-1], model.notes)

    rows = rows[skipped:-1]
    days = returns.periods[window + rows]
    columns = {"return": record.returns, "volatility": volatility[skipped:-1], **record.columns()}
    columns |= {name: values[rows] for name, values in forecasts.columns.items()}
    setup = Setup(
        assets=pd.DataFrame(assets[skipped:], days, returns.units),
        last=show(returns.periods[-1]),
        least_variance=held is None,
        unit=Unit(percent_factor(None, percent) or forecaster.percent).of_portfolio(held),
        facts={
            "Covariance": forecasts.method,
            "Quantiles": f"t ({dof:g} degrees of freedom)" if quantile == "t" else quantile,
            "Portfolio": "minimum variance" if held is None else "given weights",
            "Days forecast": f"{show(days[0])} to {show(days[-1])}",
        },
    )
    return Backtest(
        forecasts=pd.DataFrame(columns, days),
        coverage=coverage,
        tomorrow=pd.DataFrame({"var": var[-1], "es": shortfall[-1]}, coverage.index),
        portfolio=pd.DataFrame(forecasts.weights[rows], days, returns.units),
        next_portfolio=pd.Series(forecasts.weights[-1], returns.units, name="weight"),
        notes=[*model.notes, *forecasts.notes, *idle, *doubts],
        setup=setup,
    )
