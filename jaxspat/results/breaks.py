"""The results of tests for breaks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_between
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.changepoint import date_threshold
from jaxspat.phrases import listing, show
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary, p_phrase, p_value, verdict

LEVELS = (0.1, 0.05, 0.01)


def movement(before: float, after: float) -> str:
    """Such as 'rose from 0.40 to 0.55', with as many decimals as it takes to tell them apart."""
    digits = next((d for d in (2, 3, 4) if abs(before - after) > 2 * 10.0**-d), 5)
    return f"{'rose' if after > before else 'fell'} from {before:.{digits}f} to {after:.{digits}f}"


def spans(chosen: pd.Index, periods: pd.Index) -> str:
    """A set of periods as runs, such as '1940 to 1944, 1947'."""
    place = periods.get_indexer(chosen)
    runs = np.split(place, np.flatnonzero(np.diff(place) > 1) + 1)
    ends = [(show(periods[run[0]]), show(periods[run[-1]])) for run in runs]
    return listing((a if a == b else f"{a} to {b}" for a, b in ends), 3)


@dataclass(frozen=True, repr=False)
class BreakTest:
    """A test of constant spatial dependence against one break.

    `path` holds the statistic for each candidate last period before the break. `before` and
    `after` hold the estimates of rho on each side.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    critical_values: dict[float, float]
    path: pd.Series
    last_before: Any
    first_after: Any
    before: pd.Series
    after: pd.Series
    notes: list[str]
    _periods: pd.Index
    _distance: Array  # of each date's likelihood ratio from the best; None for a known date
    _facts: dict[str, Any] = field(default_factory=dict)
    _tested: tuple[str, ...] = ("rho",)  # the labels of `before` that the null holds constant

    def confidence_set(self, level: float = 0.95) -> pd.Index:
        """The periods that may be the last before the break, given that there is one break."""
        check_between("level", level, 0, 1)
        if self._distance is None:
            raise InputError("The date was given, so it has no confidence set. Leave out date=.")
        return self._periods[:-1][self._distance <= date_threshold(level)]

    def summary(self) -> Summary:
        """The verdict, the date and the estimates on each side."""
        facts = {
            "Null hypothesis": self.null,
            **self._facts,
            "Statistic": self.statistic,
            "P-value": verdict(self.pvalue),
            "Critical values": ", ".join(
                f"{v:.3f} ({k:.0%})" for k, v in self.critical_values.items()
            ),
            (
                "Break" if self.pvalue < 0.05 else "Best candidate"
            ): f"after {show(self.last_before)}, before {show(self.first_after)}",
        }
        if self._distance is not None and self.pvalue < 0.05:
            facts["95% set for the date"] = spans(self.confidence_set(), self._periods)
        sides = pd.DataFrame({"before": self.before, "after": self.after})
        sides["change"] = self.after - self.before
        return Summary(self.name, facts, {"Estimates on each side": sides}, self.notes)

    def plot(self, ax: Any = None) -> Any:
        """The path of the statistic, with the 5% critical value and the break."""
        from jaxspat.plots import dependence

        return dependence.test_path(self, ax)

    def outcome(self) -> Outcome:
        """The test's part of a run's output."""
        finding = f"The test finds no break in spatial dependence ({p_phrase(self.pvalue)})."
        details = []
        if self.pvalue < 0.05:
            date = show(self.last_before)
            finding = f"Spatial dependence changed after {date} ({p_phrase(self.pvalue)})."
            for label in self._tested:
                details.append(f"{label} {movement(self.before[label], self.after[label])}.")
        names = "statistic", "pvalue", "critical_values", "last_before", "first_after"
        values = attributes(self, *names, "before", "after")
        values["confidence_set"] = None if self._distance is None else list(self.confidence_set())
        return Outcome(
            finding=finding,
            details=details,
            summaries=[self.summary()],
            values=values,
            tables={"path": self.path.to_frame()},
            plots=[self.plot],
            rank=Rank.PAPER_TEST,
            question="Did dependence change?",
        )

    def __repr__(self) -> str:
        return f"<{self.name}: {self.statistic:.3f}, p = {p_value(self.pvalue)}. See summary().>"


@dataclass(frozen=True, repr=False)
class Breaks:
    """Breaks whose number was chosen by sequential tests.

    `last_before` lists the last period before each. `pvalues` tests each between its neighbours.
    `segments` has the first and last period of each stretch, and its estimates.
    """

    last_before: list[Any]
    pvalues: list[float]
    segments: pd.DataFrame
    notes: list[str]
    _facts: dict[str, Any]

    def summary(self) -> Summary:
        """The segments and their estimates."""
        found = [
            f"after {show(d)} (p = {p_value(p)})" for d, p in zip(self.last_before, self.pvalues)
        ]
        facts = {**self._facts, "Breaks": "; ".join(found) or "none"}
        return Summary(
            "Breaks in spatial dependence", facts, {"Segments": self.segments}, self.notes
        )

    def plot(self, ax: Any = None) -> Any:
        """Each segment's estimates as steps."""
        from jaxspat.plots import dependence

        return dependence.segments(self.segments, ax)

    def outcome(self) -> Outcome:
        """The search's part of a run's output."""
        found = f"breaks after {listing(self.last_before)}" if self.last_before else "no break"
        return Outcome(
            finding=f"The search finds {found}.",
            summaries=[self.summary()],
            values=attributes(self, "last_before", "pvalues", "segments"),
            tables={"segments": self.segments},
            plots=[self.plot],
            rank=Rank.FORECAST,
        )

    def __repr__(self) -> str:
        return f"<Breaks after: {listing(self.last_before) or 'none'}. See summary().>"


@dataclass(frozen=True, repr=False)
class BreakPosterior:
    """The chance that each period is the last before a break. With `no_break` they sum to one."""

    probabilities: pd.Series
    no_break: float
    notes: list[str]

    def summary(self) -> Summary:
        """The likeliest dates."""
        table = {
            "The likeliest last periods before a break": self.probabilities.nlargest(5).to_frame()
        }
        return Summary(
            "Posterior of the break date",
            {"Probability of no break": self.no_break},
            table,
            self.notes,
        )

    def plot(self, ax: Any = None) -> Any:
        """The probability of each date."""
        from jaxspat.plots import dependence

        return dependence.date_posterior(self.probabilities, self.no_break, ax)

    def __repr__(self) -> str:
        return f"<Posterior of a break: P(none) = {self.no_break:.3g}. See summary().>"


def collect_breaks(
    found: dict[int, float],
    periods: pd.Index,
    rho: pd.DataFrame,
    notes: list[str],
    facts: dict[str, Any],
) -> Breaks:
    """Label the output of `find_dates`. `rho` has a row for each segment."""
    edges = np.array([0, *found, len(periods)])
    bounds = pd.DataFrame({"first": periods[edges[:-1]], "last": periods[edges[1:] - 1]})
    segments = pd.concat([bounds, rho], axis=1).rename_axis("segment")
    return Breaks(periods[edges[1:-1] - 1].tolist(), list(found.values()), segments, notes, facts)
