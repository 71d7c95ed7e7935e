"""The fitted SAR with several weight matrices."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.intake.labels import own_labels
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, in_float64
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.sar import moments, power, risk


class SARFit(Fit):
    """A fitted `MultiSAR`."""

    _title = "SAR with several weight matrices"

    def __init__(self, *args: Any, method: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._method = method

    @functools.cached_property
    @in_float64
    def residuals(self) -> pd.DataFrame:
        """(I - sum rho W) y, by period and unit."""
        return self.model._returns.frame(
            moments.residuals(self.estimates["rho"], self.model._stats.lagged)
        )

    @in_float64
    def implied_covariance(self) -> pd.DataFrame:
        """The covariance matrix of the returns that the model implies."""
        units = self.model._returns.units
        matrix = risk.implied_covariance(
            self.estimates["rho"], self.estimates["sigma2"], self.model._dense()
        )
        return pd.DataFrame(np.asarray(matrix), units, units)

    @in_float64
    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """New returns with Gaussian errors."""
        return self.model._returns.frame(self.model._draw(random_key(seed), self.estimates))

    @in_float64
    def rolling(self, window: int | None = None) -> pd.DataFrame:
        """GMM estimates and standard errors in each window, by its last period.

        A window on the boundary has no standard errors, and one that failed has no estimates.
        """
        stats, periods, names = (
            self.model._stats,
            self.model._returns.periods,
            self.model._rho_labels,
        )
        window = max(len(periods) // 8, risk.SHORTEST) if window is None else window
        check_count("window", window, risk.SHORTEST)
        if window > len(periods):
            raise InputError(
                f"window={window} needs at least {window} periods, not {len(periods)}."
            )
        fits = jax.device_get(risk.fit_windows(stats, window))
        rho = np.where(fits.failed[:, None], np.nan, fits.rho)
        errors = np.where(fits.boundary[:, None], np.nan, risk.window_errors(stats, rho, window))
        return pd.DataFrame(
            np.hstack([rho, errors]), periods[window - 1 :], [*names, *(f"{n}_se" for n in names)]
        )

    def _change(self, change: Any) -> Array:
        names = self.model._names or ["rho"]
        if isinstance(change, pd.Series) and own_labels(change.index):
            change = change.rename(dict(zip(self.model._rho_labels, names))).to_dict()
        if isinstance(change, Mapping):
            change = {str(name): value for name, value in change.items()}
            for name in change:
                check_choice("weight matrix", name, names)
            change = [change.get(name, 0.0) for name in names]
        if np.size(change) != len(names):
            raise InputError(
                f"A change needs one number for each of {len(names)} matrices, or a dict by name."
            )
        return np.ravel(change).astype(float)

    def _power_curve(self, path: Array, periods: int, level: float) -> power.PowerCurve:
        check_count("periods", periods)
        check_between("level", level, 0, 1)
        k = path.shape[1]
        if self._method != "gmm" or self.boundary.any():
            raise InputError("Local power needs a GMM fit whose rho is not on the boundary.")
        warn(
            "Local power is a limit that is approached slowly. At a few hundred periods the true"
            " power can be far lower if rho falls, and higher if it rises. Check the answer with"
            " monte_carlo.",
            InferenceWarning,
        )
        sigma = self.cov.to_numpy()[:k, :k] * len(self.model._returns.periods)
        return power.PowerCurve(path, sigma, level)

    def local_power(
        self, change: Any, periods: int, *, at: float = 0.5, level: float = 0.05
    ) -> float:
        """The asymptotic chance that CUSUM detects a change in a sample of `periods`.

        `change` is a step in rho after the share `at` of the sample, as a list or a dict by name.
        It can also be a function from the share of the sample to the shift in rho.
        """
        check_between("at", at, 0, 1)
        if callable(change):
            path = np.array([self._change(change(share)) for share in power.GRID])
        else:
            path = power.step(self._change(change), at)
        return self._power_curve(path, periods, level)(math.sqrt(periods))

    def detectable_change(
        self,
        direction: Any,
        periods: int,
        *,
        target: float = 0.8,
        at: float = 0.5,
        level: float = 0.05,
    ) -> pd.Series:
        """The smallest step along `direction` whose local power reaches `target`."""
        check_between("target", target, 0, 1)
        check_between("at", at, 0.01, 0.99)
        change = self._change(direction)
        if not change.any():
            raise InputError("direction is all zero. Give the change in at least one rho.")
        scale = self._power_curve(power.step(change, at), periods, level).scale_for(target)
        return pd.Series(change * scale / math.sqrt(periods), self.model._rho_labels, name="change")

    def _describe(self, outcome: Outcome) -> None:
        outcome.finding = f"Spatial dependence is {self._quote('rho')}."
        outcome.tables["covariance"] = self.implied_covariance()

    def plot(self, kind: str = "rolling", ax: Any = None) -> Any:
        """Draw "rolling" rho with bands, or the "estimates"."""
        from jaxspat.plots import dependence

        check_choice("kind", kind, ("rolling", "estimates"))
        return (
            dependence.rolling(self.rolling(), ax)
            if kind == "rolling"
            else dependence.estimates(self, ax)
        )
