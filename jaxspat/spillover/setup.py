"""A model's aligned data and specification, and its side of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np

from jaxspat.checks import check_unused
from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Floats
from jaxspat.risk.foresight import sees_ahead
from jaxspat.risk.protocol import Forecasts, Plan
from jaxspat.risk.tails import LONG_MEMORY
from jaxspat.spillover import core
from jaxspat.spillover.estimation import estimate
from jaxspat.spillover.history import SEASONED, Fitted, History
from jaxspat.weights.core import Weights
from jaxspat.weights.correlation import CorrelationWeights

SHORTEST = 50  # periods, for any fit
YEAR = 250  # periods: fewer tell little of a memory of months


@dataclass(frozen=True, eq=False)
class Setup:
    """What a model's fits, posterior and backtests read."""

    returns: Returns
    matrices: tuple[Weights, ...]
    names: list[str] | None  # None if one bare matrix was given
    rules: Mapping[int, CorrelationWeights]  # of the matrices that came from correlations
    errors: core.Errors
    percent: float | None

    @property
    def y(self) -> Floats:
        """The returns [T, n]."""
        return np.asarray(self.returns.values)

    def prepare(self, y: Floats, matrices: tuple[Weights, ...]) -> core.Stats:
        """The statistics of the first periods, padded to the whole sample's size."""
        weights = matrices if self.names else matrices[0]
        return core.prepare(y, weights, errors=self.errors, periods=len(self.y))

    def _check(self, plan: Plan) -> list[str]:
        check_unused("breaks=True", plan.breaks, "to a MultiSAR")
        given = [w for i, w in enumerate(self.matrices) if i not in self.rules]
        if sees_ahead(given, self.returns.periods, plan.window):
            raise InputError(
                "The weights were built from returns that this backtest is to forecast. Build them "
                f"from the first {plan.window} periods, or use weights.correlation_knn unchanged."
            )
        if plan.window < SHORTEST:
            raise InputError(f"A SpilloverGARCH needs a window of at least {SHORTEST} periods.")
        if plan.window >= YEAR:
            return []
        message = (
            f"The first fit has only {plan.window} periods, so the early forecasts are rough. The "
            f"default window suits a MultiSAR. For a SpilloverGARCH, pass window={YEAR} or more, "
            "and 1,000 if you can."
        )
        return [warn(message, InferenceWarning)]

    def _fit(self, stop: int) -> tuple[Fitted, bool]:
        """A fit that sees nothing from period `stop` on, and whether it converged."""
        y = self.y[:stop]
        matrices = tuple(
            self.rules[i].rebuilt(y) if i in self.rules else w for i, w in enumerate(self.matrices)
        )
        found = jax.device_get(estimate(self.prepare(y, matrices)))
        return Fitted(found.params, y, matrices), bool(found.converged)

    def forecast(self, plan: Plan) -> Forecasts:
        """Fit on the first window, and again on all the past every `refit` periods."""
        notes = self._check(plan)
        periods, n = self.y.shape
        refit = plan.refit or min(plan.window, YEAR)
        weights = np.empty((periods + 1, n))
        variance = np.empty(periods + 1)
        fitted_on = np.empty(periods + 1, int)
        failures = 0
        for start in range(plan.window, periods + 1, refit):
            fitted, converged = self._fit(start)
            failures += not converged
            # Its last row, for the period after `stop`, is overwritten unless it is tomorrow's.
            stop = min(start + refit, periods)
            history = History(fitted, self.y[:stop])
            first = start if start > plan.window else max(start - LONG_MEMORY, SEASONED)
            rows = slice(first, stop + 1)
            weights[rows], variance[rows] = history.portfolios(first, plan.held)
            fitted_on[rows] = start
            if start == plan.window:
                past = history.standardised(first, weights[rows], variance[rows])[: start - first]
        if failures:
            message = f"{failures} of the fits did not converge, so their forecasts are unreliable."
            notes.append(warn(message, ConvergenceWarning))
        method = f"spillover GARCH, from {plan.window} days, refitted every {refit}"
        if self.rules:
            method += " with new weights"
        return Forecasts(
            weights=weights[plan.window :],
            variance=variance[plan.window :],
            method=method,
            columns={"window": fitted_on[plan.window :]},
            notes=notes,
            past=past[np.isfinite(past)],
        )
