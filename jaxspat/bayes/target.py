"""What a family supplies to be sampled, and the NumPyro model built from it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro

from jaxspat.bayes.priors import Valid, restrict, whole
from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import Axes, shapes

LogLik = Callable[[Params, Any], Array]


class Labelled(NamedTuple):
    """An array, and the name and labels of each axis after any axis of draws."""

    values: Array
    dims: dict[str, Any]


def generator(key: Array) -> np.random.Generator:
    """A NumPy generator seeded by a JAX key, for draws that are not worth compiling."""
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def program(loglik: LogLik, data: Any, priors: Mapping[str, Any]) -> Params:
    """The NumPyro model: a site for each parameter, and the likelihood as a factor."""
    params = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    numpyro.factor("loglik", loglik(params, data))
    return params


class Target:
    """A model's posterior. Draws are dicts of arrays whose first axis runs over the draws."""

    loglik: LogLik  # a plain function, so that compiled code is shared between models
    data: Any
    axes: Axes
    defaults: dict[str, tuple[Any, Valid]]
    observed: Labelled
    draws = 1000  # of each chain, by default
    no_pointwise = ""  # why there is no pointwise log-likelihood
    settings: Mapping[str, str] = {}  # stored with the draws, which hold for these alone
    derived_size = 1  # the numbers that `derived` gives for each draw

    def priors(self, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """The default priors, with the user's in their place."""
        if given is not None and not isinstance(given, Mapping):
            raise InputError("priors must be a dict from parameter names to NumPyro distributions.")
        sizes = {name: shape for name, shape in shapes(self.axes).items() if 0 not in shape}
        chosen = {name: whole(name, self.defaults[name][0], shape) for name, shape in sizes.items()}
        for name, prior in (given or {}).items():
            check_choice("parameter in priors", name, list(sizes))
            chosen[name] = restrict(name, whole(name, prior, sizes[name]), *self.defaults[name])
        return chosen

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        """An estimate to start all chains from, or one for each."""
        raise NotImplementedError

    def notes(self, start: Params) -> list[str]:
        """Warnings about the assumptions."""
        return []

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        """Relabel the draws, or add what was summed out. Names with a leading _ are not stored."""
        return draws

    def derived(self, draws: Params) -> dict[str, Labelled]:
        """Quantities of interest for each draw."""
        raise NotImplementedError

    def pointwise(self, draws: Params) -> Labelled:
        """The density of each period given the others."""
        raise NotImplementedError

    def predict(self, key: Array, draw: Params) -> Array:
        """A new data set."""
        raise NotImplementedError
