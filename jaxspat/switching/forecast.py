"""Forecasts of the switching model, and its filter on new data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_count, check_levels
from jaxspat.errors import InferenceWarning, warn
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, in_float64
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing, show
from jaxspat.results.outcome import Outcome, attributes
from jaxspat.results.summary import Summary
from jaxspat.switching import simulation

LEVELS = (0.01, 0.05)


@dataclass(frozen=True, repr=False)
class Forecast:
    """Forecasts by step ahead, with the parameters taken as known.

    `probabilities` has a column for each regime, and the others for each unit. `volatility` is the
    predicted standard deviation of that period's return. `lower` and `upper` bound the volatility
    that will hold, given the regime and the period before. `var` is indexed by level and step,
    and is a return, so a loss is negative.
    """

    probabilities: pd.DataFrame
    volatility: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    var: pd.DataFrame
    notes: list[str]
    _facts: dict[str, Any]

    def summary(self) -> Summary:
        """The next period for each unit, and the regimes at each step."""
        first = {name: getattr(self, name).iloc[0] for name in ("volatility", "lower", "upper")}
        first |= {f"var_{level:g}": row for level, row in self.var.xs(1, level="step").iterrows()}
        tables = {
            "One step ahead": pd.DataFrame(first),
            "Regime probabilities, by step": self.probabilities.add_prefix("regime "),
        }
        return Summary("Volatility forecast", self._facts, tables, self.notes)

    def plot(self, unit: Any = None, ax: Any = None) -> Any:
        """A unit's volatility with its interval. The default is the mean over the units."""
        from jaxspat.switching import plots

        return plots.fan(self, unit, ax)

    def outcome(self) -> Outcome:
        """The forecast's part of a run's output."""
        names = "probabilities", "volatility", "lower", "upper", "var"
        chances = self.probabilities.iloc[0]
        return Outcome(
            finding=f"In the next period, regime {chances.idxmax()} has a probability of {chances.max():.2f}.",
            summaries=[self.summary()],
            values=attributes(self, *names),
            tables=attributes(self, *names),
            plots=[self.plot],
        )

    def __repr__(self) -> str:
        return f"<Volatility forecast, {len(self.volatility)} steps. See summary().>"


@dataclass(frozen=True, repr=False)
class Filtered:
    """A fitted model run over new periods.

    `predicted` and `volatility` use the periods before each, and `filtered` that period too.
    `loglik` is the predictive log-likelihood of the new periods.
    """

    predicted: pd.DataFrame
    filtered: pd.DataFrame
    volatility: pd.DataFrame
    loglik: float
    notes: list[str]
    _fit: Any
    _returns: pd.DataFrame
    _last: Array

    def forecast(self, horizon: int = 10, **options: Any) -> Forecast:
        """As the fit's `forecast`, from the last new period."""
        return forecast(self._fit, self._last, self.filtered.iloc[-1], horizon, **options)

    def plot(self, ax: Any = None) -> Any:
        """The filtered probabilities over the returns."""
        from jaxspat.switching import plots

        return plots.regimes(self.filtered, self._returns, "Filtered", ax)

    def __repr__(self) -> str:
        return f"<Filter over {len(self.filtered):,} new periods. See filtered and volatility.>"


def infinite_notes(volatility: pd.DataFrame) -> list[str]:
    """Warn where the fitted tails are too heavy for a variance."""
    units = volatility.columns[~np.isfinite(volatility).all()]
    message = (
        f"At these estimates the returns of {listing(units)} have no finite variance. Use the VaR,"
        " or errors='quasi'."
    )
    return [warn(message, InferenceWarning)] if len(units) else []


@in_float64
def forecast(
    fit: Any,
    z: Array,
    filtered: pd.Series,
    horizon: int,
    *,
    levels: Iterable[float] = LEVELS,
    interval: float = 0.9,
    paths: int = 10_000,
    seed: int = 0,
) -> Forecast:
    """Look ahead from one period's z and filtered probabilities."""
    check_count("horizon", horizon)
    check_count("paths", paths, 100)
    check_between("interval", interval, 0, 1)
    wanted, units = check_levels(levels), fit.model._returns.units
    check_memory(20.0 * paths * len(units), f"Forecasting with {paths:,} paths", "Lower paths.")
    tails = 0.5 + np.array([-0.5, 0.5]) * interval, 1 - 2 * np.array(wanted)
    last = z, filtered.to_numpy()
    found = simulation.look_ahead(random_key(seed), *fit._process, last, tails, horizon, paths)
    mean, bounds, sizes = jax.device_get(found)
    steps, transition = (
        pd.RangeIndex(1, horizon + 1, name="step"),
        np.asarray(fit._process[0]["transition"]),
    )
    chances = [last[1] @ np.linalg.matrix_power(transition, step) for step in steps]
    volatility, lower, upper = (
        pd.DataFrame(v, steps, units) for v in (mean, *bounds.swapaxes(0, 1))
    )
    var = {level: pd.DataFrame(-sizes[:, j], steps, units) for j, level in enumerate(wanted)}
    return Forecast(
        pd.DataFrame(np.array(chances), steps, filtered.index),
        volatility,
        lower,
        upper,
        pd.concat(var, names=["level"]),
        fit.notes + infinite_notes(volatility),
        {
            "From": show(filtered.name),
            "Interval": f"{interval:.0%}",
            "Simulated paths": f"{paths:,}",
        },
    )
