"""The fitted panel."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import in_float64
from jaxspat.numerics.covariance import sandwich
from jaxspat.panel.multipliers import multipliers
from jaxspat.panel.sample import solve
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary

KINDS = ("direct", "indirect", "total")


class PanelFit(Fit):
    """A fitted `SpatialPanel`. `residuals` and `simulate` follow the rows of the data."""

    _title = "Spatial lag panel"

    def __init__(self, *args: Any, breaks: list[int], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._breaks = breaks

    @functools.cached_property
    def residuals(self) -> pd.Series:
        """The errors' estimates, net of any effects."""
        values = self.model._sample.residuals(self.estimates, self._breaks)
        return self.model._design.by_row(values, "residual")

    @in_float64
    def impacts(self) -> pd.DataFrame:
        """Mean direct, indirect and total impacts (LeSage and Pace 2009), with delta-method errors.

        The rows are terms, or segments and terms after a fit with breaks.
        """
        rho, beta = np.atleast_1d(self.estimates["rho"]), self.estimates["beta"]
        logdet, cov = self.model._stats.logdet, self.cov.to_numpy()
        rows = {}
        for s, r in enumerate(rho):
            step = 1e-4 * min(r - logdet.low, logdet.high - r, logdet.high)
            below, at, above = multipliers(
                self.model._sample.weights, r + step * np.arange(-1, 2)
            ).T
            for j, term in enumerate(self.model._design.terms):
                pair = [s, len(rho) + j]
                slopes = np.column_stack([beta[j] * (above - below) / (2 * step), at])
                errors = np.sqrt(np.einsum("ki,ij,kj->k", slopes, cov[np.ix_(pair, pair)], slopes))
                if term != "Intercept":
                    rows[(s, term) if self._breaks else term] = np.column_stack(
                        [beta[j] * at, errors]
                    ).ravel()
        columns = [f"{kind}{suffix}" for kind in KINDS for suffix in ("", "_se")]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows)), columns)
        return table.rename_axis(["segment", "term"] if self._breaks and rows else "term")

    @in_float64
    def simulate(self, seed: int = 0) -> pd.Series:
        """A new outcome, with the same regressors and effects and new Gaussian errors."""
        design = self.model._design
        return design.by_row(
            self.model._draw(random_key(seed), self.estimates, self._breaks), design.outcome
        )

    @in_float64
    def rolling(self, window: int | None = None) -> pd.DataFrame:
        """rho and its Hessian standard error in up to 100 windows, by each window's last period."""
        sample, periods = self.model._sample, self.model._design.periods
        window = max(len(periods) // 6, 3) if window is None else window
        check_count("window", window, 2)
        if window > len(periods):
            raise InputError(
                f"window={window} needs at least {window} periods, not {len(periods)}."
            )
        stops = np.unique(np.linspace(window, len(periods), 100).round().astype(int))
        rows = []
        for stop in stops:
            found = solve(sample.stats((), sample.window(stop - window, stop)))
            row = [found.estimate.params["rho"], np.sqrt(sandwich(found.information)[0, 0])]
            rows.append(row if found.estimate.converged else [np.nan] * 2)
        return pd.DataFrame(np.array(rows), periods[stops - 1], ["rho", "rho_se"])

    def _describe(self, outcome: Outcome) -> None:
        outcome.finding = f"Spatial dependence is {self._quote('rho')}."
        if len(impacts := self.impacts()):
            outcome.tables["impacts"] = outcome.values["impacts"] = impacts
            facts = {"Standard errors": "delta method"}
            outcome.summaries.append(
                Summary("Impacts", facts, {"Mean impacts of each term": impacts})
            )

    def plot(self, kind: str | None = None, ax: Any = None) -> Any:
        """Draw "rolling" rho with bands, or the "estimates". The default suits the sample."""
        from jaxspat.plots import dependence

        kind = kind or ("rolling" if len(self.model._design.periods) >= 8 else "estimates")
        check_choice("kind", kind, ("rolling", "estimates"))
        if kind == "rolling":
            return dependence.rolling(self.rolling(), ax)
        return dependence.estimates(self, ax)
