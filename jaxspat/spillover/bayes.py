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
from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import flat, labels
from jaxspat.results.fit import convergence_notes
from jaxspat.spillover import core
from jaxspat.spillover.estimation import as_params, estimate, mu_bias, sensitivity
from jaxspat.spillover.history import Fitted, History
from jaxspat.spillover.priors import Small
from jaxspat.spillover.simulation import redraw

if TYPE_CHECKING:
    from jaxspat.spillover.model import SpilloverGARCH


class Score(NamedTuple):
    """The standardised total score, `offset - slope @ parameters`."""

    offset: Array
    slope: Array


def _loglik(params: Params, data: Score) -> Array:
    names = [name for name in (*core.FAST, *core.SLOW, "nu") if name in params]
    score = data.offset - data.slope @ jnp.concatenate([jnp.ravel(params[n]) for n in names])
    return -score @ score / 2


class Posterior(Target):
    """The default priors favour small effects of news, and are cut to a persistence below one."""

    no_pointwise = (
        "Periods depend on each other through the variances, so leaving one out is not valid. "
        "Compare fits by fit.filter(new).loglik."
    )

    def __init__(self, model: "SpilloverGARCH") -> None:
        self._setup = model.setup
        self._row_sums = model.stats.row_sums
        self._found = jax.device_get(estimate(model.stats))
        returns = model.setup.returns
        _, information, scores, _ = jax.device_get(sensitivity(self._found.params, model.stats))
        sizes = np.sqrt((scores**2).sum(axis=0))
        sizes = np.where(sizes > 1e-6 * sizes.max(), sizes, np.inf)  # of a parameter without effect
        meat = long_run(scores / sizes, newey_west_bandwidth(len(returns.periods)))
        mu = labels(model.axes).index("mu")
        bias = information[mu] * mu_bias(self._found.params, model.stats) / sizes
        values, vectors = np.linalg.eigh(meat + np.outer(bias, bias))
        root = (vectors / np.sqrt(np.where(values > 1e-10, values, np.inf))).T / sizes
        offset = scores.sum(axis=0) + information @ flat(self._found.params, model.axes)
        self.data = Score(root @ offset, root @ information)
        self.loglik = _loglik
        self.axes = model.axes
        self.observed = Labelled(returns.values, {"period": returns.periods, "unit": returns.units})
        reach = model.stats.row_sums.max(axis=1).reshape(np.shape(self._found.params["delta"]))
        spread = 0.2 / np.sqrt(reach.size) / reach
        widths = 1 / (np.linalg.norm(self.data.slope, axis=0) + 1e-12)
        width = as_params(widths, model.stats)  # of the likelihood along each parameter
        self.defaults = {
            "alpha": (Small(0.2, width["alpha"]), Valid(0.0, 1.0)),
            "gamma": (Small(0.2, width["gamma"]), Valid(0.0)),
            "delta": (Small(spread, width["delta"]), Valid(0.0)),
            "delta_fall": (Small(spread, width["delta_fall"]), Valid(0.0)),
            "beta": (dist.Uniform(0.0, 1.0), Valid(0.0, 1.0)),
            "kappa": (Small(0.2, width["kappa"]), Valid(0.0, 1.0)),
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

    def _persistence(self, draws: Params) -> Floats:
        each = (dict(zip(draws, values)) for values in zip(*draws.values()))
        return np.array([core.persistence(draw, self._row_sums) for draw in each])

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        """Replace the draws in which a part has no mean by others, picked at random.

        A wall in the density would do the same, but trajectories that hit one diverge.
        """
        valid = (self._persistence(draws) < 1) & (draws["kappa"] + draws["mu"] < 1)
        if not valid.any():
            raise InputError("No draw has a persistence below one. Change priors, or raise draws.")
        others = generator(key).choice(np.flatnonzero(valid), len(valid))
        rows = np.where(valid, np.arange(len(valid)), others)
        return {name: values[rows] for name, values in draws.items()}

    def derived(self, draws: Params) -> dict[str, Labelled]:
        """The persistence of the fast part."""
        return {"persistence": Labelled(self._persistence(draws), {})}

    @functools.cached_property
    def _history(self) -> History:
        setup = self._setup
        return History(Fitted(self._found.params, setup.y, setup.matrices), setup.y)

    def predict(self, key: Array, draw: Params) -> Array:
        """New returns, with the scales and the correlation of the fit."""
        return redraw(key, draw, self._history)
