"""The posterior, from a likelihood that is calibrated for dependence across assets.

The sum of the assets' likelihoods counts each period many times over, so its own posterior would
be far too narrow. As in Mueller (2013), the likelihood here is the normal law of the total score,
whose variance comes from whole periods. Inside the range it peaks at the fit, with its covariance.
"""

import functools
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxspat.bayes.priors import Valid
from jaxspat.bayes.target import Labelled, Target, generator
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import flat
from jaxspat.results.fit import convergence_notes
from jaxspat.spillover import core
from jaxspat.spillover.estimation import estimate, sensitivity
from jaxspat.spillover.history import Fitted, History
from jaxspat.spillover.simulation import redraw

if TYPE_CHECKING:
    from jaxspat.spillover.model import SpilloverGARCH


class Score(NamedTuple):
    """The standardised total score, `offset - slope @ parameters`."""

    offset: Array
    slope: Array
    row_sums: Array


def _valid(params: Params, row_sums: Array) -> Array:
    return (core.persistence(params, row_sums) < 1) & (params["kappa"] + params["mu"] < 1)


def _loglik(params: Params, data: Score) -> Array:
    names = [name for name in (*core.FAST, *core.SLOW, "nu") if name in params]
    score = data.offset - data.slope @ jnp.concatenate([jnp.ravel(params[n]) for n in names])
    return jnp.where(_valid(params, data.row_sums), -score @ score / 2, -jnp.inf)


class Posterior(Target):
    """The default priors favour small effects of news, and are cut to a persistence below one."""

    no_pointwise = (
        "Periods depend on each other through the variances, so leaving one out is not valid. "
        "Compare fits by fit.filter(new).loglik."
    )

    def __init__(self, model: "SpilloverGARCH") -> None:
        self._setup = model.setup
        self._found = jax.device_get(estimate(model.stats))
        returns = model.setup.returns
        _, information, scores = jax.device_get(sensitivity(self._found.params, model.stats))
        sizes = np.sqrt((scores**2).sum(axis=0))
        sizes = np.where(sizes > 1e-6 * sizes.max(), sizes, np.inf)  # of a parameter without effect
        meat = long_run(scores / sizes, newey_west_bandwidth(len(returns.periods)))
        values, vectors = np.linalg.eigh(meat)
        root = (vectors / np.sqrt(np.where(values > 1e-10, values, np.inf))).T / sizes
        offset = scores.sum(axis=0) + information @ flat(self._found.params, model.axes)
        self.data = Score(root @ offset, root @ information, model.stats.row_sums)
        self.loglik = _loglik
        self.axes = model.axes
        self.observed = Labelled(returns.values, {"period": returns.periods, "unit": returns.units})
        reach = model.stats.row_sums.max(axis=1).reshape(np.shape(self._found.params["delta"]))
        spread = 0.2 / np.sqrt(reach.size) / reach
        self.defaults = {
            "alpha": (dist.Beta(1.0, 5.0), Valid(0.0, 1.0)),
            "gamma": (dist.HalfNormal(0.2), Valid(0.0)),
            "delta": (dist.HalfNormal(spread), Valid(0.0)),
            "delta_fall": (dist.HalfNormal(spread), Valid(0.0)),
            "beta": (dist.Uniform(0.0, 1.0), Valid(0.0, 1.0)),
            "kappa": (dist.Beta(1.0, 5.0), Valid(0.0, 1.0)),
            "mu": (dist.Uniform(0.0, 1.0), Valid(0.0, 1.0)),
            "nu": (dist.Pareto(2.0, 0.5), Valid(2.0)),
        }

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        """The fit, moved a little inside its range."""
        params = dict(self._found.params)
        for name in (*core.FAST, *core.SLOW):
            size = self.defaults[name][0].mean
            params[name] = 0.995 * params[name] + 0.001 * np.asarray(size)
        return [self._found._replace(params=params)]

    def notes(self, start: Params) -> list[str]:
        """Warn if the fit behind the likelihood failed."""
        return convergence_notes(int(self._found.status))

    def _each(self, draws: Params) -> list[Params]:
        return [dict(zip(draws, values)) for values in zip(*draws.values())]

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        """Draws from the priors that are not valid together are replaced by others that are."""
        if not prior:
            return draws
        valid = np.array([_valid(draw, self.data.row_sums) for draw in self._each(draws)])
        if not valid.any():
            raise InputError("No draw of the priors has a persistence below one. Raise draws.")
        others = generator(key).choice(np.flatnonzero(valid), len(valid))
        rows = np.where(valid, np.arange(len(valid)), others)
        return {name: values[rows] for name, values in draws.items()}

    def derived(self, draws: Params) -> dict[str, Labelled]:
        """The persistence of the fast part."""
        values = [core.persistence(draw, self.data.row_sums) for draw in self._each(draws)]
        return {"persistence": Labelled(np.array(values), {})}

    @functools.cached_property
    def _history(self) -> History:
        setup = self._setup
        return History(Fitted(self._found.params, setup.y, setup.matrices), setup.y)

    def predict(self, key: Array, draw: Params) -> Array:
        """New returns, with the scales and the correlation of the fit."""
        return redraw(key, draw, self._history)
