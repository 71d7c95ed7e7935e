"""The labelled SAR with several weight matrices."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from jaxspat.checks import check_between, check_choice, check_count
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.intake.labels import positions, with_suggestions
from jaxspat.intake.returns import check_returns
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.numerics.covariance import long_run, sandwich
from jaxspat.numerics.memory import check_memory
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.phrases import listing
from jaxspat.results.axes import labels
from jaxspat.results.breaks import Breaks, BreakTest
from jaxspat.sar import core
from jaxspat.sar.breaks import Tester
from jaxspat.sar.fit import SARFit
from jaxspat.weights.align import align

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target


class MultiSAR(Model):
    """y_t = sum_i rho_i W_i y_t + e_t, with a variance for each unit and a mean of zero.

    `returns` has periods in rows. `weights` is one matrix or a dict of named ones. `missing` is
    "raise", "drop_units" or "drop_periods".
    """

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.sar.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.loglik(self._checked(params, self.axes), self._stats)

    @in_float64
    def __init__(self, returns: Any, weights: Any, *, missing: str = "raise") -> None:
        data = self._returns = check_returns(returns, missing)
        aligned = align(weights, data.units, data.all_units, labelled=data.labelled)
        self._weights, self._names, notes = aligned
        self.notes = data.notes + notes
        (periods, n), k = data.values.shape, len(self._weights)
        if periods < k + 2:
            raise InputError(
                f"{k} weight matrices need at least {k + 2} periods, and there are {periods}."
            )
        check_memory(
            4.0 * (k + 1) * periods * n + 5.0 * n * n,
            f"A SAR for {n:,} units",
            "Use fewer units, or SpatialPanel.",
        )
        offsets = data.values.mean(axis=0) ** 2 / data.values.var(axis=0)
        if (shifted := offsets > 0.1 + 15 / periods).any():
            self.notes.append(
                warn(
                    f"The model has a mean of zero, but {listing(data.units[shifted])} do not."
                    " Subtract each column's mean.",
                    InferenceWarning,
                )
            )
        self._stats = jax.device_get(core.prepare(data.values, aligned.as_given()))
        self.axes = {
            "rho": {"matrix": self._names} if self._names else {},
            "sigma2": {"unit": list(data.units)},
        }
        self._rho_labels = labels({"rho": self.axes["rho"]})

    def objective(self, params: Params) -> Array:
        """The squared norm of the mean moments, which GMM minimises. It needs `rho` alone. Pure."""
        return core.objective(self._checked(params, {"rho": self.axes["rho"]}), self._stats)

    def _draw(self, key: Array, params: Params) -> Array:
        return core.simulate(key, params, self._weights, len(self._returns.periods))

    def _dense(self) -> Array:
        return np.stack([w.to_sparse().toarray() for w in self._weights])

    def _portfolio(self, portfolio: Any) -> Array:
        """The user's portfolio weights in the order of the units. Units left out weigh nothing."""
        if portfolio is None:
            return None
        units = self._returns.units
        if isinstance(portfolio, Mapping | pd.Series):
            given = pd.Series(portfolio)
            place = positions(list(given.index), list(units))
            if (place < 0).any():
                raise InputError(
                    "The portfolio holds"
                    f" {with_suggestions(list(given.index[place < 0]), list(units))}, which the"
                    " returns lack."
                )
            portfolio = np.bincount(
                place, pd.to_numeric(given, errors="coerce").to_numpy(float), len(units)
            )
        held = np.asarray(portfolio)
        if (
            held.shape != (len(units),)
            or held.dtype.kind not in "iuf"
            or not (np.isfinite(held).all() and held.any())
        ):
            raise InputError(
                f"portfolio must be {len(units)} finite weights, not all zero, or a dict by unit."
            )
        return held.astype(float)

    @in_float64
    def fit(
        self,
        method: str = "gmm",
        *,
        cov: str = "robust",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> SARFit:
        """Fit by "gmm" (Wied 2013) or by Gaussian quasi-likelihood, "qml".

        "robust" errors are HAC, with a Bartlett `bandwidth` of ln T by default. With "qml", `cov`
        can also be "hessian".
        """
        check_choice("method", method, core.METHODS)
        check_choice(
            f"cov for {method}", cov, ("robust", "hessian") if method == "qml" else ("robust",)
        )
        check_optimizer(optimizer, max_steps)
        periods, n = self._returns.values.shape
        bandwidth = math.log(periods) if bandwidth is None else bandwidth
        check_between("bandwidth", bandwidth, 0, math.inf)
        found = jax.device_get(
            core.estimate(self._stats, method=method, optimizer=optimizer, max_steps=max_steps)
        )
        loglik, effects, slopes, squares, information = jax.device_get(
            core.sensitivity(found.params, self._stats, method)
        )
        free, sigma2 = not found.boundary["rho"].any(), found.params["sigma2"]
        through_rho = np.vstack([np.eye(effects.shape[1]), slopes]) * free
        if cov == "robust":
            total = (effects if free else np.zeros_like(effects)) @ through_rho.T
            total[:, -n:] += (squares - sigma2) / periods
            matrix = long_run(total, bandwidth)
        else:
            own = block_diag(np.zeros_like(information), np.diag(2 * sigma2**2 / periods))
            matrix = through_rho @ sandwich(information) @ through_rho.T + own
        facts = {
            "Method": "GMM" if method == "gmm" else "Gaussian quasi-likelihood",
            "Units, periods": f"{n:,}, {periods:,}",
            "Standard errors": f"HAC (bandwidth {bandwidth:.3g})" if cov == "robust" else cov,
        }
        return SARFit(
            self,
            found,
            self.axes,
            matrix,
            loglik=loglik,
            nobs=n * periods,
            facts=facts,
            method=method,
        )

    def _tester(self, subset: Iterable[str] | None, bandwidth: float | None) -> Tester:
        names = self._names or ["rho"]
        subset = [subset] if isinstance(subset, str) else subset
        chosen = names if subset is None else list(map(str, subset))
        for name in chosen or [""]:
            check_choice("weight matrix", name, names)
        if bandwidth is not None:
            check_between("bandwidth", bandwidth, 0, len(self._returns.periods))
        tested = tuple(i for i, name in enumerate(names) if name in chosen)
        return Tester(self._stats, self._returns.periods, self._rho_labels, tested, bandwidth)

    @in_float64
    def break_test(
        self, subset: Iterable[str] | None = None, *, bandwidth: float | None = None
    ) -> BreakTest:
        """Test whether rho changed, by the CUSUM test of Wied (2013).

        `subset` names the matrices whose rho is tested. The default Bartlett `bandwidth` is ln T.
        """
        return self._tester(subset, bandwidth).break_test(self.notes)

    @in_float64
    def find_breaks(
        self,
        trim: float = 0.15,
        *,
        level: float = 0.05,
        max_breaks: int = 5,
        subset: Iterable[str] | None = None,
        bandwidth: float | None = None,
    ) -> Breaks:
        """Find any number of breaks, at least trim * T periods apart, by repeating `break_test`."""
        check_between("trim", trim, 0, 0.5)
        check_between("level", level, 0, 1)
        check_count("max_breaks", max_breaks)
        return self._tester(subset, bandwidth).find_breaks(self.notes, trim, level, max_breaks)
