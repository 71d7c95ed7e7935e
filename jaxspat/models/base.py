"""The contract of a model. NumPyro and ArviZ load when a Bayesian method is first called."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count
from jaxspat.errors import InputError, JaxspatWarning, warn
from jaxspat.intake.labels import own_labels, positions
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, Params, in_float64, shaped
from jaxspat.phrases import listing
from jaxspat.results.axes import Axes, labels, shapes
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome

if TYPE_CHECKING:
    from jaxspat.bayes.container import Container
    from jaxspat.bayes.target import Target

Priors = Mapping[str, Any] | None  # of NumPyro distributions
_SAMPLING = ("seed", "draws", "priors", "warmup", "chains", "target_accept", "progress")


def _in_order(value: Array | pd.Series, name: str, axes: Axes) -> Array:
    """A labelled Series in the model's order. Its labels are like "x" or like "beta[x]"."""
    if not (isinstance(value, pd.Series) and axes[name] and own_labels(value.index)):
        return value
    full = labels({name: axes[name]})
    for wanted in (full, *axes[name].values()):
        order = positions(wanted, list(value.index))
        if len(order) == len(value) == len(full) and (order >= 0).all():
            return value.to_numpy()[order]
    raise InputError(
        f"params[{name!r}] is labelled {listing(value.index)}. Label it {listing(full)}, or pass an"
        " array."
    )


class Model(ABC):
    """Data and weights, checked and aligned. Fitting does not change a model."""

    axes: Axes  # of the default fit's parameters
    _notes: list[str]
    _warned = False

    @property
    def notes(self) -> list[str]:
        """The warnings on the input, which every result repeats."""
        return list(dict.fromkeys(self._notes))

    @abstractmethod
    def fit(self) -> Fit:
        """Estimate the parameters. Each family adds its options."""

    @abstractmethod
    def _loglik(self, params: Params) -> Array:
        """The likelihood at a user's parameters, which `_checked` turns into arrays."""

    @classmethod
    @abstractmethod
    def target_class(cls) -> "type[Target]":
        """The family's posterior, which is built from the model and the `options` of `sample`."""

    def _check_precision(self) -> None:
        if not jax.config.read("jax_enable_x64") and not self._warned:
            self._warned = True
            warn(
                "JAX is in single precision, which keeps about 7 digits of this value. Call"
                " jax.config.update('jax_enable_x64', True) first. fit() and sample() do not"
                " need it.",
                JaxspatWarning,
            )

    def _checked(self, params: Params, axes: Axes) -> Params:
        """The named parameters as arrays of the right shapes, in the caller's precision."""
        self._check_precision()
        given = {name: _in_order(params[name], name, axes) for name in axes if name in params}
        return shaped(given, shapes(axes))

    def loglik(self, params: Params) -> Array:
        """Evaluate the log-likelihood. It is pure, for `jit`, `grad` and `vmap`.

        Parameters
        ----------
        params : dict of arrays
            In the data's units, like `fit.estimates`. At those, the value is `fit.loglik`.

        Returns
        -------
        jax.Array
            A scalar, in JAX's current precision.
        """
        return self._loglik(params)

    def _target(self, options: Mapping[str, object]) -> "Target":
        build: Callable[..., Target] = self.target_class()
        known = [*list(inspect.signature(build).parameters)[1:], *_SAMPLING]
        for name in options:
            check_choice("option", name, known)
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
        **options: object,
    ) -> "Container":
        """Draw from the posterior by NUTS.

        Parameters
        ----------
        seed : int
            Of the random numbers.
        draws : int, optional
            Of each chain. The default suits the family, and is 500 to 2,000.
        warmup : int
            The steps of each chain that tune the step size, and are not kept.
        chains : int
            How many run, from different starts.
        priors : dict, optional
            NumPyro distributions by parameter name. They are cut to the valid values.
        target_accept : float
            Raise it if draws diverge.
        progress : bool, optional
            Whether to show a bar. By default a terminal or a notebook shows one.
        **options
            The family's own: `method`, `portfolio` and `levels` for `MultiSAR`, and `breaks`,
            `trim` and `no_break` for `SpatialPanel`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            ArviZ's own container. Its group `derived` holds what follows from the parameters.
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
            self.notes,
            draws=draws,
            warmup=warmup,
            chains=chains,
            accept=target_accept,
            progress=progress,
        )

    @in_float64
    def sample_prior(
        self, seed: int = 0, *, draws: int = 100, priors: Priors = None, **options: object
    ) -> "Container":
        """Draw parameters from the priors, and a data set for each.

        Parameters
        ----------
        seed : int
            Of the random numbers.
        draws : int
            The number of data sets.
        priors, **options
            As for `sample`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups `prior` and `prior_predictive`.
        """
        from jaxspat.bayes import sampling

        check_count("draws", draws)
        return sampling.prior_predictive(self._target(options), priors, random_key(seed), draws)

    @in_float64
    def sample_predictive(
        self, posterior: "Container", seed: int = 0, *, draws: int = 100, **options: object
    ) -> "Container":
        """Draw data sets from a posterior.

        Parameters
        ----------
        posterior : arviz.InferenceData or xarray.DataTree
            What `sample` returned.
        seed : int
            Of the random numbers.
        draws : int
            The number of data sets.
        **options
            Those that were given to `sample`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the group `posterior_predictive`.
        """
        from jaxspat.bayes import sampling

        check_count("draws", draws)
        target = self._target(options)
        return sampling.posterior_predictive(target, posterior, random_key(seed), draws)

    def numpyro_model(self, priors: Priors = None, **options: object) -> Callable[[], Params]:
        """Build the NumPyro model, to run with any of its methods or inside a larger model.

        Enable JAX's 64 bits first.

        Parameters
        ----------
        priors, **options
            As for `sample`.

        Returns
        -------
        callable
            A function without arguments that returns its sampled parameters.
        """
        from jaxspat.bayes.target import program

        self._check_precision()
        target = in_float64(self._target)(options)
        chosen = target.priors(priors)
        return functools.partial(program, target.loglik, target.data, chosen)

    def posterior_outcome(self, posterior: "Container") -> Outcome:
        """A posterior's part of a run's output."""
        from jaxspat.bayes.outcome import posterior_outcome

        return posterior_outcome(posterior)
