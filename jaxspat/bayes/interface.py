"""The Bayesian methods of every model. NumPyro and ArviZ load when one is first called."""

import functools
import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, ClassVar

from jaxspat.checks import check_between, check_choice, check_count
from jaxspat.models.base import Model, random_key
from jaxspat.numerics.arrays import Params, in_float64

Priors = Mapping[str, Any] | None


class Bayesian(Model):
    """A model with a posterior.

    The `options` are `method`, `portfolio` and `levels` for `MultiSAR`, and `breaks`, `trim` and
    `no_break` for `SpatialPanel`.
    """

    _posterior: ClassVar[str]  # the module that holds the family's `Posterior`

    def _target(self, options: dict[str, Any]) -> Any:
        build = import_module(self._posterior).Posterior
        known = [*list(inspect.signature(build).parameters)[1:], "seed", "draws", "priors"]
        for name in options:
            check_choice("option", name, [*known, "warmup", "chains", "target_accept", "progress"])
        return build(self, **options)

    @in_float64
    def sample(
        self,
        seed: int = 0,
        *,
        draws: int | None = None,
        warmup: int = 150,
        chains: int = 4,
        priors: Priors = None,
        target_accept: float = 0.85,
        progress: bool | None = None,
        **options: Any,
    ) -> Any:
        """Draw from the posterior by NUTS, and return ArviZ's container.

        `draws` counts each chain's: by default 1,000, or 2,000 for GMM and 500 for `SpatialARCH`.
        `priors` maps parameter names to NumPyro distributions, which are cut to the valid values.
        The group `derived` holds the quantities that follow from the parameters.
        """
        from jaxspat.bayes import sampling

        target = self._target(options)
        draws = target.draws if draws is None else draws
        check_count("draws", draws, 10)
        check_count("warmup", warmup, 10)
        check_count("chains", chains)
        check_between("target_accept", target_accept, 0, 1)
        return sampling.posterior(
            target,
            priors,
            random_key(seed),
            self._notes,
            draws=draws,
            warmup=warmup,
            chains=chains,
            accept=target_accept,
            progress=progress,
        )

    @in_float64
    def sample_prior(
        self, seed: int = 0, *, draws: int = 100, priors: Priors = None, **options: Any
    ) -> Any:
        """Draw parameters from the priors and a data set for each: `prior`, `prior_predictive`."""
        from jaxspat.bayes import sampling

        check_count("draws", draws)
        return sampling.prior_predictive(self._target(options), priors, random_key(seed), draws)

    @in_float64
    def sample_predictive(
        self, posterior: Any, seed: int = 0, *, draws: int = 100, **options: Any
    ) -> Any:
        """Draw the `posterior_predictive` from the result of `sample`, with the same `options`."""
        from jaxspat.bayes import sampling

        check_count("draws", draws)
        return sampling.posterior_predictive(
            self._target(options), posterior, random_key(seed), draws
        )

    def numpyro_model(self, priors: Priors = None, **options: Any) -> Callable[[], Params]:
        """The NumPyro model, a function without arguments that returns its sampled parameters.

        Run it with any NumPyro method, or call it inside a larger model. Enable 64 bits first.
        """
        from jaxspat.bayes.target import program

        self._check_precision()
        target = in_float64(self._target)(options)
        chosen = target.priors(priors)
        return functools.partial(program, target.loglik, target.data, chosen)
