"""The fitted SAR with several weight matrices."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.rolling import rolling
from jaxspat.intake.labels import own_labels
from jaxspat.numerics.arrays import Floats, in_float64
from jaxspat.phrases import counted, listing
from jaxspat.results.diagnosis import Check
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.sar import estimation, power
from jaxspat.sar.diagnostics import Diagnostics
from jaxspat.sar.forecast import SHORTEST
from jaxspat.sar.setup import Setup, Spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxspat.sar.model import MultiSAR

Change: TypeAlias = Mapping[str, float] | Sequence[float] | float | pd.Series | np.ndarray
_PLOTTED_WINDOWS = 400  # of the likelihood, which takes a fit of its own for each


def _facts(setup: Setup, spec: Spec) -> dict[str, object]:
    periods, n = setup.returns.values.shape
    errors = estimation.errors_of(spec, periods)
    facts: dict[str, object] = {
        "Method": "GMM" if spec.method == "gmm" else "Gaussian quasi-likelihood",
        "Units, periods": f"{n:,}, {periods:,}",
        **setup.returns.facts,
        "Standard errors": str(errors).replace("robust", "HAC"),
    }
    if spec.scale:
        faded = counted(int((setup.scaling.kept < 0.5).sum()), "period")
        facts["Scaling"] = f"by the common volatility, with {faded} at under half weight"
    return facts


class SARFit(Fit["MultiSAR"]):
    """A fitted `MultiSAR`. Under `scale=True`, the variances are those of an average period."""

    _title = "SAR with several weight matrices"

    def __init__(self, model: "MultiSAR", spec: Spec, solved: estimation.Solved) -> None:
        setup = model.setup
        super().__init__(
            model,
            solved.estimate,
            setup.axes,
            solved.cov,
            loglik=solved.loglik,
            nobs=setup.returns.values.size,
            facts=_facts(setup, spec),
            spec=Spec(scale=True) if spec.scale else None,
        )
        self.spec = spec
        self.basis = {
            "data": float(np.sum(setup.returns.values**2)),
            "likelihood": "y, scaled" if spec.scale else "y",
        }
        self._setup = setup
        self._rho = np.atleast_1d(self._estimates["rho"])
        self._diagnostics = Diagnostics(setup, spec, self._rho)
        if self.converged:
            self.notes += self._diagnostics.notes()

    @property
    def residuals(self) -> pd.DataFrame:
        """(I - sum rho W) y, by period and unit, in the units of the returns."""
        return self._setup.returns.frame(self._setup.sample.residuals(self._rho))

    def _checks(self) -> list[Check]:
        return self._diagnostics.checks()

    def implied_covariance(self) -> pd.DataFrame:
        """Compute the covariance matrix of the returns that the model implies.

        Returns
        -------
        pandas.DataFrame
            By unit and unit.
        """
        units = self._setup.returns.units
        matrix = self._setup.covariance(self._rho, self._estimates["sigma2"])
        return pd.DataFrame(matrix, units, units)

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """Draw new returns with Gaussian errors. A scaled fit keeps its path of volatility.

        Parameters
        ----------
        seed : int
            Of the random numbers.

        Returns
        -------
        pandas.DataFrame
            Labelled like the model's returns.
        """
        check_count("seed", seed, 0)
        setup = self._setup
        noise = np.random.default_rng(seed).normal(size=setup.returns.values.shape)
        if self.spec.scale:
            noise *= np.sqrt(setup.scaling.variance)[:, None]
        return setup.returns.frame(setup.draw(self._rho, self._estimates["sigma2"], noise))

    @in_float64
    def _rolling(self, window: int | None, most: int | None = None) -> pd.DataFrame:
        setup = self._setup
        periods = setup.returns.periods
        window = max(len(periods) // 8, SHORTEST) if window is None else window
        windows = functools.partial(estimation.fit_windows, setup, self.spec)
        return rolling(windows, periods, setup.rho_labels, window, shortest=SHORTEST, most=most)

    def rolling(self, window: int | None = None) -> pd.DataFrame:
        """Estimate rho in moving windows, by this fit's method, scaling and kind of errors.

        Parameters
        ----------
        window : int, optional
            The number of periods in each. The default is an eighth of the sample.

        Returns
        -------
        pandas.DataFrame
            Estimates and standard errors, by each window's last period. A window on the boundary
            has no standard errors, and one that failed has no estimates.
        """
        return self._rolling(window)

    def _change(self, change: Change) -> Floats:
        """A user's change in rho, in the order of the matrices."""
        names = self._setup.names or ["rho"]
        if isinstance(change, pd.Series) and own_labels(change.index):
            change = change.rename(dict(zip(self._setup.rho_labels, names))).to_dict()
        if isinstance(change, Mapping):
            given = {str(name): value for name, value in change.items()}
            for name in given:
                check_choice("weight matrix", name, names)
            change = [given.get(name, 0.0) for name in names]
        if np.size(change) != len(names):
            raise InputError(
                f"A change needs one number for each of {len(names)} matrices, or a dict by name."
            )
        return np.ravel(change).astype(float)

    def _power_curve(self, path: Floats, periods: int, level: float) -> power.PowerCurve:
        check_count("periods", periods)
        check_between("level", level, 0, 1)
        if self.spec.method != "gmm" or self.spec.scale or self.boundary.any():
            raise InputError(
                "Local power is that of CUSUM, so it needs a GMM fit without scale=True, whose rho"
                " is not on the boundary."
            )
        warn(
            "Local power is a limit that is approached slowly. At a few hundred periods the true"
            " power can be far lower if rho falls, and higher if it rises. Check the answer with"
            " monte_carlo.",
            InferenceWarning,
        )
        k = len(self._rho)
        sigma = self.cov.to_numpy()[:k, :k] * len(self._setup.returns.periods)
        return power.PowerCurve(path, sigma, level)

    def local_power(
        self,
        change: Change | Callable[[float], Change],
        periods: int,
        *,
        at: float = 0.5,
        level: float = 0.05,
    ) -> float:
        """Compute the asymptotic chance that CUSUM detects a change in rho.

        Parameters
        ----------
        change : list, dict or callable
            A step in each rho, in order or by the matrices' names. Or a function from the share
            of the sample to such a shift.
        periods : int
            The length of the sample.
        at : float
            The share of the sample before a step.
        level : float
            Of the test.

        Returns
        -------
        float
        """
        check_between("at", at, 0, 1)
        if callable(change):
            check_unused("at", at != 0.5, "to a step, and not to a function")
            path = np.array([self._change(change(share)) for share in power.GRID])
        else:
            path = power.step(self._change(change), at)
        return self._power_curve(path, periods, level)(math.sqrt(periods))

    def detectable_change(
        self,
        direction: Change,
        periods: int,
        *,
        target: float = 0.8,
        at: float = 0.5,
        level: float = 0.05,
    ) -> pd.Series:
        """Find the smallest step in rho whose local power reaches a target.

        Parameters
        ----------
        direction : list or dict
            The step is a multiple of this.
        periods, at, level
            As for `local_power`.
        target : float
            The power to reach.

        Returns
        -------
        pandas.Series
            The step in each rho.
        """
        check_between("target", target, 0, 1)
        check_between("at", at, 0.01, 0.99)
        change = self._change(direction)
        if not change.any():
            raise InputError("direction is all zero. Give the change in at least one rho.")
        scale = self._power_curve(power.step(change, at), periods, level).scale_for(target)
        return pd.Series(change * scale / math.sqrt(periods), self._setup.rho_labels, name="change")

    def _describe(self, outcome: Outcome) -> None:
        names = self._setup.names
        sizes = [f"{rho:.2f}" for rho in self._rho]
        if names:
            sizes = [f"{size} through {name}" for size, name in zip(sizes, names)]
        outcome.finding = f"Spatial dependence is {listing(sizes, 4)}."
        outcome.details = [f"{self._quote('rho')}."]
        outcome.tables["covariance"] = self.implied_covariance()

    def plot(
        self, kind: Literal["rolling", "estimates"] = "rolling", ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : {"rolling", "estimates"}
            Rho in moving windows with its bands, or the estimates with their intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence

        check_choice("kind", kind, ("rolling", "estimates"))
        if kind == "estimates":
            return dependence.estimates(self, ax)
        most = _PLOTTED_WINDOWS if self.spec.method == "qml" else None
        return dependence.rolling(self._rolling(None, most), ax)
