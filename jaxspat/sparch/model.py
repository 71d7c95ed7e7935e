"""The labelled spatial ARCH model."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError
from jaxspat.inference.covariance import edge_rows
from jaxspat.intake.design import build_design, find_unit, order_in_doubt
from jaxspat.intake.formula import check_rank
from jaxspat.intake.periods import warn_of_gaps
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, in_float64, one_blas_thread
from jaxspat.numerics.covariance import cross_section_meat, sandwich
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.phrases import listing
from jaxspat.results.axes import labels
from jaxspat.results.selection import Selection, select
from jaxspat.sparch import core
from jaxspat.sparch.diagnostics import ArchTest, arch_test
from jaxspat.sparch.estimation import estimate, sensitivity
from jaxspat.sparch.fit import ARCHFit
from jaxspat.sparch.simulation import simulate
from jaxspat.weights import compiled
from jaxspat.weights.align import align, align_one
from jaxspat.weights.core import Weights
from jaxspat.weights.points import Points, oriented

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target

_FEW = 200  # observations; below this, 90% intervals for rho cover about 80%


class SpatialARCH(Model):
    """y = sum(lag B y) + X beta + xi, where xi has the variance h = alpha + sum(rho W xi^2).

    `weights` and `lag` are one matrix or a dict of them. `garch` adds theta G h to h. With
    `decay=True`, the weights are distances d, and W is decay ** d. With `time`, the data are a
    balanced long table, and h also depends on the `time_lags` periods before (one by default), by
    gamma xi^2 + delta W xi^2. `simultaneous=False` then leaves out rho.
    """

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.sparch.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.loglik(self._checked(params, self.axes), self._stats)

    @in_float64
    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        weights: Any,
        *,
        lag: Any = None,
        unit: str | None = None,
        time: str | None = None,
        time_lags: int | None = None,
        garch: Any = None,
        decay: bool = False,
        simultaneous: bool = True,
        missing: str = "raise",
    ) -> None:
        time_lags = int(time is not None) if time_lags is None else time_lags
        check_count("time_lags", time_lags, 0)
        if (time_lags and time is None) or (time is not None and unit is None):
            raise InputError("A space-time model needs both unit= and time=. Name both columns.")
        if not (simultaneous or time_lags):
            raise InputError("simultaneous=False leaves no ARCH term. Add time= and time_lags.")
        if unit is None and not isinstance(weights, list):
            ids = next((w.ids for w in compiled.as_tuple(weights) if w.labelled), None)
            unit = find_unit(data, ids) if ids else None
        design = self._design = build_design(formula, data, unit, time, missing)
        units = design.units, design.all_units
        doubt = functools.partial(order_in_doubt, design)
        arch = align(weights, *units, doubtful=doubt)
        means = None if lag is None else align(lag, *units, role="lag weights", doubtful=doubt)
        smooth = (
            None
            if garch is None
            else align_one(garch, *units, role="GARCH weights", doubtful=doubt)
        )
        if decay and any(w.standardized for w in arch.matrices):
            raise InputError(
                "With decay=True the weights must hold distances, and these are row-standardised."
                " Build them with weights.distances."
            )
        self._formula = formula
        self.notes = design.notes + [
            n for part in (arch, means, smooth) if part for n in part.notes
        ]
        self.notes += warn_of_gaps(design.periods) if time_lags and len(design.periods) > 2 else []
        self._arch, self._lag = arch.as_given(), None if means is None else means.as_given()
        self._garch = None if smooth is None else smooth.matrices[0]
        matrix = {"matrix": arch.names} if arch.names else {}
        steps = {"step": list(range(1, time_lags + 1))}
        axes: dict[str, Any] = {
            "rho": matrix,
            "gamma": steps,
            "delta": steps | matrix,
            "beta": {"term": design.terms},
        }
        axes["lag"] = {"lag_matrix": means.names} if means and means.names else {}
        stats = core.prepare(
            design.y,
            self._arch,
            x=design.x,
            lag=self._lag,
            garch=self._garch,
            decay=decay,
            time_lags=time_lags,
            simultaneous=simultaneous,
        )
        self._stats = jax.device_get(stats)
        self.axes = {name: axes.get(name, {}) for name, _ in stats.shapes}
        self._check_size(means.names if means else None)

    def _check_size(self, lag_names: list[str] | None) -> None:
        design, stats = self._design, self._stats
        used, count = design.y[stats.time_lags :].size, len(labels(self.axes))
        if used < count + 3:
            raise InputError(
                f"{count} parameters need at least {count + 3} observations after any time lags,"
                f" and there are {used}. Add data, or simplify the model."
            )
        columns = np.column_stack(
            [
                design.x.reshape(design.y.size, -1),
                *(v.ravel() for v in stats.lagged[1:]),
                design.y.ravel(),
            ]
        )
        lags = [
            f"the spatial lag {name}".strip()
            for name in lag_names or [""] * (len(stats.lagged) - 1)
        ]
        check_rank(
            np.linalg.qr(columns, mode="r"),
            np.linalg.norm(columns, axis=0),
            [*design.terms, *lags, design.outcome],
        )

    def _draw(self, key: Array, params: Params, innovations: str = "gaussian") -> Array:
        x = self._design.x
        return simulate(
            key,
            params,
            self._arch,
            x=x,
            lag=self._lag,
            garch=self._garch,
            periods=len(x),
            innovations=innovations,
        ).y

    def _variance_weights(self, params: Params) -> Weights:
        """The sum of the variance's matrices, each on the scale of a row sum of one."""
        parts = [w.to_sparse() for w in compiled.as_tuple(self._arch)]
        for part, reach in zip(parts, self._stats.reach):
            if "decay" in self.axes:
                part.data = params.get("decay", np.exp(-1 / self._stats.distance)) ** part.data
            part.data /= reach
        return Weights(sum(parts[1:], parts[0]), self._design.units)

    def _neighbours(self, params: Params) -> Weights:
        return (
            self._variance_weights(params) if self._lag is None else compiled.as_tuple(self._lag)[0]
        )

    @one_blas_thread()
    def _fit(
        self,
        stats: core.Stats,
        cov: str = "robust",
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> ARCHFit:
        found = jax.device_get(estimate(stats, optimizer=optimizer, max_steps=max_steps))
        loglik, information, xi, h, mean, spread = jax.device_get(sensitivity(found.params, stats))
        axes = {name: self.axes[name] for name, _ in stats.shapes}
        meat = (
            cross_section_meat(information, (xi / np.sqrt(h)).ravel(), mean, spread)
            if cov == "robust"
            else None
        )
        facts = {
            "Formula": self._formula,
            "Model": _name(axes),
            "Units, periods": f"{xi.shape[1]:,}, {len(self._design.periods):,}",
            "Standard errors": cov,
        }
        matrix = sandwich(information, meat, edge_rows(found, axes))
        return ARCHFit(
            self, found, axes, matrix, loglik=loglik, nobs=xi.size, facts=facts, xi=xi, h=h
        )

    @in_float64
    def fit(
        self,
        *,
        cov: str = "robust",
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> ARCHFit:
        """Fit by Gaussian quasi-likelihood. `cov` is "robust" to other tails, or "hessian"."""
        check_choice("cov", cov, ("robust", "hessian"))
        check_optimizer(optimizer, max_steps)
        fit = self._fit(self._stats, cov, optimizer, max_steps)
        if fit.nobs < _FEW:
            fit._doubt(
                f"With {fit.nobs} observations, rho tends to be too low and its interval too "
                "narrow. Test it with arch_test(), and take intervals from sample()."
            )
        return fit

    @in_float64
    def arch_test(self, permutations: int = 1999, seed: int = 0) -> ArchTest:
        """Test for ARCH effects in the residuals of the mean model, one-sided as rho >= 0."""
        check_count("permutations", permutations, 99)
        check_count("seed", seed, 0)
        stats, lags = self._stats, range("rho" not in self.axes, self._stats.time_lags + 1)
        null = self._fit(stats.without(core.ARCH_TERMS))
        lag = np.atleast_1d(null.estimates.get("lag", np.zeros(0)))
        xi = (
            stats.lagged[0]
            - np.tensordot(lag, stats.lagged[1:], 1)
            - stats.x @ null.estimates["beta"]
        )
        return arch_test(
            xi, self._variance_weights({}).to_sparse(), lags, permutations, seed, null.notes
        )

    @in_float64
    def compare(self, weights: Any = None) -> pd.DataFrame:
        """OLS, SAR and this model: their fit, and Moran's I of standardised residuals.

        Moran's I uses `weights`, with the default of `fit().moran`.
        """
        restricted = [(*core.ARCH_TERMS, "lag"), *[core.ARCH_TERMS] * ("lag" in self.axes), ()]
        fits = [self._fit(self._stats.without(names)) for names in restricted]
        weights = self._neighbours(fits[-1].estimates) if weights is None else weights
        rows = {}
        for fit in fits:
            moran = fit.moran(weights).loc[
                ["std_residual", "std_residual^2"], ["moran_i", "pvalue"]
            ]
            rows[_name(fit.axes)] = [
                len(fit.params),
                fit.loglik,
                fit.aic,
                fit.bic,
                *moran.to_numpy().ravel(),
            ]
        columns = [
            "parameters",
            "loglik",
            "aic",
            "bic",
            "moran",
            "moran_p",
            "moran_squares",
            "moran_squares_p",
        ]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("model")

    @classmethod
    def select_origin(
        cls,
        formula: str,
        data: pd.DataFrame,
        points: Any,
        threshold: float,
        *,
        origins: Iterable[Any] | None = None,
        **options: Any,
    ) -> Selection:
        """Fit an oriented process from each origin (every unit by default), and keep the likeliest.

        `points` and `threshold` go to `weights.oriented`, and `options` to the model.
        """
        cloud = Points(points, None, None)
        origins = list(cloud.ids or range(cloud.n) if origins is None else origins)
        models = (
            cls(formula, data, oriented(points, origin, threshold), **options) for origin in origins
        )
        index = pd.Index([o if np.ndim(o) == 0 else listing(o) for o in origins], name="origin")
        note = "The standard errors of the chosen fit treat its origin as known."
        return select("Choice of the origin", index, (model.fit() for model in models), [note])


def _name(axes: dict[str, Any]) -> str:
    variance = ("spGARCH" if "theta" in axes else "spARCH") * any(
        name in axes for name in core.ARCH_TERMS
    )
    return "space-time " * ("gamma" in axes) + ("SAR" * ("lag" in axes) + variance or "OLS")
