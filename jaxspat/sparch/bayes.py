"""The posterior of spatial ARCH."""

from typing import TYPE_CHECKING

import jax
import numpy as np
import numpyro.distributions as dist

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.domains import Ball, Interval
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate
from jaxspat.sparch import assumptions, core
from jaxspat.sparch.estimation import maximise
from jaxspat.sparch.precision import unpadded
from jaxspat.sparch.setup import Setup
from jaxspat.sparch.stats import Stats

if TYPE_CHECKING:
    from jaxspat.sparch.model import SpatialARCH

_Defaults = dict[str, tuple[dist.Distribution, priors.Valid]]
_COSTLY_FROM = 100  # observations; with fewer, an exact gradient is cheap enough


@kernel()
def _variances(draws: Params, stats: Stats) -> Array:
    return jax.lax.map(lambda draw: core.components(draw, stats)[1], draws)


def _uniform(valid: Interval | Ball) -> tuple[dist.Distribution, priors.Valid]:
    if isinstance(valid, Ball):
        return priors.dependence(valid, valid.norms.shape)
    return priors.between(valid.low, valid.high)


def _defaults(setup: Setup) -> _Defaults:
    stats = setup.stats
    y = setup.design.y
    columns = np.column_stack([stats.x.reshape(y.size, -1), y.ravel()])
    root = np.asarray(np.linalg.qr(columns, mode="r"))
    reach = stats.reach if len(stats.reach) > 1 else stats.reach[0]
    defaults: _Defaults = {
        "alpha": priors.variance(root[-1, -1] ** 2 / y.size / 2),
        "rho": (dist.HalfNormal(1 / reach), priors.POSITIVE),
        "gamma": (dist.HalfNormal(1.0), priors.POSITIVE),
        "delta": (dist.HalfNormal(1 / reach), priors.POSITIVE),
        # The weight at a typical distance is then uniform.
        "decay": (dist.Beta(stats.distance, 1.0), priors.Valid(0.0, 1.0)),
        "beta": priors.coefficients(root),
    }
    if stats.garch_logdet is not None:
        defaults["theta"] = priors.between(0.0, stats.garch_logdet.high)
    if stats.lag_filter is not None:
        defaults["lag"] = _uniform(stats.lag_filter.valid)
    if stats.log_filter is not None:
        defaults["alpha"] = dist.Normal(np.log(np.mean(y**2)), 3.0), priors.Valid()
        defaults["rho"] = _uniform(stats.log_filter.valid)
    return defaults


class Posterior(Target):
    """Every variant shares the likelihood, so the priors follow from the parameters present."""

    draws = 500  # a draw costs far more than in the other families
    no_pointwise = (
        "Each unit's variance depends on its neighbours' values, so the likelihood has no "
        "independent terms. Compare fits by BIC."
    )

    def __init__(self, model: "SpatialARCH") -> None:
        setup = model.setup
        design = setup.design
        if setup.stats.two_steps:
            raise InputError(
                "A posterior with variance='log' does not combine with a mean model: the likelihood"
                " has a spike wherever a residual is zero. Use fit(), or variance='linear'."
            )
        self.setup = setup
        self.axes = setup.axes
        self.loglik = core.loglik
        self.data = setup.stats.padded(columns=False)
        self.defaults = _defaults(setup)
        self.derived_size = design.y.size
        if setup.stats.costly and design.y.size >= _COSTLY_FROM:
            self.rough_loglik = core.rough_loglik
        if len(design.periods) > 1:
            self.observed = Labelled(design.y, {"period": design.periods, "unit": design.units})
        else:
            self.observed = Labelled(design.y[0], {"unit": design.units})

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        return [unpadded(jax.device_get(maximise(self.setup.stats.padded()).estimate), self.axes)]

    def notes(self, start: Params) -> list[str]:
        xi, h = jax.device_get(core.components(start, self.data))
        e = (xi / np.sqrt(h))[self.data.used]
        found = assumptions.doubts(self.setup, start, assumptions.checks(self.setup, start, e))
        return [warn(message, InferenceWarning) for message in found]

    def derived(self, draws: Params) -> dict[str, Labelled]:
        dims = dict(self.observed.dims)
        if "period" in dims:
            dims["period"] = dims["period"][self.setup.time_lags :]
        return {"h": Labelled(np.asarray(_variances(draws, self.data))[:, self.data.used], dims)}

    def predict(self, key: Array, draw: Params) -> Array:
        return self.setup.draw(key, draw).reshape(self.observed.values.shape)
