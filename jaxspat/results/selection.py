"""The choice among several fitted models."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import pandas as pd

from jaxspat.errors import ConvergenceWarning, InputError, JaxspatWarning, warn
from jaxspat.phrases import listing
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Fit = TypeVar("_Fit", bound=Fit)


@dataclass(frozen=True, repr=False)
class Selection(Generic[_Fit]):
    """Candidates ranked by BIC.

    Attributes
    ----------
    table : pandas.DataFrame
        Each candidate's `loglik`, `aic`, `bic` and whether it `converged`.
    choice : label
        Of the best row.
    best : Fit
        Its fit.
    notes : list of str
    """

    table: pd.DataFrame
    choice: Hashable
    best: _Fit
    notes: list[str]
    _title: str

    def _chosen(self) -> str:
        choice = self.choice if isinstance(self.choice, tuple) else (self.choice,)
        return listing(f"{name} = {value}" for name, value in zip(self.table.index.names, choice))

    def summary(self) -> Summary:
        """List the candidates, best first.

        Returns
        -------
        Summary
        """
        facts = {
            "Lowest BIC": self._chosen(),
            "Sample size in BIC": f"{self.best.nobs:,} (units times the periods in the likelihood)",
        }
        caption = f"Candidates, by {' and '.join(map(str, self.table.index.names))}"
        ranked = self.table.sort_values(["converged", "bic"], ascending=[False, True])
        return Summary(self._title, facts, {caption: ranked}, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw how far the best candidates' BIC lies above the lowest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            To draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import selection

        return selection.criteria(self.table, ax)

    def outcome(self) -> Outcome:
        """The choice's part of a run's output."""
        return Outcome(
            finding=f"BIC prefers {self._chosen()}.",
            summaries=[self.summary()],
            values={"choice": self.choice, "candidates": self.table},
            tables={"candidates": self.table},
            plots=[self.plot],
        )

    def __repr__(self) -> str:
        return f"<{self._title}: {self.choice}. See summary().>"


def _rank(fit: Fit) -> tuple[bool, float]:
    return not fit.converged, fit.bic


def select(title: str, index: pd.Index, fits: Iterable[_Fit], notes: list[str]) -> Selection[_Fit]:
    """Run the fits, one for each label. Only the chosen fit's warnings are given."""
    rows = []
    best = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxspatWarning)
        for label, fit in zip(index, fits):
            rows.append([fit.loglik, fit.aic, fit.bic, fit.converged])
            if best is None or _rank(fit) < _rank(best):
                best = fit
                choice = label
    if best is None:
        raise InputError("There is no candidate to choose from. Give at least one.")
    table = pd.DataFrame(rows, index, ["loglik", "aic", "bic", "converged"])
    notes = [*(warn(note, JaxspatWarning) for note in best.notes), *notes]
    if failed := list(index[~table["converged"]]):
        message = f"These candidates did not converge, and rank last: {listing(failed)}."
        notes.append(warn(message, ConvergenceWarning))
    return Selection(table=table, choice=choice, best=best, notes=notes, _title=title)
