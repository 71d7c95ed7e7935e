"""Forecasts of value at risk for each day of a sample, from the days before it."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count, check_levels, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Floats, in_float64
from jaxspat.phrases import listing, show
from jaxspat.risk import baselines, scores, tails
from jaxspat.risk.portfolios import Portfolio, held_weights
from jaxspat.risk.protocol import Forecasts, Plan, RiskModel
from jaxspat.risk.record import Backtest, Setup
from jaxspat.risk.units import Unit

_SHORTEST = 10  # periods in a window
_DOF = 5.0
_ALARM = 0.01  # the p-value below which a test draws a warning


def _check_length(returns: Returns, window: int, quantile: str, warm_up: int = 0) -> None:
    needed = window + warm_up + 1
    if len(returns.periods) < needed:
        raise InputError(
            f"window={window} with quantile={quantile!r} needs at least {needed} periods, and there"
            f" are {len(returns.periods)}. Use a longer sample or a shorter window."
        )


def _check_variance(forecasts: Forecasts, last_periods: pd.Index) -> None:
    empty = ~forecasts.weights.any(axis=1)
    valid = (np.isfinite(forecasts.variance) & (forecasts.variance > 0)) | empty
    if not valid.all():
        raise InputError(
            f"The covariance is singular in the window up to {show(last_periods[valid.argmin()])}."
            " Look for duplicated series."
        )
    if empty[-1] or empty[:-1].all():
        raise InputError("The portfolio's assets have no returns to forecast. Hold others.")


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


def _coverage(table: pd.DataFrame, levels: pd.Index) -> pd.DataFrame:
    returns = table["return"].to_numpy()
    rows = []
    for level in levels:
        hits = table[f"violation_{level:g}"].to_numpy()
        shortfall = table[f"es_{level:g}"].to_numpy()
        rows.append(
            {
                "days": len(hits),
                "violations": hits.sum(),
                "rate": hits.mean(),
                "kupiec_p": scores.kupiec(hits, level),
                "christoffersen_p": scores.christoffersen(hits),
                "es_p": scores.shortfall_test(returns[hits], shortfall[hits]),
                "pinball": scores.pinball(
                    returns, table[f"var_{level:g}"].to_numpy(), level
                ).mean(),
                "traffic_light": scores.traffic_light(hits, level),
            }
        )
    return pd.DataFrame(rows, levels)


def _doubts(table: pd.DataFrame, coverage: pd.DataFrame, quantile: str, moving: bool) -> list[str]:
    """Warn of each test that the forecasts fail. A `moving` variance follows the market."""
    other_tail = "" if quantile == "filtered" else " Try quantile='filtered'."
    other_model = "" if moving else " SpilloverGARCH follows changes in volatility faster."
    repeats = [
        scores.repeats_exceed_chance(table[f"violation_{level:g}"].to_numpy())
        for level in coverage.index
    ]
    failures = {
        "Kupiec's test rejects the VaR at level {}, so do not rely on it." + other_tail: (
            coverage["kupiec_p"] < _ALARM
        ),
        "The violations at level {} cluster, so the VaR is too small after a bad day."
        + other_model: (coverage["christoffersen_p"] < _ALARM) & np.array(repeats),
        "The losses beyond the VaR at level {} exceed the expected shortfall." + other_tail: (
            coverage["es_p"] < _ALARM
        ),
    }
    return [
        warn(message.format(listing(f"{x:g}" for x in coverage.index[failed])), InferenceWarning)
        for message, failed in failures.items()
        if failed.any()
    ]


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
        first fitted to that many, and later to all the past.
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
    index = pd.Index(check_levels(levels), name="level")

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

    rows = np.flatnonzero(
        forecasts.weights.any(axis=1)
    )  # the days that hold anything, and tomorrow
    volatility = np.sqrt(forecasts.variance[rows])
    realised = np.nansum(forecasts.weights[rows[:-1]] * returns.values[window + rows[:-1]], axis=1)
    law: str = quantile
    if quantile == "filtered":
        if forecasts.past is None:
            _check_length(returns, window, quantile, tails.WARM_UP)
        tail = _filtered(realised / volatility[:-1], forecasts.past, index.to_numpy())
        skipped = len(rows) - len(tail.quantile)
        rows = rows[skipped:]
        volatility = volatility[skipped:]
        realised = realised[skipped:]
    elif quantile == "t":
        tail = tails.student_tail(index.to_numpy(), dof)
        law = f"t ({dof:g} degrees of freedom)"
    else:
        tail = tails.normal_tail(index.to_numpy())
    var = volatility[:, None] * tail.quantile
    shortfall = volatility[:, None] * tail.shortfall

    days = returns.periods[window + rows[:-1]]
    columns = {"return": realised, "volatility": volatility[:-1]}
    for j, level in enumerate(index):
        columns[f"var_{level:g}"] = var[:-1, j]
        columns[f"es_{level:g}"] = shortfall[:-1, j]
        columns[f"violation_{level:g}"] = realised < var[:-1, j]
    columns |= {name: values[rows[:-1]] for name, values in forecasts.columns.items()}
    table = pd.DataFrame(columns, days)
    coverage = _coverage(table, index)
    doubts = _doubts(table, coverage, quantile, moving=forecasts.past is not None)
    setup = Setup(
        assets=pd.DataFrame(returns.values[window + rows[:-1]], days, returns.units),
        least_variance=held is None,
        unit=Unit(percent_factor(None, percent) or forecaster.percent),
        facts={
            "Covariance": forecasts.method,
            "Quantiles": law,
            "Portfolio": "minimum variance" if held is None else "given weights",
            "Days forecast": f"{show(days[0])} to {show(days[-1])}",
        },
    )
    return Backtest(
        forecasts=table,
        coverage=coverage,
        tomorrow=pd.DataFrame({"var": var[-1], "es": shortfall[-1]}, index),
        portfolio=pd.DataFrame(forecasts.weights[rows[:-1]], days, returns.units),
        next_portfolio=pd.Series(forecasts.weights[-1], returns.units, name="weight"),
        notes=[*model.notes, *forecasts.notes, *doubts],
        setup=setup,
    )
