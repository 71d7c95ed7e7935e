"""The result of a backtest."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.results.formats import p_phrase
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary
from jaxspat.risk.comparison import Entry, side_by_side
from jaxspat.risk.units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MORE = ["es_p", "pinball", "traffic_light"]  # the columns of the summary's last table


@dataclass(frozen=True)
class Setup:
    """What a backtest ran on."""

    assets: pd.DataFrame  # their returns on the days forecast
    last: str  # the sample's last period, on which the portfolio may have had no return
    least_variance: bool
    unit: Unit
    facts: Mapping[str, str]


@dataclass(frozen=True, repr=False)
class Backtest:
    """VaR forecasts and how they fared.

    VaR and shortfall are returns in the unit of the data, so a loss is negative.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        By day forecast: the `return`, its `volatility`, and `var_`, `es_` and `violation_` for
        each level.
    coverage : pandas.DataFrame
        By level: `days`, `violations`, `rate`, the p-values `kupiec_p`, `christoffersen_p` and
        `es_p`, the mean `pinball` loss, and the Basel `traffic_light` of the last 250 days.
    tomorrow : pandas.DataFrame
        By level: the `var` and `es` of the day after the sample.
    portfolio : pandas.DataFrame
        Each day's weights.
    next_portfolio : pandas.Series
        Tomorrow's weights.
    notes : list of str
        The warnings that bear on the result.
    """

    forecasts: pd.DataFrame
    coverage: pd.DataFrame
    tomorrow: pd.DataFrame
    portfolio: pd.DataFrame
    next_portfolio: pd.Series
    notes: list[str]
    setup: Setup

    def summary(self) -> Summary:
        """Gather the tests of the VaR, and tomorrow's VaR.

        Returns
        -------
        Summary
        """
        unit = self.setup.unit
        more = self.coverage[_MORE].assign(pinball=unit.factor * self.coverage["pinball"])
        tables = {
            "Coverage, by level": self.coverage.drop(columns=_MORE),
            f"The day after {self.setup.last}, {unit.name}": unit.factor * self.tomorrow,
            f"The test of shortfall, the loss {unit.name}, and the Basel zone": more,
        }
        return Summary(
            "Value-at-risk backtest", self.setup.facts, tables, self.notes, self.coverage
        )

    def compare(self, others: "Backtest | Mapping[str, Backtest]") -> pd.DataFrame:
        """Set other backtests beside this one, on the days that all of them forecast.

        Backtests of one portfolio are judged by the pinball loss of their VaR. Backtests of each
        model's own minimum-variance portfolio are judged by its squared return.

        Parameters
        ----------
        others : Backtest or dict of Backtest
            Of the same returns. The keys name them.

        Returns
        -------
        pandas.DataFrame
            By model and loss: the `days`, this backtest's mean `loss`, the `other_loss`, and the
            `statistic` and `pvalue` of the Diebold-Mariano test. A negative statistic favours
            this backtest.
        """
        named = others if isinstance(others, Mapping) else {"other": others}
        return side_by_side(_entry(self), {name: _entry(other) for name, other in named.items()})

    def plot(
        self, kind: Literal["returns", "coverage"] = "returns", ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the record.

        Parameters
        ----------
        kind : {"returns", "coverage"}
            The returns against the VaR of the lowest level, or the rate of violations by level.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.risk import plots

        check_choice("kind", kind, ("returns", "coverage"))
        if kind == "coverage":
            return plots.coverage(self.coverage, ax)
        return plots.violations(self.forecasts, self.coverage.index.min(), self.setup.unit, ax)

    def outcome(self) -> Outcome:
        """The backtest's part of a run's output."""
        level = self.coverage.index.min()
        row = self.coverage.loc[level]
        loss = self.setup.unit.quote(-self.tomorrow.loc[level, "var"])
        return Outcome(
            finding=f"The backtest's {100 * level:g}% VaR for the next day is a loss of {loss}.",
            details=[
                f"It was violated on {row['rate']:.2%} of days (Kupiec's "
                f"{p_phrase(row['kupiec_p'])}), and its Basel zone is {row['traffic_light']}.",
                f"Its covariance is {self.setup.facts['Covariance']}.",
            ],
            summaries=[self.summary()],
            values=attributes(self, "coverage", "tomorrow", "next_portfolio"),
            tables={
                "forecasts": self.forecasts,
                "coverage": self.coverage,
                "tomorrow": self.tomorrow,
            },
            plots=[self.plot, functools.partial(self.plot, "coverage")],
            rank=Rank.FORECAST,
        )

    def __repr__(self) -> str:
        return f"<Backtest of {len(self.forecasts):,} days. See summary().>"


def _entry(backtest: object) -> Entry:
    if not isinstance(backtest, Backtest):
        raise InputError(
            f"compare takes results of backtest_var, or a dict of them, not a "
            f"{type(backtest).__name__}."
        )
    return Entry(
        forecasts=backtest.forecasts,
        levels=list(backtest.coverage.index),
        assets=backtest.setup.assets,
        least_variance=backtest.setup.least_variance,
    )
