"""The labelled spatial ARCH model."""

import functools
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, Literal, get_args

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.inference.covariance import Errors, choose_errors
from jaxspat.intake.design import build_design, find_unit, order_in_doubt
from jaxspat.intake.periods import warn_of_gaps
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, in_float64, one_blas_thread
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.phrases import listing
from jaxspat.results.fit import convergence_notes
from jaxspat.results.selection import Selection, select
from jaxspat.sparch import core, two_steps
from jaxspat.sparch.diagnostics import ArchTest, arch_test, moran_table
from jaxspat.sparch.estimation import maximise
from jaxspat.sparch.fit import ARCHFit, LogARCHFit
from jaxspat.sparch.precision import Solved, with_errors
from jaxspat.sparch.setup import Setup
from jaxspat.sparch.stats import Variance
from jaxspat.weights import compiled
from jaxspat.weights.align import align, align_one
from jaxspat.weights.coordinates import Points
from jaxspat.weights.core import Weights
from jaxspat.weights.points import oriented

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target

Missing = Literal["raise", "drop_units", "drop_periods"]
Cov = Literal["robust", "hessian"]


class SpatialARCH(Model):
    """Large surprises that cluster on the map (Otto, Schmid and Garthoff 2018).

    y = sum(lag B y) + X beta + xi, where xi = sqrt(h) e has h = alpha + sum(rho W xi^2).

    Parameters
    ----------
    formula : str
        Of the mean, such as "y ~ x". "y ~ 0" has none.
    data : pandas.DataFrame
        A row for each unit, or for each unit and period.
    weights : Weights or dict of Weights
        W, of the variance.
    lag : Weights or dict of Weights, optional
        B, of a spatial lag in the mean.
    unit, time : str, optional
        The columns that name the unit and the period. The periods must be balanced.
    time_lags : int, optional
        h also has gamma xi^2 + delta W xi^2 from this many periods before: one, if there is `time`.
    garch : Weights, optional
        G, which adds theta G h to h.
    decay : bool
        Whether the weights are distances d, with W = decay ** d.
    simultaneous : bool
        False leaves out rho, so that h depends on earlier periods alone.
    missing : {"raise", "drop_units", "drop_periods"}
        What to do where values are missing.
    variance : {"linear", "log"}
        "log" gives log-spARCH, ln h = alpha + sum(rho W ln e^2), which exists for every draw. It
        has no `garch`, `decay` or `time_lags`.

    Examples
    --------
    >>> import jax, pandas as pd, jaxspat as js
    >>> W = js.weights.lattice(20, 20)
    >>> y = js.sparch.simulate(jax.random.key(0), {"alpha": 1, "rho": 0.5}, W, variance="log").y
    >>> fit = js.SpatialARCH("y ~ 0", pd.DataFrame({"y": y}), W, variance="log").fit()
    >>> print(f"{fit.params['rho']:.1f}")
    0.5
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        weights: object,
        *,
        lag: object = None,
        unit: str | None = None,
        time: str | None = None,
        time_lags: int | None = None,
        garch: object = None,
        decay: bool = False,
        simultaneous: bool = True,
        missing: Missing = "raise",
        variance: Variance = "linear",
    ) -> None:
        if time_lags is None:
            time_lags = 0 if time is None else 1
        check_count("time_lags", time_lags, 0)
        if (time_lags and time is None) or (time is not None and unit is None):
            raise InputError("A space-time model needs both unit= and time=. Name both columns.")
        column: Hashable = unit
        if unit is None and not isinstance(weights, list):
            ids = next((w.ids for w in compiled.as_tuple(weights) if w.labelled), None)
            column = find_unit(data, ids) if ids else None
        design = build_design(formula, data, column, time, missing)
        units = design.units, design.all_units
        doubt = functools.partial(order_in_doubt, design)
        arch = align(weights, *units, doubtful=doubt, distances=decay)
        self._notes = [*design.notes, *arch.notes]
        means = None
        if lag is not None:
            means = align(lag, *units, role="lag weights", doubtful=doubt)
            self._notes += means.notes
        smooth = None
        if garch is not None:
            smooth = align_one(garch, *units, role="GARCH weights", doubtful=doubt)
            self._notes += smooth.notes
        if decay and any(w.standardized for w in arch.matrices):
            raise InputError(
                "With decay=True the weights must hold distances, and these are row-standardised."
                " Build them with weights.distances."
            )
        if time_lags and len(design.periods) > 2:
            self._notes += warn_of_gaps(design.periods)
        self.setup = Setup(
            formula=formula,
            design=design,
            arch=arch,
            lag=means,
            garch=None if smooth is None else smooth.matrices[0],
            decay=decay,
            time_lags=time_lags,
            simultaneous=simultaneous,
            variance=variance,
        )
        self.setup.check()
        self.axes = self.setup.axes

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.sparch.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.loglik(self._checked(params, self.axes), self.setup.stats.padded(columns=False))

    @in_float64
    @one_blas_thread()
    def fit(
        self,
        *,
        cov: Cov = "robust",
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> ARCHFit:
        """Fit by Gaussian quasi-likelihood.

        With `variance="log"`, a mean model is fitted first. alpha and rho are then corrected for
        its error by simulation, with a fixed seed.

        Parameters
        ----------
        cov : {"robust", "hessian"}
            Robust standard errors allow for tails that are not normal.
        optimizer : optax.GradientTransformation, optional
            By default, Newton's method or L-BFGS.
        max_steps : int
            The most evaluations of the likelihood.

        Returns
        -------
        ARCHFit
        """
        errors = choose_errors(cov, get_args(Cov), bandwidth=None, default=None)
        check_optimizer(optimizer, max_steps)
        solved, notes = self._solve(errors, optimizer, max_steps)
        result = LogARCHFit if self.setup.variance == "log" else ARCHFit
        return result(self, solved, errors, notes)

    def _solve(
        self, errors: Errors, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
    ) -> tuple[Solved, list[str]]:
        if self.setup.stats.two_steps:
            return two_steps.solve(self.setup, errors, optimizer, max_steps)
        stats = self.setup.stats.padded()
        optimum = jax.device_get(maximise(stats, optimizer, max_steps))
        return with_errors(optimum, stats, self.axes, errors), []

    @in_float64
    @one_blas_thread()
    def arch_test(self, permutations: int = 1999, seed: int = 0) -> ArchTest:
        """Test for ARCH effects in the residuals of the mean model, against a positive rho.

        Parameters
        ----------
        permutations : int
            Of the residuals, which give the p-value.
        seed : int
            Of the permutations.

        Returns
        -------
        ArchTest
        """
        check_count("permutations", permutations, 99)
        check_count("seed", seed, 0)
        setup = self.setup
        null = jax.device_get(maximise(setup.stats.padded().without_arch()))
        residuals = null.residuals[: len(setup.design.periods)]
        if setup.variance == "log":
            setup.check_logs(residuals)
        notes = [*self.notes, *convergence_notes(int(null.estimate.status))]
        return arch_test(residuals, setup, permutations, seed, notes)

    @in_float64
    @one_blas_thread()
    def compare(self, weights: object = None) -> pd.DataFrame:
        """Set OLS, SAR and this model side by side.

        Parameters
        ----------
        weights : Weights, optional
            Of Moran's I, with the default of `fit().moran`.

        Returns
        -------
        pandas.DataFrame
            A row for each model: its fit, and Moran's I of the standardised residuals and of their
            squares.
        """
        setup = self.setup
        design = setup.design
        own = self._solve(Errors("hessian"))[0]
        convergence_notes(int(own.estimate.status))
        near = setup.neighbours(weights, own.estimate.params)
        plain = setup.stats.padded().without_arch()
        simpler = {"OLS": plain.without_lag()}
        if setup.lag is not None:
            simpler["SAR"] = plain
        rows = {}
        for name, stats in simpler.items():
            found = jax.device_get(maximise(stats))
            convergence_notes(int(found.estimate.status))
            xi = found.residuals[setup.time_lags : len(design.periods)]
            count = len(design.terms) + len(stats.lagged)
            rows[name] = _row(count, float(found.loglik), xi, near)
        rows[setup.name] = _row(len(own.cov), own.loglik, own.xi / np.sqrt(own.h), near)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    @classmethod
    def select_origin(
        cls,
        formula: str,
        data: pd.DataFrame,
        points: object,
        threshold: float,
        *,
        origins: Iterable[object] | None = None,
        lonlat: bool | None = None,
        **options: Any,
    ) -> Selection:
        """Fit an oriented process from each origin, and keep the likeliest.

        Parameters
        ----------
        formula, data, **options
            As for the model.
        points, threshold, lonlat
            As for `weights.oriented`.
        origins : iterable, optional
            Units or coordinates. By default, every unit.

        Returns
        -------
        Selection
        """
        cloud = Points(points, None, lonlat)
        if origins is None:
            origins = cloud.ids or range(cloud.n)
        origins = list(origins)
        fits = (
            cls(formula, data, oriented(points, origin, threshold, lonlat=lonlat), **options).fit()
            for origin in origins
        )
        names = [listing(o) if isinstance(o, tuple | list | np.ndarray) else o for o in origins]
        note = "The standard errors of the chosen fit treat its origin as known."
        return select("Choice of the origin", pd.Index(names, name="origin"), fits, [note])


def _row(count: int, loglik: float, e: Array, near: Weights) -> dict[str, float]:
    """A row of `compare`, for a model with `count` parameters and standardised residuals e."""
    levels, squares = moran_table({"levels": e, "squares": e**2}, near).itertuples()
    return {
        "parameters": count,
        "loglik": loglik,
        "aic": 2 * count - 2 * loglik,
        "bic": math.log(e.size) * count - 2 * loglik,
        "moran": levels.moran_i,
        "moran_p": levels.pvalue,
        "moran_squares": squares.moran_i,
        "moran_squares_p": squares.pvalue,
    }
