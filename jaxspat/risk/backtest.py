"""Rolling forecasts of value at risk, and their record."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count, check_levels
from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.numerics.arrays import Array, in_float64
from jaxspat.numerics.laws import bridge_critical
from jaxspat.phrases import listing, show
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary, p_phrase
from jaxspat.risk import tails
from jaxspat.sar import risk
from jaxspat.sar.model import MultiSAR

_BREAK_LEVEL = 1e-4


@dataclass(frozen=True, repr=False)
class Backtest:
    """VaR forecasts and how they fared. VaR and shortfall are returns, so a loss is negative.

    `forecasts` is indexed by the day forecast. `coverage` and `tomorrow` are indexed by level.
    `portfolio` holds each day's weights, and `next_portfolio` tomorrow's.
    """

    forecasts: pd.DataFrame
    coverage: pd.DataFrame
    tomorrow: pd.DataFrame
    portfolio: pd.DataFrame
    next_portfolio: pd.Series
    notes: list[str]
    _facts: dict[str, Any]

    def summary(self) -> Summary:
        """The coverage, and tomorrow's VaR."""
        after = f"The day after {show(self.forecasts.index[-1])}"
        tables = {"Coverage, by level": self.coverage, after: self.tomorrow}
        return Summary("Value-at-risk backtest", self._facts, tables, self.notes)

    def plot(self, kind: str = "returns", ax: Any = None) -> Any:
        """Draw the "returns" against the VaR with its violations, or the "coverage" by level."""
        from jaxspat.risk import plots

        check_choice("kind", kind, ("returns", "coverage"))
        if kind == "coverage":
            return plots.coverage(self.coverage, ax)
        return plots.violations(self.forecasts, self.coverage.index.min(), ax)

    def outcome(self) -> Outcome:
        """The backtest's part of a run's output."""
        level = self.coverage.index.min()
        row = self.coverage.loc[level]
        return Outcome(
            finding=f"The next day's {100 * level:g}% VaR is {self.tomorrow.loc[level, 'var']:.3g}.",
            details=[
                f"It was violated on {row['rate']:.2%} of days (Kupiec's {p_phrase(row['kupiec_p'])})."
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


def _check_length(
    model: MultiSAR, window: int, covariance: str, quantile: str, held: Array
) -> None:
    values, units = model._returns.values, model._returns.units
    check_count("window", window, risk.SHORTEST)
    needed = window + 1 + (tails.WARM_UP if quantile == "filtered" else 0)
    if len(values) < needed:
        raise InputError(
            f"window={window} with quantile={quantile!r} needs at least {needed} periods, and there"
            f" are {len(values)}. Use a longer sample or a shorter window."
        )
    if covariance == "sample" and held is None and window <= len(units):
        raise InputError(
            f"The sample covariance of {len(units)} units needs a window of at least "
            f"{len(units) + 1} periods to be inverted. Use a longer one, or another covariance."
        )
    moves = np.cumsum(np.vstack([np.zeros(len(units)), values != 0]), axis=0)
    if (still := (moves[window:] == moves[:-window]).any(axis=0)).any():
        raise InputError(
            f"{listing(units[still])} do not move for a whole window of {window} periods, so they "
            "would look riskless. Drop them, or use a longer window."
        )


def _spatial(
    model: MultiSAR, window: int, breaks: bool, held: Array
) -> tuple[Any, dict[str, Array], list[str]]:
    stats = model._stats
    critical = bridge_critical(_BREAK_LEVEL, len(stats.norms)) if breaks else None
    fits = risk.fit_windows(stats, window, critical)
    portfolios = risk.spatial_portfolios(stats.lagged, fits, model._dense(), held, window)
    fits, notes = jax.device_get(fits), []
    if fits.failed.any():
        notes.append(
            warn(
                f"The fit did not converge in {fits.failed.sum()} windows, so their forecasts are"
                " unreliable.",
                ConvergenceWarning,
            )
        )
    if fits.boundary.any():
        message = (
            f"In {fits.boundary.sum():,} of {len(fits.rho):,} windows, rho lies on the boundary of "
            "its range; the column 'boundary' marks them. A longer window makes that rarer."
        )
        notes.append(warn(message, InferenceWarning))
    return portfolios, {"window": window - fits.skipped, "boundary": fits.boundary}, notes


@in_float64
def backtest_var(
    model: MultiSAR,
    window: int = 100,
    levels: Iterable[float] = (0.01, 0.05),
    covariance: str = "spatial",
    breaks: bool = False,
    quantile: str = "normal",
    *,
    portfolio: Any = None,
    dof: float = 5.0,
) -> Backtest:
    """Forecast each day's VaR and expected shortfall from the `window` days before it.

    `covariance` is "spatial", "sample" or "factor". `breaks=True` drops the days before a break
    that CUSUM finds in the window. `quantile` is "normal", "t" (with `dof`) or "filtered".
    `portfolio` gives fixed weights by unit; the default is each day's minimum-variance portfolio.
    """
    if not isinstance(model, MultiSAR):
        raise InputError(f"backtest_var takes a MultiSAR model, not a {type(model).__name__}.")
    check_choice("covariance", covariance, ("spatial", "sample", "factor"))
    check_choice("quantile", quantile, ("normal", "t", "filtered"))
    check_between("dof", dof, 2, math.inf)
    wanted = check_levels(levels)
    if breaks and covariance != "spatial":
        raise InputError("breaks=True tests the spatial model, so it needs covariance='spatial'.")
    if quantile == "filtered" and min(wanted) < 1 / tails.MEMORY:
        raise InputError(
            f"Filtered quantiles come from {tails.MEMORY} days, so levels must be at least"
            f" {1 / tails.MEMORY}. Use quantile='t'."
        )
    returns, held = model._returns, model._portfolio(portfolio)
    _check_length(model, window, covariance, quantile, held)
    extra: dict[str, Array] = {}
    notes: list[str] = []
    if covariance == "spatial":
        portfolios, extra, notes = _spatial(model, window, breaks, held)
    else:
        portfolios = risk.plain_portfolios(returns.values, held, window, covariance == "factor")
    weights, variance = jax.device_get(portfolios)
    if not (valid := np.isfinite(variance) & (variance > 0)).all():
        last = returns.periods[window - 1 + valid.argmin()]
        raise InputError(
            f"The covariance is singular in the window up to {show(last)}. Look for duplicated"
            " series."
        )
    volatility = np.sqrt(variance)
    realised = (weights[:-1] * returns.values[window:]).sum(axis=1)
    index, skip = pd.Index(wanted, name="level"), 0
    if quantile == "filtered":
        skip = tails.WARM_UP
        tail = tails.filtered_tail(realised / volatility[:-1], index.to_numpy())
    else:
        tail = (
            tails.student_tail(index.to_numpy(), dof)
            if quantile == "t"
            else tails.normal_tail(index.to_numpy())
        )
    var, shortfall = (volatility[skip:, None] * values for values in tail)
    hits, days = realised[skip:, None] < var[:-1], returns.periods[window + skip :]
    columns = {"return": realised[skip:], "volatility": volatility[skip:-1]}
    for j, level in enumerate(wanted):
        columns |= {
            f"var_{level:g}": var[:-1, j],
            f"es_{level:g}": shortfall[:-1, j],
            f"violation_{level:g}": hits[:, j],
        }
    columns |= {name: values[skip:-1] for name, values in extra.items()}
    kupiec, independence = zip(*map(tails.coverage_tests, hits.T, wanted))
    coverage = pd.DataFrame(
        {
            "days": len(days),
            "violations": hits.sum(axis=0),
            "rate": hits.mean(axis=0),
            "kupiec_p": kupiec,
            "christoffersen_p": independence,
        },
        index,
    )
    if wrong := [f"{level:g}" for level, p in zip(wanted, kupiec) if p < 0.01]:
        remedy = " Try quantile='filtered'." * (quantile != "filtered")
        notes.append(
            warn(
                f"Kupiec's test rejects the VaR at level {listing(wrong)}, so do not rely on"
                f" it.{remedy}",
                InferenceWarning,
            )
        )
    facts = {
        "Covariance": f"{covariance}, from {window} days" + ", cut at breaks" * breaks,
        "Quantiles": quantile + f" ({dof:g} degrees of freedom)" * (quantile == "t"),
        "Portfolio": "minimum variance" if held is None else "given weights",
        "Days forecast": f"{show(days[0])} to {show(days[-1])}",
    }
    return Backtest(
        pd.DataFrame(columns, days),
        coverage,
        pd.DataFrame({"var": var[-1], "es": shortfall[-1]}, index),
        returns.frame(weights[skip:-1]),
        pd.Series(weights[-1], returns.units, name="weight"),
        model.notes + notes,
        facts,
    )
