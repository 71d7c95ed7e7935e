"""The fitted panel."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, check_count, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.covariance import Errors
from jaxspat.inference.rolling import rolling
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.panel import diagnostics, prediction, simulation, spillovers
from jaxspat.panel.estimation import Solved, estimate
from jaxspat.panel.impacts import Horizon
from jaxspat.panel.setup import PLAIN, Setup
from jaxspat.panel.uncertainty import covariance
from jaxspat.phrases import counted
from jaxspat.results.axes import flat, labels
from jaxspat.results.diagnosis import Check
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxspat.panel.model import SpatialPanel
    from jaxspat.plots.maps import Places

_DEPENDENCE = ("rho", "lambda")


def _title(setup: Setup) -> str:
    durbin = "theta" in setup.linear
    parts = []
    if setup.lag:
        parts.append("Durbin" if durbin else "lag")
    elif durbin:
        parts.append("lag of X")
    if setup.error is not None:
        parts.append("error")
    name = f"spatial {' and '.join(parts)} panel" if parts else "panel"
    if setup.dynamic:
        name = f"dynamic {name}"
    return name[0].upper() + name[1:]


class PanelFit(Fit["SpatialPanel"]):
    """A fitted `SpatialPanel`. Its Series follow the rows of the data.

    Attributes
    ----------
    residuals : pandas.Series
        The estimates of the independent errors, net of effects, factors and spatial errors.
    fitted : pandas.Series
        The outcome less the residuals. It uses the neighbours' observed outcomes, as `predict` does
        not.
    loadings, factors : pandas.DataFrame
        By unit and by period, with a column for each factor. Each factor has a mean square of one.
    """

    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {
        "sigma2": (0, math.inf),
        "sigma2_unit": (0, math.inf),
    }
    _untested = ("sigma2", "sigma2_unit")

    def __init__(
        self,
        model: "SpatialPanel",
        solved: Solved,
        cov: Floats,
        *,
        facts: Mapping[str, object],
        notes: Sequence[str],
    ) -> None:
        setup = solved.setup
        self.solved = solved
        self._title = _title(setup)
        super().__init__(
            model,
            solved.estimate,
            setup.axes(solved.spec),
            cov,
            loglik=solved.loglik,
            nobs=round(solved.nobs),
            facts=facts,
            notes=notes,
            extra_params=solved.absorbed,
            spec=None if solved.spec == PLAIN else solved.spec,
        )
        density = "y"
        if solved.nobs < setup.present.sum():
            density = f"y, less the effects ({setup.effects})"
            if setup.factors:
                density += f" and {counted(setup.factors, 'factor')}"
        self.basis = {"data": float(np.vdot(setup.y, setup.y)), "likelihood": density}

    @functools.cached_property
    def residuals(self) -> pd.Series:
        """The estimates of the independent errors."""
        return self.solved.setup.by_row(self.solved.residuals, "residual")

    @functools.cached_property
    def fitted(self) -> pd.Series:
        """The outcome less the residuals."""
        setup = self.solved.setup
        return setup.by_row(setup.y - self.solved.residuals, "fitted")

    def _by_factor(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index, pd.RangeIndex(values.shape[1], name="factor"), copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each unit's loading on each factor."""
        return self._by_factor(self.solved.loadings, self.solved.setup.units)

    @property
    def factors(self) -> pd.DataFrame:
        """Each factor's value in each period."""
        return self._by_factor(self.solved.factors, self.solved.setup.periods)

    def _caveats(self) -> list[str]:
        return [warn(text, InferenceWarning) for text in spillovers.caveats(self.solved.setup)]

    def impacts(self, horizon: Horizon = "short") -> pd.DataFrame:
        """Find each term's mean direct, indirect and total impact (LeSage and Pace 2009).

        A regressor that is the spatial lag of another counts as that one's Durbin term.

        Parameters
        ----------
        horizon : {"short", "long"}
            In the same period, or, for a stable dynamic panel, once a lasting change has settled.

        Returns
        -------
        pandas.DataFrame
            The three impacts with delta-method errors. The rows are terms, or segments and terms
            after a fit with breaks.
        """
        spillovers.check_horizon(self.solved, horizon)
        table = spillovers.impact_table(self.solved, self.cov.to_numpy(), horizon)
        if notes := self._caveats():
            table.attrs["notes"] = notes
        return table

    def response(self, term: str, unit: Hashable, horizon: Horizon = "short") -> pd.Series:
        """Find what a change of one in a single unit's regressor does to every unit.

        Parameters
        ----------
        term : str
            A row of `impacts()`.
        unit : label
            Where the change happens. The weights and rho are those of its last period.
        horizon : {"short", "long"}
            As for `impacts`.

        Returns
        -------
        pandas.Series
            The change in each unit's outcome. `plot("response", ...)` maps it.
        """
        spillovers.check_horizon(self.solved, horizon)
        values = spillovers.response(self.solved, term, unit, horizon)
        self._caveats()
        return values

    def predict(self, new: pd.DataFrame) -> pd.Series:
        """Find the expected outcomes for other regressors or later periods, spillovers included.

        A dynamic panel starts from the last outcome observed before `new`, and then feeds on its
        own predictions.

        Parameters
        ----------
        new : pandas.DataFrame
            A long table with the regressors of every unit in each of its periods.

        Returns
        -------
        pandas.Series
            On the rows of `new`.
        """
        return prediction.predict(self.solved, new)

    def simulate(self, seed: int = 0) -> pd.Series:
        """Draw a new outcome, with Gaussian errors.

        The regressors, fixed effects and factors stay. Random effects are drawn anew.

        Parameters
        ----------
        seed : int
            Of the random numbers.

        Returns
        -------
        pandas.Series
            On the rows of the data. Rows on which a dynamic panel conditions keep their outcome.
        """
        check_count("seed", seed, 0)
        solved = self.solved
        setup = solved.setup
        offset = solved.disturbances.systematic
        drawn = simulation.draw(
            setup, solved.spec, solved.params, offset, np.random.default_rng(seed)
        )
        y = setup.design.y.copy()
        np.copyto(y[setup.first :], drawn, where=setup.present)
        return setup.design.by_row(y, setup.design.outcome)

    def rolling(self, window: int | None = None) -> pd.DataFrame:
        """Estimate the spatial dependence in moving windows, by this fit's method.

        There are at most 100, or 25 for a model that takes many searches to fit.

        Parameters
        ----------
        window : int, optional
            The periods in each. The default is a sixth of the sample.

        Returns
        -------
        pandas.DataFrame
            Each rho and lambda, and then their standard errors, by each window's last period.
        """
        setup = self.solved.setup
        spec = dataclasses.replace(self.solved.spec, breaks=())
        axes = setup.axes(spec)
        tracked = {name: axes[name] for name in _DEPENDENCE if name in axes}
        names = labels(tracked)
        if not names:
            raise InputError("This model has no rho or lambda to follow. Add lag or error.")

        def fit_windows(stops: Ints, length: int) -> tuple[Floats, Floats]:
            values = np.full((len(stops), len(names)), np.nan)
            errors = values.copy()
            for row, stop in enumerate(stops):
                try:
                    solved = estimate(setup.window(stop - length, stop), spec)
                except InputError:  # a regressor does not vary within the window
                    continue
                if solved.estimate.converged:
                    values[row] = flat(solved.params, tracked)
                    errors[row] = (
                        np.diag(covariance(solved, Errors("hessian")))[: len(names)] ** 0.5
                    )
            return values, errors

        shortest = 2 + setup.dynamic + 2 * setup.factors
        if window is None:
            window = min(max(len(setup.y) // 6, shortest + 1 + 4 * setup.factors), len(setup.y))
        most = 25 if self.solved.problem.iterates else 100
        return rolling(fit_windows, setup.periods, names, window, shortest=shortest, most=most)

    def _checks(self) -> list[Check]:
        return diagnostics.checks(self.solved)

    def _describe(self, outcome: Outcome) -> None:
        setup = self.solved.setup
        if setup.lag:
            outcome.finding = f"Spatial dependence is {self._quote('rho')}."
        elif setup.error is not None:
            outcome.finding = f"The errors' spatial dependence is {self._quote('lambda')}."
        elif "theta" in self.axes:
            outcome.finding = f"The neighbours' regressors enter with {self._quote('theta')}."
        else:
            outcome.finding = "This model has no spatial dependence within a period."
        if setup.lag and setup.error is not None:
            outcome.details.append(f"That of the errors is {self._quote('lambda')}.")
        tables: dict[str, tuple[Horizon, str]] = {"impacts": ("short", "Mean impacts of each term")}
        if unstable := spillovers.no_long_run(self.solved):
            outcome.details.append(unstable)
        elif setup.dynamic:
            tables["long_run_impacts"] = "long", "Mean long-run impacts of each term"
        shown = {}
        for name, (horizon, caption) in tables.items():
            if len(table := spillovers.impact_table(self.solved, self.cov.to_numpy(), horizon)):
                outcome.tables[name] = table
                outcome.values[name] = table
                shown[caption] = table
        if shown:
            facts = {"Standard errors": "delta method", **spillovers.folded(setup)}
            outcome.summaries.append(Summary("Impacts", facts, shown, self._caveats()))
        if setup.factors:
            outcome.tables |= {"loadings": self.loadings, "factors": self.factors}

    def plot(
        self,
        kind: Literal["rolling", "estimates", "response"] | None = None,
        ax: "Axes | None" = None,
        *,
        term: str | None = None,
        unit: Hashable = None,
        on: "Places | None" = None,
        horizon: Horizon = "short",
    ) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : {"rolling", "estimates", "response"}, optional
            The dependence in moving windows, the estimates with their intervals, or a map of
            `response`. The default is one of the first two, as suits the sample.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        term, unit, horizon
            For "response", as that method takes them.
        on : tuple, pandas.DataFrame or geopandas.GeoDataFrame
            For "response": a lattice's (rows, cols), or coordinates or polygons indexed by unit.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence, maps

        setup = self.solved.setup
        if kind is None:
            dependent = setup.lag or setup.error is not None
            quick = not self.solved.problem.iterates
            kind = "rolling" if dependent and quick and len(setup.y) >= 8 else "estimates"
        check_choice("kind", kind, ("rolling", "estimates", "response"))
        if kind == "response":
            values = self.response(str(term), unit, horizon).dropna()
            title = f"Response of {setup.design.outcome} to {term} in {unit}"
            return maps.field(values, on, ax, title, order=setup.schedule.order)
        given = any(value is not None for value in (term, unit, on)) or horizon != "short"
        check_unused("Each of term, unit, on and horizon", given, "to kind='response'")
        if kind == "rolling":
            return dependence.rolling(self.rolling(), ax)
        return dependence.estimates(self, ax)
