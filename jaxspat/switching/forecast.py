"""Forecasts of the switching model, and its filter on new data."""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_count, check_levels
from jaxspat.errors import InferenceWarning, warn
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing, show
from jaxspat.results.outcome import Outcome, attributes
from jaxspat.results.summary import Summary
from jaxspat.risk.units import Unit
from jaxspat.switching.process import Process
from jaxspat.switching.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVELS = (0.01, 0.05)


@dataclass(frozen=True, repr=False)
class Forecast:
    """Forecasts by step ahead, with the parameters taken as known.

    Attributes
    ----------
    probabilities : pandas.DataFrame
        With a column for each regime. The other tables have one for each unit, and are in the unit
        of the returns.
    volatility : pandas.DataFrame
        The predicted standard deviation of that period's return.
    lower, upper : pandas.DataFrame
        Bounds on the volatility that will hold, given the regime and the period before.
    var : pandas.DataFrame
        The value at risk, by level and step. It is a return, so a loss is negative.
    notes : list of str
    """

    probabilities: pd.DataFrame
    volatility: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    var: pd.DataFrame
    notes: list[str]
    _facts: dict[str, str]
    _unit: Unit

    def summary(self) -> Summary:
        """Gather the next period for each unit, and the regimes at each step.

        Returns
        -------
        Summary
        """
        first = {name: getattr(self, name).iloc[0] for name in ("volatility", "lower", "upper")}
        first |= {f"var_{level:g}": row for level, row in self.var.xs(1, level="step").iterrows()}
        tables = {
            f"One step ahead, {self._unit.name}": self._unit.factor * pd.DataFrame(first),
            "Regime probabilities, by step": self.probabilities.add_prefix("regime "),
        }
        return Summary("Volatility forecast", self._facts, tables, self.notes)

    def plot(self, unit: Hashable = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the volatility with its interval.

        Parameters
        ----------
        unit : label, optional
            The default is the mean over the units.
        ax : matplotlib.axes.Axes, optional
            To draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.risk import plots

        tables = self.volatility, self.lower, self.upper
        interval = self._facts["Interval"]
        return plots.fan(*tables, interval=interval, asset=unit, unit=self._unit, ax=ax)

    def outcome(self) -> Outcome:
        """The forecast's part of a run's output."""
        names = "probabilities", "volatility", "lower", "upper", "var"
        chances = self.probabilities.iloc[0]
        typical = self._unit.quote(self.volatility.iloc[0].median())
        likeliest = f"Regime {chances.idxmax()} then has a probability of {chances.max():.2f}."
        return Outcome(
            finding=f"In the next period, the median unit's volatility is {typical}.",
            details=[likeliest] if len(chances) > 1 else [],
            summaries=[self.summary()],
            values=attributes(self, *names),
            tables={name: getattr(self, name) for name in names},
            plots=[self.plot],
        )

    def __repr__(self) -> str:
        return f"<Volatility forecast, {len(self.volatility)} steps. See summary().>"


def infinite_notes(volatility: pd.DataFrame) -> list[str]:
    """Warn where the fitted tails are too heavy for a variance."""
    units = volatility.columns[~np.isfinite(volatility).all()]
    message = (
        f"At these estimates the returns of {listing(units)} have no finite variance. Use the VaR,"
        " or errors='quasi'."
    )
    return [warn(message, InferenceWarning)] if len(units) else []


@dataclass(frozen=True)
class Origin:
    """The period that a forecast starts from: its z, and the regimes' filtered probabilities."""

    setup: Setup
    process: Process
    z: Floats
    filtered: pd.Series
    notes: list[str]

    def forecast(
        self,
        horizon: int,
        *,
        levels: Iterable[float] = LEVELS,
        interval: float = 0.9,
        paths: int = 10_000,
        seed: int = 0,
    ) -> Forecast:
        """See `SwitchingFit.forecast`."""
        check_count("horizon", horizon)
        check_count("paths", paths, 100)
        check_count("seed", seed, 0)
        check_between("interval", interval, 0, 1)
        wanted = check_levels(levels)
        units = self.setup.returns.units
        check_memory(20.0 * paths * len(units), f"Forecasting with {paths:,} paths", "Lower paths.")
        now = self.filtered.to_numpy()
        future = self.process.future(np.random.default_rng(seed), self.z, now, paths)
        band = 0.5 - interval / 2, 0.5 + interval / 2
        tails = 1 - 2 * np.array(wanted)  # of y^2, since the returns are symmetric
        rows = []
        for step in itertools.islice(future, horizon):
            bounds = np.quantile(step.given_past, band, axis=0, method="nearest")
            rows.append([step.variance, *bounds, *np.quantile(step.squares, tails, axis=0)])
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        volatility, lower, upper, *sizes = (
            pd.DataFrame(table, steps, units) for table in np.sqrt(rows).swapaxes(0, 1)
        )
        chances = [now @ np.linalg.matrix_power(self.process.transition, step) for step in steps]
        return Forecast(
            probabilities=pd.DataFrame(np.array(chances), steps, self.filtered.index),
            volatility=volatility,
            lower=lower,
            upper=upper,
            var=-pd.concat(dict(zip(wanted, sizes)), names=["level"]),
            notes=self.notes + infinite_notes(volatility),
            _facts={
                "From": show(self.filtered.name),
                "Interval": f"{interval:.0%}",
                "Simulated paths": f"{paths:,}",
            },
            _unit=self.setup.unit,
        )


@dataclass(frozen=True, repr=False)
class Filtered:
    """A fitted model run over new periods.

    Attributes
    ----------
    predicted, filtered : pandas.DataFrame
        The regimes' probabilities, given the periods before each, and given that period too.
    volatility : pandas.DataFrame
        Each return's standard deviation, given the periods before it.
    loglik : float
        The predictive log-likelihood of the new periods.
    notes : list of str
    """

    predicted: pd.DataFrame
    filtered: pd.DataFrame
    volatility: pd.DataFrame
    loglik: float
    notes: list[str]
    _returns: pd.DataFrame
    _origin: Origin

    def forecast(self, horizon: int = 10, **options: Any) -> Forecast:
        """Forecast from the last new period.

        Parameters
        ----------
        horizon, **options
            As for the fit's `forecast`.

        Returns
        -------
        Forecast
        """
        return self._origin.forecast(horizon, **options)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the filtered probabilities over the returns.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            To draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.switching import plots

        return plots.regimes(self.filtered, self._returns, "Filtered", self._origin.setup.unit, ax)

    def __repr__(self) -> str:
        return f"<Filter over {len(self.filtered):,} new periods. See filtered and volatility.>"
