"""The results of tests for breaks."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxspat.checks import check_between
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.changepoint import date_threshold
from jaxspat.phrases import listing, show
from jaxspat.results.formats import p_phrase, p_value, rounded, verdict
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVELS = (0.1, 0.05, 0.01)
LEVEL = 0.05  # at which a result says that something changed
QUESTION = "Did dependence change?"
_RUNS_SHOWN = 3


def movement(before: float, after: float) -> str:
    """Such as 'rose from 0.40 to 0.55', with as many decimals as it takes to tell them apart."""
    verb = "rose" if after > before else "fell"
    for digits in (2, 3):
        if abs(before - after) > 2 * 10.0**-digits:
            return f"{verb} from {rounded(before, digits)} to {rounded(after, digits)}"
    digits = 2 if f"{before:.2g}" != f"{after:.2g}" else 5
    return f"{verb} from {before:.{digits}g} to {after:.{digits}g}"


def spans(chosen: pd.Index, periods: pd.Index, best: Hashable) -> str:
    """A set of periods as runs, such as '1940 to 1944, 1947'. Those nearest `best` are shown."""
    place = periods.get_indexer(chosen)
    runs = np.split(place, np.flatnonzero(np.diff(place) > 1) + 1)
    centre = periods.get_loc(best)
    nearest = sorted(runs, key=lambda run: np.abs(run - centre).min())[:_RUNS_SHOWN]
    texts = []
    for run in sorted(nearest, key=lambda run: run[0]):
        ends = dict.fromkeys([show(periods[run[0]]), show(periods[run[-1]])])
        texts.append(" to ".join(ends))
    text = ", ".join(texts)
    if len(runs) > len(nearest):
        whole = f"{show(periods[place[0]])} to {show(periods[place[-1]])}"
        text += f", and {len(runs) - len(nearest)} more within {whole}"
    return text


@dataclass(frozen=True, repr=False)
class BreakTest:
    """A test of constant spatial dependence against one break.

    Attributes
    ----------
    name, null : str
        The test, and its null hypothesis.
    statistic, pvalue : float
    critical_values : dict
        By level.
    path : pandas.Series
        The statistic for each candidate last period before the break.
    last_before, first_after
        The periods on each side of the break, or of the best candidate.
    before, after : pandas.Series
        The estimates of dependence on each side.
    notes : list of str
        The warnings.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    critical_values: dict[float, float]
    path: pd.Series
    last_before: Hashable
    first_after: Hashable
    before: pd.Series
    after: pd.Series
    notes: list[str]
    _periods: pd.Index
    _distance: Floats | None  # of each date's likelihood ratio from the best; None if known
    _facts: dict[str, object] = field(default_factory=dict)
    _tested: tuple[str, ...] = ("rho",)  # the labels of `before` that the null holds constant
    _robust: bool = False
    _doubted: bool = False  # whether the data break the test's assumptions

    def confidence_set(self, level: float = 0.95) -> pd.Index:
        """The periods that may be the last before the break, given that there is one break.

        Parameters
        ----------
        level : float
            The chance that the set holds the true date.

        Returns
        -------
        pandas.Index
        """
        check_between("level", level, 0, 1)
        if self._distance is None:
            raise InputError("The date was given, so it has no confidence set. Leave out date=.")
        return self._periods[:-1][self._distance <= date_threshold(level)]

    def _date_set(self) -> str:
        return spans(self.confidence_set(), self._periods, self.last_before)

    def summary(self) -> Summary:
        """The verdict, the date and the estimates on each side.

        Returns
        -------
        Summary
        """
        rejected = self.pvalue < LEVEL
        critical = (f"{value:.3f} ({level:.0%})" for level, value in self.critical_values.items())
        facts = {
            "Null hypothesis": self.null,
            **self._facts,
            "Statistic": self.statistic,
            "P-value": verdict(self.pvalue),
            "Critical values": ", ".join(critical),
        }
        date = f"after {show(self.last_before)}, before {show(self.first_after)}"
        facts["Break" if rejected and not self._doubted else "Best candidate"] = date
        if rejected and self._distance is not None:
            facts["95% set for the date"] = self._date_set()
        sides = pd.DataFrame({"before": self.before, "after": self.after})
        sides["change"] = self.after - self.before
        return Summary(self.name, facts, {"Estimates on each side": sides}, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the path of the statistic, with the 5% critical value and the break.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence

        return dependence.test_path(self, self.pvalue < LEVEL and not self._doubted, ax)

    @property
    def _whole(self) -> bool:
        """Whether every rho is tested."""
        return len(self._tested) == len(self.before)

    def _verdict(self) -> tuple[str, list[str]]:
        """The finding and its details."""
        date = show(self.last_before)
        evidence = p_phrase(self.pvalue)
        if self._doubted:
            found = f"points to {date}" if self.pvalue < LEVEL else "finds no break"
            detail = f"It {found} ({evidence}), but its assumptions fail. Set robust = true."
            return "This test cannot tell whether spatial dependence changed.", [detail]
        if self.pvalue >= LEVEL:
            subject = "spatial dependence" if self._whole else listing(self._tested)
            return f"The test finds no break in {subject} ({evidence}).", []
        details = [
            f"{label} {movement(self.before[label], self.after[label])}." for label in self._tested
        ]
        if self._distance is not None:
            details.append(f"The 95% set for the date is {self._date_set()}.")
        return f"Spatial dependence changed after {date} ({evidence}).", details

    def outcome(self) -> Outcome:
        """The test's part of a run's output.

        Returns
        -------
        Outcome
        """
        finding, details = self._verdict()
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
            rank=Rank.ROBUST_TEST if self._robust else Rank.PAPER_TEST,
            question=QUESTION if self._whole else self._tested,
        )

    def __repr__(self) -> str:
        return f"<{self.name}: {self.statistic:.3f}, p = {p_value(self.pvalue)}. See summary().>"


@dataclass(frozen=True, repr=False)
class Breaks:
    """Breaks whose number was chosen by sequential tests.

    Attributes
    ----------
    last_before : list
        The last period before each break.
    pvalues : list of float
        The test of each break between its neighbours.
    segments : pandas.DataFrame
        The first and last period of each stretch, and its estimates.
    notes : list of str
        The warnings.
    """

    last_before: list[Hashable]
    pvalues: list[float]
    segments: pd.DataFrame
    notes: list[str]
    _facts: dict[str, object]
    _robust: bool = False
    _doubted: bool = False

    def summary(self) -> Summary:
        """The segments and their estimates.

        Returns
        -------
        Summary
        """
        found = [
            f"after {show(d)} (p = {p_value(p)})" for d, p in zip(self.last_before, self.pvalues)
        ]
        facts = {**self._facts, "Breaks": "; ".join(found) or "none"}
        return Summary(
            "Breaks in spatial dependence", facts, {"Segments": self.segments}, self.notes
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each segment's estimates as steps.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence

        return dependence.segments(self.segments, ax)

    def outcome(self) -> Outcome:
        """The search's part of a run's output.

        Returns
        -------
        Outcome
        """
        found = "no break in spatial dependence"
        if self.last_before:
            found = f"that spatial dependence changed after {listing(self.last_before)}"
        finding = f"The search finds {found}."
        details = []
        if self._doubted:
            details = [f"It finds {found}, but its assumptions fail. Set robust = true."]
            finding = "This search cannot tell whether spatial dependence changed."
        return Outcome(
            finding=finding,
            details=details,
            summaries=[self.summary()],
            values=attributes(self, "last_before", "pvalues", "segments"),
            tables={"segments": self.segments},
            plots=[self.plot],
            rank=Rank.ROBUST_TEST if self._robust else Rank.FORECAST,
            question=QUESTION,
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
        """The likeliest dates.

        Returns
        -------
        Summary
        """
        table = {
            "The likeliest last periods before a break": self.probabilities.nlargest(5).to_frame()
        }
        return Summary(
            "Posterior of the break date",
            {"Probability of no break": self.no_break},
            table,
            self.notes,
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the probability of each date.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence

        return dependence.date_posterior(self.probabilities, self.no_break, ax)

    def __repr__(self) -> str:
        return f"<Posterior of a break: P(none) = {self.no_break:.3g}. See summary().>"
