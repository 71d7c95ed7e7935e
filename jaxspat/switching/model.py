"""The labelled Markov-switching spatio-temporal ARCH model."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.covariance import edge_rows
from jaxspat.intake.periods import warn_of_gaps
from jaxspat.intake.returns import check_returns, log_squares, replace_zeros
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer, random_key
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth, sandwich
from jaxspat.numerics.memory import check_memory
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.phrases import listing
from jaxspat.results.axes import labels
from jaxspat.results.selection import Selection, select
from jaxspat.switching import core
from jaxspat.switching.estimation import STARTS, estimate, sensitivity
from jaxspat.switching.fit import SwitchingFit
from jaxspat.switching.simulation import simulate
from jaxspat.weights import compiled
from jaxspat.weights.align import align_one
from jaxspat.weights.piccolo import piccolo_knn

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target


class SwitchingARCH(Model):
    """z_t = rho W z_t + gamma z_{t-1} + delta W z_{t-1} + mu + ln e_t^2, where z = ln y^2.

    The parameters named in `switching`, which can include "sigma2" or "nu", follow a hidden Markov
    chain. `errors` is "quasi" (ln e^2 treated as normal), "normal" or "t" (the exact likelihood for
    such e). `unit_mu` gives each unit its own mu. `zeros` is "replace" or "raise", and `missing`
    is "raise", "drop_units" or "drop_periods".
    """

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.switching.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.loglik(self._checked(params, self.axes), self._stats)

    @in_float64
    def __init__(
        self,
        returns: Any,
        weights: Any,
        *,
        regimes: int = 2,
        errors: str = "quasi",
        switching: Iterable[str] = core.SWITCHING,
        unit_mu: bool = False,
        zeros: str = "replace",
        missing: str = "raise",
    ) -> None:
        data = self._returns = check_returns(returns, missing)
        (periods, n), self._zeros = data.values.shape, zeros
        layout = core.make_layout(regimes, errors, switching, n * unit_mu)
        (self._weights,), _, notes = align_one(
            weights, data.units, data.all_units, labelled=data.labelled
        )
        if periods < 5 * regimes:
            raise InputError(
                f"{regimes} regimes need at least {5 * regimes} periods, and there are {periods}."
            )
        count = sum(map(math.prod, layout.shapes.values()))
        check_memory(
            (8.0 + 6 * regimes) * periods * n + 6.0 * count * (count + periods),
            f"A switching model with {count:,} parameters for {n:,} units",
            "Use fewer units, or unit_mu=False.",
        )
        z, replaced = log_squares(data, zeros)
        if (flat := np.ptp(z, axis=0) == 0).any():
            raise InputError(
                f"The returns of {listing(data.units[flat])} never change in size. Drop those"
                " columns."
            )
        self.notes = (
            data.notes + notes + replaced + warn_of_gaps(data.periods) + self._scale_notes(layout)
        )
        packed = compiled.operator(self._weights), compiled.logdet(self._weights)
        self._stats, self._last = jax.device_get(core.reduce(z, *packed, layout)), z[-1].copy()
        each = list(range(regimes))
        self.axes = {
            name: {"regime": each} if name in layout.switching else {} for name in layout.shapes
        }
        self.axes["mu"] |= {"unit": list(data.units)} if unit_mu else {}
        self.axes |= {"transition": {"from": each, "to": each}} if regimes > 1 else {}

    def _draw(self, key: Array, params: Params) -> Array:
        return simulate(
            key, self._stats.layout.expand(params), self._weights, len(self._returns.periods)
        ).y

    def _z(self) -> Array:
        return 2 * np.log(replace_zeros(self._returns.values))

    def _scale_notes(self, layout: core.Layout) -> list[str]:
        """A change of units shifts z, and only mu can absorb that."""
        sums = self._weights.to_sparse().sum(axis=1)
        slopes = layout.regimes > 1 and set(layout.switching) & {"rho", "gamma", "delta"}
        if slopes and "mu" not in layout.switching:
            remedy = "Let mu switch too."
        elif np.ptp(sums) > 1e-6 * sums.max() and not layout.units:
            remedy = "Use row-standardised weights without islands, or unit_mu=True."
        else:
            return []
        message = (
            f"This model's estimates depend on the returns' unit (percent or fractions). {remedy}"
        )
        return [warn(message, InferenceWarning)]

    @in_float64
    def fit(
        self,
        *,
        seed: int = 0,
        starts: int = STARTS,
        cov: str = "robust",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> SwitchingFit:
        """Maximise the likelihood from several seeded `starts`, and keep the best.

        `cov` is "hessian", or "robust" to other errors, to dependence across units and, within the
        Bartlett `bandwidth`, over time.
        """
        check_choice("cov", cov, ("robust", "hessian"))
        check_count("starts", starts)
        check_optimizer(optimizer, max_steps)
        stats, layout, (periods, n) = self._stats, self._stats.layout, self._returns.values.shape
        bandwidth = newey_west_bandwidth(periods) if bandwidth is None else bandwidth
        check_between("bandwidth", bandwidth, 0, math.inf)
        found = jax.device_get(
            estimate(
                stats, random_key(seed), starts=starts, optimizer=optimizer, max_steps=max_steps
            )
        )
        loglik, information, scores = jax.device_get(sensitivity(found.params, stats))
        size = layout.regimes * (layout.regimes > 1)
        sums = np.kron(np.eye(size), np.ones(size))  # each row of the transition matrix sums to one
        sums = np.pad(sums, ((0, 0), (len(labels(self.axes)) - size**2, 0)))
        meat = long_run(scores, bandwidth) if cov == "robust" else None
        facts = {
            "Regimes": (
                f"{layout.regimes}" + f" ({', '.join(layout.switching)} switch)" * bool(size)
            ),
            "Errors": layout.errors,
            "Units, periods": f"{n:,}, {periods:,}",
            "Standard errors": f"HAC (bandwidth {bandwidth:.3g})" if cov == "robust" else cov,
        }
        matrix = sandwich(information, meat, np.vstack([sums, edge_rows(found, self.axes)]))
        return SwitchingFit(
            self,
            found,
            self.axes,
            matrix,
            loglik=loglik,
            nobs=n * (periods - 1),
            facts=facts,
            extra_params=-size,
        )

    @classmethod
    def select(
        cls,
        returns: Any,
        weights: Any = None,
        *,
        regimes: Iterable[int] = (1, 2, 3),
        k: Iterable[int] = (3, 5, 7),
        order: int = 1,
        seed: int = 0,
        **options: Any,
    ) -> Selection:
        """Choose the number of regimes by BIC, and without `weights` the k of `piccolo_knn` too.

        `order` goes to `piccolo_knn`, and `options` to the model.
        """
        rules = {name: options[name] for name in ("zeros", "missing") if name in options}
        levels = {
            "regimes": np.atleast_1d(regimes if np.isscalar(regimes) else list(regimes)).tolist()
        }
        if weights is None:
            levels["k"] = np.atleast_1d(k if np.isscalar(k) else list(k)).tolist()
        grid = pd.MultiIndex.from_product(levels.values(), names=list(levels))

        def fit(count: int, near: int | None = None) -> SwitchingFit:
            matrix = weights if near is None else piccolo_knn(returns, near, order, **rules)
            return cls(returns, matrix, regimes=count, **options).fit(seed=seed)

        index = grid if weights is None else grid.get_level_values(0)
        return select("Choice of a switching model", index, (fit(*row) for row in grid), [])
