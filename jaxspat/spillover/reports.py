"""Forecasts of volatility and of a portfolio's risk, as results."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from jaxspat.phrases import counted, show
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary
from jaxspat.risk.units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Forecast:
    """Each asset's volatility by step ahead, in the unit of the returns.

    Attributes
    ----------
    volatility : pandas.DataFrame
        The predicted standard deviation of that period's return.
    lower, upper : pandas.DataFrame
        Bounds on the volatility that will hold by then. The first step's is known.
    notes : list of str
    """

    volatility: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    notes: list[str]
    _unit: Unit
    _facts: Mapping[str, str]

    def summary(self) -> Summary:
        """Gather the first step and the last, for each asset.

        Returns
        -------
        Summary
        """
        columns = {f"step {step}": row for step, row in self.volatility.iloc[[0, -1]].iterrows()}
        columns |= {"lower": self.lower.iloc[-1], "upper": self.upper.iloc[-1]}
        tables = {f"Volatility, {self._unit.name}": self._unit.factor * pd.DataFrame(columns)}
        return Summary("Volatility forecast", self._facts, tables, self.notes)

    def plot(self, unit: Hashable = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the volatility with its interval.

        Parameters
        ----------
        unit : label, optional
            One asset. The default is the mean over all.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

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
        means = self.volatility.mean(axis=1)
        ahead = counted(len(means), "period")
        tables = {"volatility": self.volatility, "lower": self.lower, "upper": self.upper}
        first = self._unit.quote(means.iloc[0])
        return Outcome(
            finding=f"The assets' mean volatility next period is {first}.",
            details=[f"It is expected to be {self._unit.quote(means.iloc[-1])} in {ahead}."],
            summaries=[self.summary()],
            values=dict(tables),
            tables=tables,
            plots=[self.plot],
        )

    def __repr__(self) -> str:
        return f"<Volatility forecast, {counted(len(self.volatility), 'step')}. See summary().>"


@dataclass(frozen=True, repr=False)
class Risk:
    """A portfolio's risk. Its figures are returns in the unit of the data, so a loss is negative.

    Attributes
    ----------
    table : pandas.DataFrame
        By horizon and level: the `volatility`, `var` and `es` of the return over the horizon.
    contributions : pandas.DataFrame
        By horizon, level and unit: each asset's part of these three, and its `share` of them.
    weights : pandas.Series
        The portfolio.
    notes : list of str
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    weights: pd.Series
    notes: list[str]
    _unit: Unit
    _facts: Mapping[str, str]

    def _assets(self) -> pd.DataFrame:
        """The weights, and the shares of the risk at the shortest horizon."""
        shares = self.contributions["share"].to_numpy()[: len(self.weights)]
        return pd.DataFrame({"weight": self.weights, "share": shares})

    def summary(self) -> Summary:
        """Gather the risk at each horizon, and each asset's share of it.

        Returns
        -------
        Summary
        """
        assets = self._assets()[self.weights != 0].sort_values("share", ascending=False)
        tables = {
            f"Risk by horizon and level, {self._unit.name}": self._unit.factor * self.table,
            "Weights, and shares of the risk": assets,
        }
        return Summary("Portfolio risk", self._facts, tables, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the assets' weights beside their shares of the risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.spillover import plots

        return plots.contributions(self._assets(), self._headline(0), ax)

    def _headline(self, row: int) -> str:
        horizon, level = self.table.index[row]
        loss = self._unit.quote(-self.table["var"].iloc[row])
        return f"The {100 * level:g}% VaR over {counted(horizon, 'period')} is a loss of {loss}"

    def outcome(self) -> Outcome:
        """The risk's part of a run's output."""
        shortfall = self._unit.quote(-self.table["es"].iloc[0])
        shares = self._assets()["share"]
        return Outcome(
            finding=f"{self._headline(0)}.",
            details=[
                f"Beyond it, the expected loss is {shortfall}.",
                f"The portfolio has {self._facts['Portfolio']}.",
                f"{show(shares.idxmax())} bears the largest share of the risk, {shares.max():.0%}.",
            ],
            summaries=[self.summary()],
            values=attributes(self, "table", "weights"),
            tables={
                "risk": self.table,
                "contributions": self.contributions,
                "weights": self.weights.to_frame(),
            },
            plots=[self.plot],
            rank=Rank.FORECAST,
        )

    def __repr__(self) -> str:
        return f"<Portfolio risk. {self._headline(0)}. See summary().>"
