"""The posterior of the switching model, with the regimes summed out by the filter."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np
import numpyro.distributions as dist

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target, generator
from jaxspat.errors import InferenceWarning, warn
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate
from jaxspat.switching import core, laws
from jaxspat.switching.diagnostics import Evidence
from jaxspat.switching.process import Process
from jaxspat.switching.search import Search, search

if TYPE_CHECKING:
    from jaxspat.switching.model import SwitchingARCH


_BLOCK = 100  # draws in one call, so that their number compiles nothing


@kernel()
def _smooth(draws: Params, stats: core.Stats) -> Array:
    return jax.lax.map(lambda draw: core.infer(draw, stats)[1].smoothed, draws)


class Posterior(Target):
    """The default priors treat the regimes alike, and each draw is sorted as a fit is."""

    no_pointwise = (
        "Periods depend on each other through the lags and the regimes, so leaving one out is not "
        "valid. Compare fits by BIC, or by fit.filter(new).loglik."
    )

    def __init__(self, model: "SwitchingARCH") -> None:
        setup = self._setup = model.setup
        self._found: Search | None = None
        self.axes = model.axes
        self.loglik = core.total
        self.data = setup.padded
        logdet = setup.stats.logdet
        level = setup.z.mean()
        size = setup.spec.regimes
        self.defaults = {
            "rho": priors.between(logdet.low, logdet.high),
            "gamma": (dist.Normal(0.0, 0.5), priors.Valid()),
            "delta": (dist.Normal(0.0, 0.5 * logdet.high), priors.Valid()),
            "mu": (dist.Normal(level / 2, 5 + abs(level)), priors.Valid()),
            "sigma2": (dist.LogNormal(np.log(laws.VARIANCE), 1.0), priors.POSITIVE),
            "nu": (dist.Pareto(2.0, 0.5), priors.Valid(2.0)),
            "sigma2_common": (dist.Exponential(1.0), priors.POSITIVE),
            "transition": (dist.Dirichlet(1 + 3 * np.eye(size)), priors.Valid(0.0, 1.0)),
        }
        returns = setup.returns
        self.observed = Labelled(returns.values, {"period": returns.periods, "unit": returns.units})
        self.derived_size = len(returns.periods) * size + returns.values.size // 4

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        self._found = search(self._setup, generator(key))
        return [self._found.best]

    def notes(self, start: Params) -> list[str]:
        notes = [] if self._found is None else self._found.notes()
        setup = self._setup
        states = setup.infer(start)[1]
        # Without the scores to explain part of their variance, the checks err on the safe side.
        evidence = Evidence(setup, start, states, scores=np.empty((len(states.terms), 0)))
        doubts = evidence.doubts()
        if setup.spec.errors == "quasi":
            doubts.append(
                "errors='quasi' treats skewed errors as normal, so its intervals are approximate,"
                " and too narrow for sigma2. errors='t' gives an exact likelihood."
            )
        return notes + [warn(message, InferenceWarning) for message in doubts]

    def _each(self, draws: Params) -> Iterator[tuple[Params, Array]]:
        """Each draw, with its regimes' smoothed probabilities [T, S]."""
        count = len(draws["rho"])
        for first in range(0, count, _BLOCK):
            rows = np.minimum(first + np.arange(_BLOCK), count - 1)
            block: Params = {name: np.asarray(values)[rows] for name, values in draws.items()}
            smoothed = np.asarray(_smooth(block, self.data))[:, : len(self._setup.z) - 1]
            for i in range(min(_BLOCK, count - first)):
                yield {name: values[i] for name, values in block.items()}, smoothed[i]

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        if prior:
            return draws
        stats = self._setup.stats
        rows = [
            stats.spec.relabel(draw, core.calmest_first(smoothed, stats))
            for draw, smoothed in self._each(draws)
        ]
        return {name: np.array([row[name] for row in rows]) for name in draws}

    def derived(self, draws: Params) -> dict[str, Labelled]:
        setup = self._setup
        probabilities = []
        volatilities = []
        for draw, smoothed in self._each(draws):
            process = Process(setup, draw, smoothed)
            probabilities.append(smoothed)
            volatilities.append(
                process.volatility(setup.z[-1:], smoothed[-1:] @ process.transition)
            )
        by_period = {"period": setup.returns.periods[1:], "regime": range(setup.spec.regimes)}
        return {
            "regime_probability": Labelled(np.stack(probabilities), by_period),
            "next_volatility": Labelled(np.vstack(volatilities), {"unit": setup.returns.units}),
        }

    def predict(self, key: Array, draw: Params) -> Array:
        return self._setup.simulate(key, draw)
