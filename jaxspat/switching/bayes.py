"""The posterior of the switching model, with the regimes summed out by the filter."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target
from jaxspat.errors import InferenceWarning, warn
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.optimize import Estimate
from jaxspat.switching import core, laws, simulation
from jaxspat.switching.estimation import estimate
from jaxspat.weights import compiled

_ordered = jax.jit(lambda draws, stats: jax.lax.map(lambda d: core.ordered(d, stats), draws))


@jax.jit
def _derived(draws: Params, stats: core.Stats, operator: Any, last: Array) -> tuple[Array, Array]:
    def one(draw: Params) -> tuple[Array, Array]:
        regimes, smoothed = stats.layout.expand(draw), core.smooth(draw, stats)
        shocks, chances = simulation.past_shocks(draw, stats), smoothed[-1:] @ regimes["transition"]
        return (
            smoothed,
            simulation.next_volatility(regimes, operator, shocks, last[None], chances)[0],
        )

    return jax.lax.map(one, draws)


class Posterior(Target):
    """The default priors treat the regimes alike, and each draw is sorted as a fit is."""

    no_pointwise = (
        "Periods depend on each other through the lags and the regimes, so leaving one out is not "
        "valid. Compare fits by BIC, or by fit.filter(new).loglik."
    )

    def __init__(self, model: Any) -> None:
        stats, returns = model._stats, model._returns
        self.model, self.axes, self.loglik, self.data = model, model.axes, core.loglik, stats
        level, size = stats.centre[0].mean(), stats.layout.regimes
        self.defaults = {
            "rho": priors.between(stats.logdet.low, stats.logdet.high),
            "gamma": (dist.Normal(0.0, 0.5), priors.Valid()),
            "delta": (dist.Normal(0.0, 0.5 * stats.logdet.high), priors.Valid()),
            "mu": (dist.Normal(level / 2, 5 + abs(level)), priors.Valid()),
            "sigma2": (dist.LogNormal(np.log(laws.VARIANCE), 1.0), priors.POSITIVE),
            "nu": (dist.Pareto(2.0, 0.5), priors.Valid(2.0)),
            "transition": (dist.Dirichlet(1 + 3 * np.eye(size)), priors.Valid(0.0, 1.0)),
        }
        self.observed = Labelled(returns.values, {"period": returns.periods, "unit": returns.units})
        self.derived_size = len(returns.periods) * size + returns.values.size // 4

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        return [jax.device_get(estimate(self.data, key))]

    def notes(self, start: Params) -> list[str]:
        if self.data.layout.errors != "quasi":
            return []
        message = (
            "errors='quasi' treats skewed errors as normal, so its intervals are approximate, and "
            "too narrow for sigma2. errors='t' gives an exact likelihood."
        )
        return [warn(message, InferenceWarning)]

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        return draws if prior else jax.device_get(_ordered(draws, self.data))

    def derived(self, draws: Params) -> dict[str, Labelled]:
        model, dims = self.model, self.observed.dims
        smoothed, volatility = _derived(
            draws, self.data, compiled.operator(model._weights), jnp.asarray(model._last)
        )
        regimes = range(self.data.layout.regimes)
        return {
            "regime_probability": Labelled(
                smoothed, {"period": dims["period"][1:], "regime": regimes}
            ),
            "next_volatility": Labelled(volatility, {"unit": dims["unit"]}),
        }

    def predict(self, key: Array, draw: Params) -> Array:
        return self.model._draw(key, draw)
