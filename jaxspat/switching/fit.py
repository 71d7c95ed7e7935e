"""The fitted switching model."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.inference.covariance import Errors, edge_rows
from jaxspat.intake.returns import extend_returns, log_squares, zero_floor
from jaxspat.models.options import random_key
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Floats, in_float64
from jaxspat.phrases import listing, show
from jaxspat.results.diagnosis import Check
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.switching import regimes
from jaxspat.switching.diagnostics import Evidence
from jaxspat.switching.estimation import sensitivity
from jaxspat.switching.forecast import LEVELS, Filtered, Forecast, Origin, infinite_notes
from jaxspat.switching.process import Process
from jaxspat.switching.search import Search
from jaxspat.switching.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxspat.switching.model import SwitchingARCH


def _by_regime(values: Array, periods: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.array(values), periods, pd.RangeIndex(values.shape[1], name="regime"))


def _row_sums(setup: Setup, count: int) -> Floats:
    """The sums of the transition matrix's rows, as combinations of all `count` parameters."""
    size = setup.spec.regimes
    if size == 1:
        return np.empty((0, count))
    return np.hstack([np.zeros((size, count - size**2)), np.kron(np.eye(size), np.ones(size))])


def _facts(setup: Setup, found: Search, errors: Errors) -> dict[str, str]:
    spec = setup.spec
    periods, n = setup.z.shape
    facts = {"Regimes": str(spec.regimes), "Errors": str(spec.errors)}
    if spec.regimes > 1:
        facts["Regimes"] += f" ({', '.join(spec.switching)} switch)"
        facts["Starts"] = f"{found.tried}, of which {found.reached} reached this maximum"
    if spec.common_shock:
        facts["Errors"] += ", with a common shock"
    if spec.unit_levels:
        facts["Levels"] = "each unit's own, in all regimes"
    facts["Units, periods"] = f"{n:,}, {periods:,}"
    facts["Standard errors"] = str(errors)
    return {**facts, **setup.returns.facts}


class SwitchingFit(Fit["SwitchingARCH"]):
    """A fitted `SwitchingARCH`. Regime 0 is the calmest.

    Attributes
    ----------
    filtered, smoothed : pandas.DataFrame
        The regimes' probabilities from the second period on, given the periods up to each, and
        given all of them.
    """

    _title = "Markov-switching spatio-temporal ARCH"
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {
        "sigma2": (0, math.inf),
        "sigma2_common": (0, math.inf),
        "nu": (2, math.inf),
        "transition": (0, 1),
    }
    _untested = tuple(_limits)

    def __init__(self, model: "SwitchingARCH", found: Search, errors: Errors) -> None:
        setup = self._setup = model.setup
        best = found.best
        self._densities, self._states = setup.infer(best.params)
        information, scores = jax.device_get(sensitivity(best.params, setup.padded))
        scores = scores[: len(setup.z) - 1]
        sums = _row_sums(setup, len(information))
        held = np.vstack([sums, edge_rows(best, model.axes)])
        levels = setup.stats.n - 1 if setup.spec.unit_levels else 0
        super().__init__(
            model,
            best,
            model.axes,
            errors.covariance(information, scores, held),
            loglik=float(self._states.terms.sum()),
            nobs=setup.nobs,
            facts=_facts(setup, found, errors),
            notes=found.notes(),
            extra_params=levels - len(sums),
        )
        self.basis = {"data": float((setup.returns.values**2).sum()), "likelihood": "ln y^2"}
        self.filtered = _by_regime(self._states.filtered, setup.returns.periods[1:])
        self.smoothed = _by_regime(self._states.smoothed, setup.returns.periods[1:])
        self._scores = self._pooled(scores)
        if self.converged:
            for message in self._evidence().doubts():
                self._doubt(message)

    def _pooled(self, scores: Floats) -> Floats:
        """The scores of the parameters that are free to move, with mu's summed over the units."""
        of_mu = self._names == "mu"
        units = self._setup.stats.n if self._setup.spec.unit_mu else 1
        level = scores[:, of_mu].reshape(len(scores), -1, units).sum(2)
        others = ~of_mu & (self._names != "transition") & ~self.boundary.to_numpy()
        return np.hstack([scores[:, others], level])

    def _evidence(self) -> Evidence:
        return Evidence(self._setup, self.estimates, self._states, self._scores)

    def _checks(self) -> list[Check]:
        return self._evidence().checks()

    @functools.cached_property
    def residuals(self) -> pd.DataFrame:
        """ln e^2 with any common shock, averaged over the regimes by smoothed probability."""
        return self._setup.returns.frame(self._evidence().residuals)

    def regimes(self) -> pd.DataFrame:
        """Describe the regimes.

        Returns
        -------
        pandas.DataFrame
            Each regime's `share` of the periods, expected `duration`, and `persistence`, which is
            below 1 if it is `stationary`.
        """
        return regimes.table(self._setup, self.estimates, self._states.smoothed)

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {"Regimes, calmest first": self.regimes()}

    def most_likely_path(self) -> pd.Series:
        """Find the single likeliest sequence of regimes, by Viterbi's algorithm.

        Returns
        -------
        pandas.Series
            The regime of each period after the first.
        """
        transition = self._setup.spec.expand(self.estimates)["transition"]
        path = markov.viterbi(self._densities, transition, self._states.predicted[0])
        return pd.Series(path, self.smoothed.index, name="regime")

    def spells(self) -> pd.DataFrame:
        """List the runs of `most_likely_path`.

        Returns
        -------
        pandas.DataFrame
            Each run's `regime`, `first` and `last` period, number of `periods`, and mean smoothed
            `probability`.
        """
        return regimes.spells(self.most_likely_path().to_numpy(), self.smoothed)

    @functools.cached_property
    def _process(self) -> Process:
        return Process(self._setup, self.estimates, self._states.smoothed)

    def _origin(self, z: Floats, filtered: pd.DataFrame, notes: list[str]) -> Origin:
        return Origin(self._setup, self._process, z[-1], filtered.iloc[-1], notes)

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Iterable[float] = LEVELS,
        interval: float = 0.9,
        paths: int = 10_000,
        seed: int = 0,
    ) -> Forecast:
        """Forecast the regimes, and each unit's volatility and value at risk, by simulation.

        With errors="quasi", whole periods of residuals are drawn again within each regime.

        Parameters
        ----------
        horizon : int
            The number of periods ahead.
        levels : float or list of float
            The tail probabilities of the value at risk.
        interval : float
            The coverage of the bounds on the volatility.
        paths : int
            How many futures are simulated.
        seed : int
            Of the random numbers.

        Returns
        -------
        Forecast
        """
        origin = self._origin(self._setup.z, self.filtered, self.notes)
        return origin.forecast(horizon, levels=levels, interval=interval, paths=paths, seed=seed)

    @in_float64
    def filter(self, returns: pd.DataFrame | Array) -> Filtered:
        """Run the fitted model over later returns, without fitting again.

        Parameters
        ----------
        returns : DataFrame or array
            The periods that follow the sample, with all its units.

        Returns
        -------
        Filtered
        """
        setup = self._setup
        new = extend_returns(setup.returns, returns)
        z, notes = log_squares(new, setup.zeros, zero_floor(setup.returns.values))
        longer = setup.followed_by(z - setup.levels)
        states = jax.tree.map(lambda values: values[-len(z) :], longer.infer(self.estimates)[1])
        if not np.isfinite(states.terms).all():
            raise InputError(
                "The new returns are impossible under the fitted model. Check their scale."
            )
        before = longer.z[-len(z) - 1 : -1]
        volatility = new.frame(self._process.volatility(before, states.predicted))
        filtered = _by_regime(states.filtered, new.periods)
        return Filtered(
            predicted=_by_regime(states.predicted, new.periods),
            filtered=filtered,
            volatility=volatility,
            loglik=float(states.terms.sum()),
            notes=new.notes + notes + infinite_notes(volatility),
            _returns=new.frame(new.values),
            _origin=self._origin(longer.z, filtered, self.notes + new.notes + notes),
        )

    @in_float64
    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """Draw new returns, along a new path of regimes.

        Parameters
        ----------
        seed : int
            Of the random numbers.

        Returns
        -------
        pandas.DataFrame
            Labelled like the sample.
        """
        return self._setup.returns.frame(self._setup.simulate(random_key(seed), self.estimates))

    def _describe(self, outcome: Outcome) -> None:
        table = self.regimes()
        spells = self.spells()
        outcome.values["regimes"] = table
        outcome.tables |= {
            "regimes": table,
            "smoothed": self.smoothed,
            "filtered": self.filtered,
            "spells": spells,
        }
        dependence = f"Spatial dependence is {self._quote('rho')}."
        if len(table) == 1:
            outcome.finding = dependence
            return
        outcome.finding = regimes.finding(table)
        longest = spells[spells["regime"] == table.index[-1]].nlargest(3, "periods").sort_index()
        dates = [f"{show(a)} to {show(b)}" for a, b in zip(longest["first"], longest["last"])]
        if dates:
            outcome.details.append(f"The longest volatile spells were {listing(dates)}.")
        outcome.details.append(dependence)

    def plot(
        self,
        kind: Literal["smoothed", "filtered", "estimates"] = "smoothed",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the regimes' probabilities over the returns, or the estimates.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "estimates"}
            What to draw.
        ax : matplotlib.axes.Axes, optional
            To draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence
        from jaxspat.switching import plots

        check_choice("kind", kind, ("smoothed", "filtered", "estimates"))
        if kind == "estimates":
            return dependence.estimates(self, ax)
        data = self._setup.returns
        returns = data.frame(data.values[1:])
        return plots.regimes(getattr(self, kind), returns, kind.title(), self._setup.unit, ax)
