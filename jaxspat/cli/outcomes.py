"""What each kind of result puts into the output: a finding, numbers, tables and plots."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxspat.phrases import listing, show
from jaxspat.results.summary import Summary, p_value

Plot = Callable[..., Any]  # takes ax=


@dataclass
class Outcome:
    """One step's output. The finding of the highest `rank` opens the report."""

    summaries: list[Summary]
    finding: str
    values: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    rank: int = 0
    hypothesis: Any = None  # of a break test, whose verdict is `rejects`
    rejects: bool = False


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def _pair(a: float, b: float) -> tuple[str, str]:
    """Two numbers with as many decimals as it takes to tell them apart."""
    digits = next((d for d in (2, 3, 4) if abs(a - b) > 2 * 10.0**-d), 5)
    return f"{a:.{digits}f}", f"{b:.{digits}f}"


def _rho_finding(fit: Any, name: str, meaning: str) -> str:
    bounds, parts = fit.conf_int(), []
    for label in (label for label in fit.params.index if label.partition("[")[0] == name):
        span = (
            "on its boundary"
            if fit.boundary[label]
            else "95% interval {:.2f} to {:.2f}".format(*bounds.loc[label])
        )
        parts.append(f"{label} = {fit.params[label]:.2f} ({span})")
    return f"{meaning} is {listing(parts, 4)}."


def of_fit(fit: Any, family: str) -> Outcome:
    """A fit, with the tables that its family adds."""
    names = ("params", "std_errors", "boundary", "loglik", "aic", "bic", "nobs", "converged")
    outcome = Outcome(
        [fit.summary()], "", {name: getattr(fit, name) for name in names}, plots=[fit.plot], rank=1
    )
    outcome.tables["params"] = outcome.summaries[0].as_frame().rename_axis("parameter")
    outcome.finding = _rho_finding(fit, "rho", "Spatial dependence")
    if family == "panel" and len(impacts := fit.impacts()):
        outcome.tables["impacts"] = outcome.values["impacts"] = impacts
        outcome.summaries.append(
            Summary(
                "Impacts",
                {"Standard errors": "delta method"},
                {"Mean impacts of each term": impacts},
            )
        )
    elif family == "sar":
        outcome.tables["covariance"] = fit.implied_covariance()
    elif family == "sparch":
        outcome.finding = _rho_finding(
            fit, "rho" if "rho" in fit.estimates else "delta", "Spatial clustering of the variance"
        )
        series = pd.concat([fit.residuals, fit.h, fit.std_residuals], axis=1)
        outcome.tables |= {
            "h": series.set_axis(fit.model._design.row_labels()),
            "moran": fit.moran(),
        }
    elif family == "switching":
        regimes = outcome.values["regimes"] = fit.regimes()
        outcome.tables |= {
            "regimes": regimes,
            "smoothed": fit.smoothed,
            "filtered": fit.filtered,
            "spells": fit.spells(),
        }
        if len(regimes) > 1:
            last = regimes.iloc[-1]
            outcome.finding = (
                f"The most volatile of {len(regimes)} regimes holds {last['share']:.0%} of the"
                f" time, in spells of {last['duration']:.1f} periods on average. {outcome.finding}"
            )
    if not fit.converged:
        outcome.finding = "The fit did not converge, so its numbers mean nothing."
    return outcome


def of_break_test(test: Any) -> Outcome:
    """A test for one break."""
    name, rejects = (
        test.name.partition(" for ")[0].replace("Robust", "robust").replace("Sup", "sup"),
        test.pvalue < 0.05,
    )
    several, tested = len(test.before) > 1, test._tested
    subject = listing(tested) if len(tested) < len(test.before) else "spatial dependence"
    moves = [
        (f"{label} " if several else "")
        + ("rose" if b > a else "fell")
        + " from {} to {}".format(*_pair(a, b))
        for label, a, b in zip(test.before.index, test.before, test.after)
        if label in tested
    ]
    if not rejects:
        finding = f"The {name} finds no break in {subject} ({_p(test.pvalue)})."
    elif not several:
        finding = (
            f"Spatial dependence {moves[0]} after {show(test.last_before)} ({name},"
            f" {_p(test.pvalue)})."
        )
    else:
        finding = (
            f"Spatial dependence changed after {show(test.last_before)} ({name},"
            f" {_p(test.pvalue)}): {listing(moves)}."
        )
    names = (
        "statistic",
        "pvalue",
        "critical_values",
        "last_before",
        "first_after",
        "before",
        "after",
    )
    values = {name: getattr(test, name) for name in names}
    values["confidence_set"] = None if test._distance is None else list(test.confidence_set())
    return Outcome(
        [test.summary()],
        finding,
        values,
        {"path": test.path.to_frame()},
        [test.plot],
        rank=3,
        hypothesis=(test.null, test.last_before if test._distance is None else None),
        rejects=rejects,
    )


def of_breaks(found: Any) -> Outcome:
    """Several breaks."""
    finding = (
        f"The search finds breaks after {listing(found.last_before)}."
        if found.last_before
        else "The search finds no break."
    )
    values = {
        "last_before": found.last_before,
        "pvalues": found.pvalues,
        "segments": found.segments,
    }
    return Outcome(
        [found.summary()], finding, values, {"segments": found.segments}, [found.plot], rank=2
    )


def of_backtest(test: Any) -> Outcome:
    """A VaR backtest."""
    level = test.coverage.index.min()
    row = test.coverage.loc[level]
    finding = (
        f"The {100 * level:g}% VaR was violated on {row['rate']:.2%} of days (Kupiec's"
        f" {_p(row['kupiec_p'])}); for the next day it is {test.tomorrow.loc[level, 'var']:.3g}."
    )
    values = {
        "coverage": test.coverage,
        "tomorrow": test.tomorrow,
        "next_portfolio": test.next_portfolio,
    }
    tables = {"forecasts": test.forecasts, "coverage": test.coverage, "tomorrow": test.tomorrow}
    return Outcome(
        [test.summary()],
        finding,
        values,
        tables,
        [test.plot, functools.partial(test.plot, "coverage")],
        rank=2,
    )


def of_power(power: float) -> Outcome:
    """The local power of CUSUM."""
    summary = Summary("Local power of the CUSUM test", {"Power": power}, {})
    return Outcome(
        [summary],
        f"In the limit, CUSUM detects this change with probability {power:.2f}.",
        {"power": power},
    )


def of_arch_test(test: Any) -> Outcome:
    """The test for spatial ARCH."""
    finding = (
        f"The test finds {'' if test.pvalue < 0.05 else 'no '}spatial ARCH effects"
        f" ({_p(test.pvalue)})."
    )
    values = {name: getattr(test, name) for name in ("statistic", "pvalue", "critical_values")}
    return Outcome([test.summary()], finding, values, plots=[test.plot])


def of_comparison(table: pd.DataFrame) -> Outcome:
    """OLS, SAR and the model."""
    best = table["bic"].idxmin()
    summary = Summary(
        "Comparison of models",
        {"Lowest BIC": best},
        {"Fit, and Moran's I of the standardised residuals": table},
    )
    return Outcome(
        [summary],
        f"Of {listing(table.index)}, BIC prefers {best}.",
        {"models": table},
        {"models": table},
    )


def of_selection(found: Any) -> Outcome:
    """A choice by BIC."""
    values = {"choice": found.choice, "candidates": found.table}
    return Outcome(
        [found.summary()],
        f"BIC prefers {found._chosen()}.",
        values,
        {"candidates": found.table},
        [found.plot],
    )


def of_forecast(forecast: Any) -> Outcome:
    """A volatility forecast."""
    tables = {
        name: getattr(forecast, name)
        for name in ("probabilities", "volatility", "lower", "upper", "var")
    }
    chances = forecast.probabilities.iloc[0]
    finding = (
        f"In the next period, regime {chances.idxmax()} has a probability of {chances.max():.2f}."
    )
    return Outcome([forecast.summary()], finding, dict(tables), tables, [forecast.plot])
