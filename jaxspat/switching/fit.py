"""The fitted switching model."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.intake.returns import extend_returns, log_squares, zero_floor
from jaxspat.models.options import random_key
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.phrases import listing
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.switching import core, simulation
from jaxspat.switching.forecast import LEVELS, Filtered, Forecast, forecast, infinite_notes
from jaxspat.weights import compiled

_FEW_PERIODS = 5


@jax.jit
def _infer(params: Params, stats: core.Stats) -> tuple[Params, Array, markov.Filter, Array]:
    regimes = stats.layout.expand(params)
    densities = core.densities(regimes, stats)
    found = markov.hamilton(densities, regimes["transition"])
    return regimes, densities, found, markov.kim(found, regimes["transition"])


class SwitchingFit(Fit):
    """A fitted `SwitchingARCH`. Regime 0 is the calmest.

    `filtered` and `smoothed` hold the regimes' probabilities from the second period on.
    """

    _title = "Markov-switching spatio-temporal ARCH"
    _limits = {"sigma2": (0, math.inf), "nu": (2, math.inf), "transition": (0, 1)}  # noqa: RUF012
    _untested = ("sigma2", "transition", "nu")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        found = jax.device_get(_infer(self.estimates, self.model._stats))
        self._regimes, self._densities, self._filter, smoothed = found
        self.filtered, self.smoothed = map(self._by_regime, (self._filter.filtered, smoothed))
        if rare := list(self.smoothed.columns[self.smoothed.sum() < _FEW_PERIODS]):
            self._doubt(
                f"Regime {listing(rare)} covers fewer than {_FEW_PERIODS} periods, so its estimates"
                " describe a few outliers at most. Use fewer regimes."
            )
        if unstable := list(np.flatnonzero(self._persistence() >= 1)):
            self._doubt(
                f"Regime {listing(unstable)} is not stationary on its own, so its standard errors"
                " and long forecasts are in doubt."
            )

    def _by_regime(self, values: Array, periods: pd.Index | None = None) -> pd.DataFrame:
        periods = self.model._returns.periods[1:] if periods is None else periods
        return pd.DataFrame(values, periods, pd.RangeIndex(values.shape[1], name="regime"))

    def _persistence(self) -> Array:
        """max |(gamma + delta l) / (1 - rho l)| over W's eigenvalues l, or a bound for large W."""
        det = self.model._stats.logdet
        values = np.array([-1, 1]) / det.high if det.real is None else det.real
        values = values if det.imag is None else values + 1j * det.imag
        rho, gamma, delta = (self._regimes[name][:, None] for name in ("rho", "gamma", "delta"))
        return np.abs((gamma + delta * values) / (1 - rho * values)).max(axis=1)

    def regimes(self) -> pd.DataFrame:
        """Each regime's share, expected duration, and persistence (below 1 if stationary)."""
        with np.errstate(divide="ignore"):
            duration = 1 / (1 - np.diag(self._regimes["transition"]))
        persistence = self._persistence()
        table = {"share": self.smoothed.mean(), "duration": duration, "persistence": persistence}
        return pd.DataFrame(table | {"stationary": persistence < 1})

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {"Regimes, calmest first": self.regimes()}

    def most_likely_path(self) -> pd.Series:
        """The single likeliest sequence of regimes, by Viterbi's algorithm."""
        path = markov.viterbi(
            self._densities, self._regimes["transition"], self._filter.predicted[0]
        )
        return pd.Series(path, self.smoothed.index, name="regime")

    def spells(self) -> pd.DataFrame:
        """The runs of `most_likely_path`, with their dates and their mean smoothed probability."""
        path, periods = self.most_likely_path().to_numpy(), self.smoothed.index
        first = np.flatnonzero(np.diff(path, prepend=-1))
        lengths = np.diff(first, append=len(path))
        own = self.smoothed.to_numpy()[np.arange(len(path)), path]
        dates = {"first": periods[first], "last": periods[first + lengths - 1], "periods": lengths}
        table = {
            "regime": path[first],
            **dates,
            "probability": np.add.reduceat(own, first) / lengths,
        }
        return pd.DataFrame(table).rename_axis("spell")

    @functools.cached_property
    @in_float64
    def residuals(self) -> pd.DataFrame:
        """ln e^2, averaged over the regimes by their smoothed probabilities."""
        each = jax.vmap(core.residuals, (0, None))(self._regimes, self.model._stats)
        return self.model._returns.frame(np.einsum("stn,ts->tn", each, self.smoothed.to_numpy()))

    @functools.cached_property
    def _process(self) -> tuple[Params, Any, simulation.Shocks | None]:
        shocks = jax.jit(simulation.past_shocks)(self.estimates, self.model._stats)
        return self._regimes, compiled.operator(self.model._weights), shocks

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Iterable[float] = LEVELS,
        interval: float = 0.9,
        paths: int = 10_000,
        seed: int = 0,
    ) -> Forecast:
        """Forecast the regimes, and each unit's volatility and VaR at `levels`, by simulation.

        With errors="quasi", whole periods of residuals are drawn again within each regime.
        """
        options: dict[str, Any] = {
            "levels": levels,
            "interval": interval,
            "paths": paths,
            "seed": seed,
        }
        return forecast(self, self.model._last, self.filtered.iloc[-1], horizon, **options)

    @in_float64
    def filter(self, returns: Any) -> Filtered:
        """Run the fitted model over the returns that follow its sample, without fitting again."""
        model = self.model
        old, stats = model._returns, model._stats
        new = extend_returns(old, returns)
        z, notes = log_squares(new, model._zeros, zero_floor(old.values))
        z, count = np.vstack([model._z(), z]), len(z)
        longer = core.reduce(z, self._process[1], stats.logdet, stats.layout)
        found = markov.Filter(
            *(v[-count:] for v in jax.device_get(_infer(self.estimates, longer)[2]))
        )
        if not np.isfinite(found.terms).all():
            raise InputError(
                "The new returns are impossible under the fitted model. Check their scale."
            )
        volatility = new.frame(
            simulation.next_volatility(*self._process, z[-count - 1 : -1], found.predicted)
        )
        return Filtered(
            self._by_regime(found.predicted, new.periods),
            self._by_regime(found.filtered, new.periods),
            volatility,
            float(found.terms.sum()),
            new.notes + notes + infinite_notes(volatility),
            self,
            new.frame(new.values),
            z[-1],
        )

    @in_float64
    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """New returns, along a new path of regimes."""
        return self.model._returns.frame(self.model._draw(random_key(seed), self.estimates))

    def _describe(self, outcome: Outcome) -> None:
        regimes = outcome.values["regimes"] = self.regimes()
        outcome.tables |= {
            "regimes": regimes,
            "smoothed": self.smoothed,
            "filtered": self.filtered,
            "spells": self.spells(),
        }
        outcome.finding = f"Spatial dependence is {self._quote('rho')}."
        if len(regimes) > 1:
            last = regimes.iloc[-1]
            outcome.details = [outcome.finding]
            outcome.finding = (
                f"The most volatile regime holds {last['share']:.0%} of the time, in spells of"
                f" {last['duration']:.1f} periods on average."
            )

    def plot(self, kind: str = "smoothed", ax: Any = None) -> Any:
        """Draw the "smoothed" or "filtered" probabilities over the returns, or the "estimates"."""
        from jaxspat.plots import dependence
        from jaxspat.switching import plots

        check_choice("kind", kind, ("smoothed", "filtered", "estimates"))
        if kind == "estimates":
            return dependence.estimates(self, ax)
        returns = self.model._returns
        return plots.regimes(
            getattr(self, kind), returns.frame(returns.values[1:]), kind.title(), ax
        )
