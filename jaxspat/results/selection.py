"""The choice among several fitted models."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxspat.errors import ConvergenceWarning, InputError, JaxspatWarning, warn
from jaxspat.phrases import listing
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary


@dataclass(frozen=True, repr=False)
class Selection:
    """Candidates ranked by BIC. `table` has a row for each, `choice` is the best row's label, and
    `best` its fit."""

    table: pd.DataFrame
    choice: Any
    best: Any
    notes: list[str]
    _title: str

    def _chosen(self) -> str:
        choice = self.choice if isinstance(self.choice, tuple) else (self.choice,)
        return listing(f"{name} = {value}" for name, value in zip(self.table.index.names, choice))

    def summary(self) -> Summary:
        """The candidates, best first."""
        facts = {
            "Lowest BIC": self._chosen(),
            "Sample size in BIC": f"{self.best.nobs:,} (units times the periods in the likelihood)",
        }
        caption = f"Candidates, by {' and '.join(self.table.index.names)}"
        return Summary(self._title, facts, {caption: self.table.sort_values("bic")}, self.notes)

    def plot(self, ax: Any = None) -> Any:
        """How far the best candidates' BIC lies above the lowest."""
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


def select(title: str, index: pd.Index, fits: Iterable[Fit], notes: list[str]) -> Selection:
    """Run the fits, one for each label. Only the chosen fit's warnings are given."""
    if not len(index):
        raise InputError("There is no candidate to choose from. Give at least one.")
    rows, best, choice = [], None, None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxspatWarning)
        for label, fit in zip(index, fits):
            rows.append([fit.loglik, fit.aic, fit.bic, fit.converged])
            if best is None or (not fit.converged, fit.bic) < (not best.converged, best.bic):
                best, choice = fit, label
    assert best is not None
    table = pd.DataFrame(rows, index, ["loglik", "aic", "bic", "converged"])
    notes = [*(warn(note, JaxspatWarning) for note in best.notes), *notes]
    if failed := list(index[~table["converged"]]):
        notes.append(
            warn(
                f"These candidates did not converge, and rank last: {listing(failed)}.",
                ConvergenceWarning,
            )
        )
    return Selection(table, choice, best, notes, title)
