"""What changed, and when."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from jaxspat.phrases import listing, show
from jaxspat.results.breaks import LEVEL, QUESTION, movement
from jaxspat.results.formats import p_phrase
from jaxspat.results.outcome import Outcome, Rank
from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED = 3  # the most things that a finding names


def in_words(label: str) -> str:
    """A row's label as it reads in a sentence."""
    if label.startswith("beta["):
        return f"the slope of {label[5:-1]}"
    if label == "lambda":
        return "the errors' dependence"
    return f"the {label}" if label in ("level", "variance") else label


@dataclass(frozen=True, repr=False)
class Changes:
    """Tests for one change in dependence, in each slope, in the level and in the variance.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each thing that could change. `pvalue` is adjusted for the number of rows.
        `last_before` is the last period before the change, or before the best candidate for one.
        `before` and `after` are the estimates on each side of it.
    notes : list of str
        The warnings.
    """

    table: pd.DataFrame
    notes: list[str]
    _series: pd.DataFrame  # each row's estimate in each period
    _dependence: list[str]  # the rows that are about it
    _facts: dict[str, object]

    def _changed(self) -> pd.DataFrame:
        return self.table[self.table["pvalue"] < LEVEL]

    def _finding(self) -> str:
        changed = self._changed()
        broken = changed[changed.index.isin(self._dependence)]
        others = [in_words(label) for label in changed.index.drop(broken.index)]
        if len(others) > _NAMED:
            others = [*others[: _NAMED - 1], f"{len(others) - _NAMED + 1} others"]
        named = " and ".join(filter(None, [", ".join(others[:-1]), *others[-1:]]))
        if len(broken):
            dates = listing(sorted(set(broken["last_before"]), key=self._series.index.get_loc))
            also = f"; {named} changed too" if others else ""
            return f"Spatial dependence changed after {dates}{also}."
        steady = "Spatial dependence shows no change"
        return f"{steady}, but {named} changed." if others else f"{steady}, nor does anything else."

    def summary(self) -> Summary:
        """The verdict and the table.

        Returns
        -------
        Summary
        """
        facts = {
            "Changed, at 5%": listing(self._changed().index, 20) or "nothing",
            "P-values": f"adjusted for {len(self.table)} tests (Holm)",
            **self._facts,
        }
        tables = {"One change in each, at its likeliest date": self.table}
        return Summary("What changed, and when", facts, tables, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each row's estimate in each period, with a step where it changed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import changes

        return changes.lanes(self.table, self._series, ax)

    def outcome(self) -> Outcome:
        """The table's part of a run's output.

        Returns
        -------
        Outcome
        """
        details = []
        for label, row in self._changed().iterrows():
            subject = in_words(str(label)).replace("the ", "The ", 1)
            moved = movement(row["before"], row["after"])
            date = show(self.table.at[label, "last_before"])
            details.append(f"{subject} {moved} after {date} ({p_phrase(row['pvalue'])}).")
        return Outcome(
            finding=self._finding(),
            details=details,
            summaries=[self.summary()],
            values={"table": self.table},
            tables={"table": self.table},
            plots=[self.plot],
            rank=Rank.CHANGES,
            question=QUESTION,
        )

    def __repr__(self) -> str:
        return f"<Changed: {listing(self._changed().index) or 'nothing'}. See summary().>"
