"""The posterior of spatial ARCH."""

from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.optimize import Estimate
from jaxspat.sparch import core
from jaxspat.sparch.estimation import estimate

_variances = jax.jit(
    lambda draws, stats: jax.lax.map(lambda d: core.components(d, stats)[1], draws)
)


class Posterior(Target):
    """Every variant shares the likelihood, so the priors follow from the parameters present."""

    draws = 500  # a gradient costs far more than in the other families

    def __init__(self, model: Any) -> None:
        stats, design = model._stats, model._design
        self.model, self.axes, self.loglik, self.data = model, model.axes, core.loglik, stats
        root: Array = np.linalg.qr(
            np.column_stack([design.x.reshape(design.y.size, -1), design.y.ravel()]), mode="r"
        )
        reach = stats.reach if len(stats.reach) > 1 else stats.reach[0]
        self.defaults = {
            "alpha": priors.variance(root[-1, -1] ** 2 / design.y.size / 2),
            "rho": (dist.HalfNormal(1 / reach), priors.POSITIVE),
            "gamma": (dist.HalfNormal(1.0), priors.POSITIVE),
            "delta": (dist.HalfNormal(1 / reach), priors.POSITIVE),
            # The weight at a typical distance is then uniform.
            "decay": (dist.Beta(stats.distance, 1.0), priors.Valid(0.0, 1.0)),
            "beta": priors.coefficients(root),
        }
        if "theta" in self.axes:
            self.defaults["theta"] = priors.between(0.0, stats.garch_logdet.high)
        if isinstance(stats.lag_det, LogDet):
            self.defaults["lag"] = priors.between(stats.lag_det.low, stats.lag_det.high)
        elif "lag" in self.axes:
            self.defaults["lag"] = priors.dependence(stats.lag_norms, stats.lag_norms.shape)
        self.timed = len(design.periods) > 1
        dims = ({"period": design.periods} if self.timed else {}) | {"unit": design.units}
        self.observed = Labelled(design.y if self.timed else design.y[0], dims)
        self.derived_size = design.y.size
        self.no_pointwise = (
            "Each unit's variance depends on its neighbours' values, so the likelihood has no "
            "independent terms. Compare fits by BIC."
        )

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        return [jax.device_get(estimate(self.data))]

    def derived(self, draws: Params) -> dict[str, Labelled]:
        dims = dict(self.observed.dims)
        if self.timed:
            dims["period"] = dims["period"][self.data.time_lags :]
        return {"h": Labelled(_variances(draws, self.data), dims)}

    def predict(self, key: Array, draw: Params) -> Array:
        return self.model._draw(key, draw).reshape(self.observed.values.shape)
