"""The fitted spillover GARCH."""

import functools
import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, check_unused
from jaxspat.inference.covariance import Errors, edge_rows
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import in_float64
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import labels
from jaxspat.results.diagnosis import Check
from jaxspat.results.fit import Fit, convergence_notes
from jaxspat.results.outcome import Outcome
from jaxspat.risk.units import Unit
from jaxspat.spillover import core, inference
from jaxspat.spillover.estimation import estimate, mu_bias, sensitivity
from jaxspat.spillover.history import Fitted, History
from jaxspat.spillover.outlook import Outlook, Position, warn_of_wild
from jaxspat.spillover.simulation import redraw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxspat.spillover.model import SpilloverGARCH

_LATEST = 50  # the periods in which a wild return still decides the forecasts


class SpilloverFit(Fit["SpilloverGARCH"], Outlook):
    """A fitted `SpilloverGARCH`. Its correlation is estimated when it is first needed.

    Attributes
    ----------
    volatility : pandas.DataFrame
        Each period's standard deviation, from the periods before it.
    residuals : pandas.DataFrame
        The returns over their volatility.
    correlation_params : pandas.Series
        The `decay` of the moving correlation, and its `shrinkage` toward the SAR's.
    """

    _title = "GARCH with spillovers"
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {
        **dict.fromkeys(("alpha", "beta", *core.SLOW), (0, 1)),
        **dict.fromkeys(("gamma", *core.SPILLOVERS), (0, math.inf)),
        "nu": (2, math.inf),
    }
    _untested = ("nu",)

    def __init__(self, model: "SpilloverGARCH", found: Estimate, errors: Errors) -> None:
        returns = model.setup.returns
        periods, n = returns.values.shape
        loglik, information, scores, z = jax.device_get(sensitivity(found.params, model.stats))
        self._scores = np.asarray(scores[:periods])
        held = edge_rows(found, model.axes)
        cov = errors.covariance(np.asarray(information), self._scores, held)
        mu = labels(model.axes).index("mu")
        cov[mu, mu] += mu_bias(found.params, model.stats) ** 2
        super().__init__(
            model,
            found,
            model.axes,
            cov,
            loglik=float(loglik),
            nobs=int(np.isfinite(returns.values).sum()),
            facts={
                "Units, periods": f"{n:,}, {periods:,}",
                **returns.facts,
                "Errors": model.setup.errors,
                "Standard errors": f"{errors}; mu's includes its bias",
            },
            notes=warn_of_wild(returns.frame(z[:periods, :n][-_LATEST:])),
            extra_params=n,
        )
        self.basis = {
            "data": float(np.nansum(returns.values**2)),
            "likelihood": "each asset's y on its own, given the past",
        }

    @functools.cached_property
    def _position(self) -> Position:
        setup = self.model.setup
        history = History(Fitted(self.estimates, setup.y, setup.matrices), setup.y)
        return Position(setup.returns, history, Unit(setup.percent))

    @property
    def residuals(self) -> pd.DataFrame:
        """The returns over their volatility."""
        return self._position.returns.frame(self._position.history.z)

    @property
    def correlation_params(self) -> pd.Series:
        """The `decay` of the moving correlation, and its `shrinkage` toward the SAR's."""
        rule = self._position.history.correlation
        shrinkage = rule.shrinkage(len(self.model.setup.y))
        return pd.Series({"decay": rule.decay, "shrinkage": shrinkage}, name="estimate")

    @in_float64
    def spillover_test(self) -> inference.SpilloverTest:
        """Test that `delta` and `delta_fall` are zero, against positive values.

        It is a score test, which holds on that boundary and under dependence across assets.

        Returns
        -------
        SpilloverTest
            With `statistic` and `pvalue`.
        """
        null = jax.device_get(estimate(self.model.stats, spillovers=False))
        _, information, scores, _ = jax.device_get(sensitivity(null.params, self.model.stats))
        statistic, pvalue = inference.one_sided_score_test(
            np.asarray(information), np.asarray(scores), np.isin(self._names, core.SPILLOVERS)
        )
        notes = [*self.model.notes, *convergence_notes(int(null.status))]
        return inference.SpilloverTest(statistic, pvalue, notes)

    @in_float64
    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """Draw new returns without gaps, whose errors have the next period's correlation.

        Parameters
        ----------
        seed : int
            Of the random numbers.

        Returns
        -------
        pandas.DataFrame
        """
        returns, history, _ = self._position
        return returns.frame(redraw(random_key(seed), self.estimates, history))

    def _checks(self) -> list[Check]:
        return inference.checks(self._position.history, self._scores[:, ~self.boundary.to_numpy()])

    def _neighbours_share(self) -> float:
        """The neighbours' part of the news that moves the average asset's fast part."""
        params = self.estimates
        reach = [w.to_sparse().sum() / w.n for w in self.model.setup.matrices]
        others = np.ravel(params["delta"] + params["delta_fall"] / 2) @ reach
        total = others + params["alpha"] + params["gamma"] / 2
        return float(others / total) if total > 0 else 0.0

    def _describe(self, outcome: Outcome) -> None:
        share = self._neighbours_share()
        outcome.finding = (
            f"Neighbours bring {share:.0%} of the news that moves an asset's variance."
        )
        outcome.details = [f"After their falls, {self._quote('delta_fall')}."]
        outcome.plots = [functools.partial(self.plot, "news"), self.plot]
        outcome.values["correlation_params"] = self.correlation_params
        outcome.tables["volatility"] = self.volatility
        outcome.tables["covariance"] = self.covariance()

    def plot(
        self,
        kind: Literal["volatility", "news"] = "volatility",
        ax: "Axes | None" = None,
        *,
        unit: Hashable = None,
    ) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : {"volatility", "news"}
            The volatility over time, or how it answers to own and to neighbours' returns.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        unit : label, optional
            The asset whose volatility is drawn. The default is the median, with the middle 80%.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.spillover import plots

        check_choice("kind", kind, ("volatility", "news"))
        if kind == "volatility":
            return plots.volatility(self.volatility, unit, self._position.unit, ax)
        check_unused("unit", unit is not None, "to kind='volatility'")
        setup = self.model.setup
        return plots.news(self.estimates, setup.matrices, setup.names, ax)
