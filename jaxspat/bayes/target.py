"""What a family supplies to be sampled, and the NumPyro model built from it."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro.distributions import Distribution

from jaxspat.bayes.priors import Valid, restrict, whole
from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import Axes, shapes

Data: TypeAlias = Any  # a pytree of arrays, which only the family's own likelihood reads
LogLik: TypeAlias = Callable[[Params, Data], Array]
Priors: TypeAlias = dict[str, Distribution]
Dims: TypeAlias = Mapping[str, Sequence[Hashable] | pd.Index]


class Labelled(NamedTuple):
    """An array, and the name and labels of each axis after any axis of draws."""

    values: Array
    dims: Dims


def generator(key: Array) -> np.random.Generator:
    """A NumPy generator seeded by a JAX key, for draws that are not worth compiling."""
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def _rebind_numpyro() -> None:
    """Mend NumPyro after ArviZ 1 has made it a lazy module.

    The first subpackage that is then imported runs twice, and its second copy lacks the attributes
    for its own modules, which `numpyro.factor` needs.
    """
    for name, module in list(sys.modules.items()):
        parent, _, child = name.rpartition(".")
        if parent.startswith("numpyro.") and parent in sys.modules:
            vars(sys.modules[parent]).setdefault(child, module)


def program(loglik: LogLik, data: Data, priors: Priors) -> Params:
    """The NumPyro model: a site for each parameter, and the likelihood as a factor."""
    _rebind_numpyro()
    params = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    numpyro.factor("loglik", loglik(params, data))
    return params


class Target(ABC):
    """A model's posterior. Draws are dicts of arrays whose first axis runs over the draws.

    A subclass is built from the model and the options of `sample`. It sets the attributes that
    have no default.

    Attributes
    ----------
    loglik : callable
        Of the parameters and `data`. Make it a module's plain function or a kernel: models then
        share the compiled sampler, and a later process loads it from disk.
    data : pytree
        Pad it, so that a few more periods compile nothing.
    axes : dict
        The labels of the parameters.
    defaults : dict
        Each parameter's default prior, and its valid values.
    observed : Labelled
        The outcome.
    rough_loglik : callable, optional
        A cheap likeness of a costly `loglik`, to propose draws with. See `bayes.surrogate`.
    draws : int
        Of each chain, by default.
    no_pointwise : str
        Why there is no pointwise log-likelihood. If it is empty, `pointwise` must give one.
    settings : dict
        Options that are stored with the draws, which hold for these alone.
    derived_size : int
        How many numbers `derived` gives for each draw.
    """

    loglik: LogLik
    data: Data
    axes: Axes
    defaults: dict[str, tuple[Distribution, Valid]]
    observed: Labelled
    rough_loglik: LogLik | None = None
    draws: int = 1000
    no_pointwise: str = ""
    settings: Mapping[str, str] = {}
    derived_size: int = 1

    @abstractmethod
    def starts(self, key: Array, chains: int) -> list[Estimate]:
        """An estimate to start all chains from, or one for each."""

    @abstractmethod
    def derived(self, draws: Params) -> dict[str, Labelled]:
        """Quantities of interest for each draw."""

    @abstractmethod
    def predict(self, key: Array, draw: Params) -> Array:
        """A new data set, shaped like `observed`."""

    def priors(self, given: Mapping[str, Distribution] | None) -> Priors:
        """The default priors, with the user's in their place."""
        if given is not None and not isinstance(given, Mapping):
            raise InputError("priors must be a dict from parameter names to NumPyro distributions.")
        sizes = {name: shape for name, shape in shapes(self.axes).items() if 0 not in shape}
        chosen = {name: whole(name, self.defaults[name][0], shape) for name, shape in sizes.items()}
        for name, prior in (given or {}).items():
            check_choice("parameter in priors", name, list(sizes))
            chosen[name] = restrict(name, whole(name, prior, sizes[name]), *self.defaults[name])
        return chosen

    def notes(self, start: Params) -> list[str]:
        """Warnings about the assumptions."""
        return []

    def complete(self, draws: Params, key: Array, prior: bool = False) -> Params:
        """Relabel the draws, or add what was summed out. Names with a leading _ are not stored."""
        return draws

    def pointwise(self, draws: Params) -> Labelled:
        """The density of each period given the others."""
        raise NotImplementedError(f"{type(self).__name__} needs pointwise, or no_pointwise.")
