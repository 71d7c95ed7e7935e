"""Priors, cut to the values at which a likelihood is defined."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions import constraints, transforms

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array

_TRIALS = 100_000
_POWER = 16


class Valid(NamedTuple):
    """A box of valid values. With `norms`, sum(|value| * norms) must also be below one."""

    low: Array = -math.inf
    high: Array = math.inf
    norms: Array = None

    def holds(self, value: Array) -> Array:
        """For each entry, whether it is valid."""
        inside = (value > self.low) & (value < self.high)
        if self.norms is None:
            return inside
        return inside & ((jnp.abs(value) * self.norms).sum(-1, keepdims=True) < 1)


POSITIVE = Valid(0.0)


class _InBall(constraints.Constraint):
    _event_dim = 1

    def __init__(self, norms: Array) -> None:
        self.norms = norms

    def __call__(self, value: Array) -> Array:
        return Valid(norms=self.norms).holds(value)[..., 0]

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.norms,), (("norms",), {})


def _power(x: Array) -> Array:
    return jnp.abs(x).sum(-1, keepdims=True) ** _POWER


class _ToBall(transforms.Transform):
    """A radial map, close to linear inside. Posteriors lie along planes of a constant sum, which
    it keeps flat."""

    domain = constraints.real_vector

    def __init__(self, support: _InBall) -> None:
        self.support = support

    @property
    def codomain(self) -> _InBall:  # type: ignore[override]
        return self.support

    def __call__(self, x: Array) -> Array:
        return x * (1 + _power(x)) ** (-1 / _POWER) / self.codomain.norms

    def _inverse(self, y: Array) -> Array:
        x = y * self.codomain.norms
        return x * (1 - _power(x)) ** (-1 / _POWER)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        shrink = (1 + x.shape[-1] / _POWER) * jnp.log1p(_power(x)[..., 0])
        return -shrink - jnp.log(self.codomain.norms).sum()

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.support,), (("support",), {})


transforms.biject_to.register(_InBall, _ToBall)


class UniformBall(dist.Distribution):
    """Uniform on the vectors with sum(|value| * norms) < 1."""

    pytree_data_fields = ("norms",)

    def __init__(self, norms: Array) -> None:
        self.norms = norms
        super().__init__((), np.shape(norms), validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return _InBall(self.norms)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        draws = jax.random.laplace(key, (*sample_shape, len(self.norms) + 1))
        return draws[..., 1:] / jnp.abs(draws).sum(-1, keepdims=True) / self.norms

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        density = math.lgamma(len(self.norms) + 1) + jnp.log(self.norms / 2).sum()
        return jnp.where(self.support(value), density, -jnp.inf)


class _Restricted(dist.Distribution):
    """A distribution over a whole array, cut to valid values. Its density is not normalised."""

    pytree_data_fields = ("base", "valid", "_support")

    def __init__(self, base: Any, valid: Valid, support: constraints.Constraint) -> None:
        self.base, self.valid, self._support = base, valid, support
        super().__init__((), base.event_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return self._support

    def _holds(self, value: Array) -> Array:
        return self.valid.holds(value).all(tuple(range(-self.event_dim, 0)), keepdims=True)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
            fresh = self.base.sample(jax.random.fold_in(key, state[0]), sample_shape)
            return state[0] + 1, jnp.where(self._holds(state[1]), state[1], fresh)

        start = 0, jnp.full(self.shape(sample_shape), jnp.nan)
        return jax.lax.while_loop(
            lambda s: ~self._holds(s[1]).all() & (s[0] < _TRIALS), again, start
        )[1]

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        density = self.base.log_prob(value)
        return jnp.where(self._holds(value).reshape(jnp.shape(density)), density, -jnp.inf)


def whole(name: str, prior: Any, shape: tuple[int, ...]) -> Any:
    """The prior as one distribution over the parameter's array."""
    if not isinstance(prior, dist.Distribution) or prior.is_discrete:
        raise InputError(
            f"The prior of {name} must be a continuous NumPyro distribution, such as"
            " numpyro.distributions.Normal(0, 1)."
        )
    if any(isinstance(vars(prior).get(a), list | tuple | pd.Series) for a in prior.arg_constraints):
        raise InputError(
            f"The prior of {name} was given a list or a Series. Pass a NumPy array, in the order of"
            " fit().params."
        )
    rest = len(shape) - prior.event_dim
    fits = len(prior.shape()) <= len(shape) and prior.event_shape == shape[rest:]
    if not fits or any(a not in (1, b) for a, b in zip(prior.shape()[::-1], shape[::-1])):
        raise InputError(
            f"The prior of {name} has shape {prior.shape()}, and {name} has shape {shape}."
        )
    return prior.expand(shape[:rest]).to_event(rest)


def _bare(support: Any) -> Any:
    return _bare(support.base_constraint) if hasattr(support, "base_constraint") else support


def is_bounded(prior: Any) -> bool:
    """Whether the prior lives on an interval or a ball."""
    return isinstance(_bare(prior.support), _InBall | constraints.interval)


def limits(prior: Any) -> tuple[Array, Array]:
    """The ends of the prior's own range."""
    support = _bare(prior.support)
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


def valid_share(prior: Any, valid: Valid) -> Array:
    """The prior probability that each entry is valid, from seeded draws."""
    count = max(_TRIALS // math.prod(prior.shape()), 1000)
    return np.mean(valid.holds(prior.sample(jax.random.key(0), (count,))), axis=0)


def restrict(name: str, prior: Any, default: Any, valid: Valid) -> Any:
    """A user's prior from `whole`, in a form that keeps the sampler among valid values."""
    support = _bare(prior.support)
    if _bare(default.support) is constraints.simplex:
        if support is constraints.simplex:
            return prior
        raise InputError(
            f"Each row of {name} sums to one, so its prior must be a Dirichlet or the like."
        )
    own = limits(prior)
    reach = math.inf if valid.norms is None else 1 / valid.norms
    box = np.maximum(valid.low, -reach), np.minimum(valid.high, reach)
    if valid.norms is None and np.all((own[0] >= box[0]) & (own[1] <= box[1])):
        return prior
    if np.min(valid_share(prior, valid)) < 0.01:
        raise InputError(
            f"The prior of {name} puts almost no mass on valid values, which lie between"
            f" {np.min(box[0]):.4g} and {np.max(box[1]):.4g}."
        )
    if support.event_dim:  # it ties the entries together, which a box would undo
        return _Restricted(prior, valid, prior.support)
    if valid.norms is not None and np.all((own[0] <= box[0]) & (own[1] >= box[1])):
        return _Restricted(prior, valid, _InBall(valid.norms))
    low, high = np.maximum(own[0], box[0]), np.minimum(own[1], box[1])
    cut = (
        constraints.interval(low, high)
        if np.isfinite(high).all()
        else constraints.greater_than(low)
    )
    return _Restricted(prior, valid, constraints.independent(cut, prior.event_dim))


def dependence(norms: Array, shape: tuple[int, ...]) -> tuple[Any, Valid]:
    """The uniform prior of the coefficients of several spatial lags, and their valid values."""
    return (
        (UniformBall(norms), Valid(norms=norms)) if shape else between(-1 / norms[0], 1 / norms[0])
    )


def between(low: Array, high: Array) -> tuple[Any, Valid]:
    """The uniform prior on an interval, and that interval."""
    return dist.Uniform(low, high), Valid(low, high)


def variance(typical: Array) -> tuple[Any, Valid]:
    """A prior within a factor of about 50 of the typical value."""
    return dist.LogNormal(np.log(typical), 2.0), POSITIVE


def coefficients(root: Array) -> tuple[Any, Valid]:
    """From the QR factor of [X, ..., y]'s X block and y column: priors 2.5 times as wide as the
    largest coefficients that least squares could give for a y of that size."""
    inverse = np.linalg.inv(root[: root.shape[1] - 1, :-1])
    return (
        dist.Normal(0.0, 2.5 * np.linalg.norm(root[:, -1]) * np.linalg.norm(inverse, axis=1)),
        Valid(),
    )
