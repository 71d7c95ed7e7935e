"""Priors, cut to the values at which a likelihood is defined."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints, transforms

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Scalar
from jaxspat.numerics.domains import Ball

_TRIALS = 100_000
_POWER = 16
_NO_DRAWS = (
    "This needs draws from the priors, and one of them is improper or cannot be sampled. Give a"
    " proper prior, such as a wide Normal."
)
_Flattened = tuple[tuple[object, ...], tuple[tuple[str, ...], dict[str, object]]]


class Valid(NamedTuple):
    """A box of valid values. With `ball`, they must also lie in that."""

    low: Scalar = -math.inf
    high: Scalar = math.inf
    ball: Ball | None = None

    def holds(self, value: Array) -> Array:
        """For each entry, whether it is valid."""
        inside = (value > self.low) & (value < self.high)
        if self.ball is None:
            return inside
        return inside & (self.ball.size(value) < 1)[..., None]


POSITIVE = Valid(0.0)


class _InBall(constraints.Constraint):
    _event_dim = 1

    def __init__(self, ball: Ball) -> None:
        self.ball = ball

    def __call__(self, value: Array) -> Array:
        return self.ball.size(value) < 1

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> _Flattened:
        return (self.ball,), (("ball",), {})


class _ToBall(transforms.Transform):
    """A radial map, close to linear inside.

    Posteriors lie along planes of a constant sum, which it keeps flat.
    """

    domain = constraints.real_vector

    def __init__(self, support: _InBall) -> None:
        self.support = support

    @property
    def codomain(self) -> _InBall:  # type: ignore[override]
        return self.support

    def _power(self, value: Array) -> Array:
        return self.support.ball.size(value)[..., None] ** _POWER

    def __call__(self, x: Array) -> Array:
        value = x / self.support.ball.norms
        return value * (1 + self._power(value)) ** (-1 / _POWER)

    def _inverse(self, y: Array) -> Array:
        return y * self.support.ball.norms * (1 - self._power(y)) ** (-1 / _POWER)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: object = None) -> Array:
        norms = self.support.ball.norms
        shrink = (1 + x.shape[-1] / _POWER) * jnp.log1p(self._power(x / norms)[..., 0])
        return -shrink - jnp.log(norms).sum()

    def tree_flatten(self) -> _Flattened:
        return (self.support,), (("support",), {})


transforms.biject_to.register(_InBall, _ToBall)


class UniformBall(Distribution):
    """Uniform on the valid coefficients of several weight matrices."""

    pytree_data_fields = ("ball",)

    def __init__(self, ball: Ball) -> None:
        self.ball = ball
        super().__init__((), np.shape(ball.norms), validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return _InBall(self.ball)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # Each layer is a point on the surface of a cube. The cubes' half-widths are Dirichlet.
        layers, parts = self.ball.members()
        k = len(self.ball.norms)
        first, second = jax.random.split(key)
        cube = jax.random.uniform(first, (*sample_shape, k), minval=-1.0)
        largest = (jnp.abs(cube)[..., None, :] * layers).max(-1)
        draws = jax.random.exponential(second, (*sample_shape, k + len(parts)))
        widths = draws[..., :k] @ layers.T
        totals = (widths @ parts.T + draws[..., k:]) @ parts
        return cube * ((widths / totals / largest) @ layers) / self.ball.norms

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        layers, parts = self.ball.members()
        counts = layers.sum(1)
        share_of_box = gammaln(counts + 1).sum() - gammaln(parts @ counts + 1).sum()
        density = jnp.log(self.ball.norms / 2).sum() - share_of_box
        return jnp.where(self.support(value), density, -jnp.inf)


class _Flat(dist.ImproperUniform):
    """A flat prior without limits, which serves a posterior but has no draws of its own."""

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Array:
        raise InputError(_NO_DRAWS)


class _Restricted(Distribution):
    """A distribution over a whole array, cut to valid values. Its density is not normalised."""

    pytree_data_fields = ("base", "valid", "_support")

    def __init__(self, base: Distribution, valid: Valid, support: constraints.Constraint) -> None:
        self.base = base
        self.valid = valid
        self._support = support
        super().__init__((), base.event_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return self._support

    def _holds(self, value: Array) -> Array:
        return jnp.all(self.valid.holds(value), tuple(range(-self.event_dim, 0)), keepdims=True)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def again(state: tuple[int, jax.Array]) -> tuple[int, jax.Array]:
            fresh = self.base.sample(jax.random.fold_in(key, state[0]), sample_shape)
            return state[0] + 1, jnp.where(self._holds(state[1]), state[1], fresh)

        start = 0, jnp.full(self.shape(sample_shape), jnp.nan)
        return jax.lax.while_loop(
            lambda s: ~self._holds(s[1]).all() & (s[0] < _TRIALS), again, start
        )[1]

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        density = self.base.log_prob(value)
        return jnp.where(self._holds(value).reshape(jnp.shape(density)), density, -jnp.inf)


def whole(name: str, prior: object, shape: tuple[int, ...]) -> Distribution:
    """The prior as one distribution over the parameter's array."""
    if not isinstance(prior, Distribution) or prior.is_discrete:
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


def _bare(support: constraints.Constraint) -> constraints.Constraint:
    return _bare(support.base_constraint) if hasattr(support, "base_constraint") else support


def is_bounded(prior: Distribution) -> bool:
    """Whether the prior lives on an interval or a ball."""
    return isinstance(_bare(prior.support), _InBall | constraints.interval)


def limits(prior: Distribution) -> tuple[Scalar, Scalar]:
    """The ends of the prior's own range."""
    support = _bare(prior.support)
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


def valid_share(prior: Distribution, valid: Valid) -> Array:
    """The prior probability that each entry is valid, from seeded draws."""
    count = max(_TRIALS // math.prod(prior.shape()), 1000)
    try:
        draws = prior.sample(jax.random.key(0), (count,))
    except NotImplementedError as error:
        raise InputError(_NO_DRAWS) from error
    return np.mean(valid.holds(np.asarray(draws)), axis=0)


def _is_flat(prior: Distribution) -> bool:
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    return isinstance(prior, dist.ImproperUniform) and not _bare(prior.support).event_dim


def _flat(low: Scalar, high: Scalar, shape: tuple[int, ...]) -> Distribution:
    """The flat prior between these limits, which is proper if both are finite."""
    if np.isfinite(low).all() and np.isfinite(high).all():
        return dist.Uniform(low, high).expand(shape).to_event()
    if np.isfinite(low).all():
        return _Flat(constraints.greater_than(low), (), shape)
    return _Flat(
        constraints.less_than(high) if np.isfinite(high).all() else constraints.real, (), shape
    )


def restrict(name: str, prior: Distribution, default: Distribution, valid: Valid) -> Distribution:
    """A user's prior from `whole`, in a form that keeps the sampler among valid values."""
    support = _bare(prior.support)
    if _bare(default.support) is constraints.simplex:
        if support is constraints.simplex:
            return prior
        raise InputError(
            f"Each row of {name} sums to one, so its prior must be a Dirichlet or the like."
        )
    own_low, own_high = limits(prior)
    reach = math.inf if valid.ball is None else 1 / valid.ball.norms
    least = np.maximum(valid.low, -reach)
    most = np.minimum(valid.high, reach)
    low = np.maximum(own_low, least)
    high = np.minimum(own_high, most)
    if _is_flat(prior) and np.all(low < high):
        prior = _flat(low, high, prior.shape())
        own_low, own_high = low, high
    if valid.ball is None and np.all((own_low >= least) & (own_high <= most)):
        return prior
    if np.any(low >= high) or np.min(valid_share(prior, valid)) < 0.01:
        raise InputError(
            f"The prior of {name} puts almost no mass on valid values, which lie between"
            f" {np.min(least):.4g} and {np.max(most):.4g}."
        )
    if support.event_dim:  # it ties the entries together, which a box would undo
        return _Restricted(prior, valid, prior.support)
    if valid.ball is not None and np.all((own_low <= least) & (own_high >= most)):
        return _Restricted(prior, valid, _InBall(valid.ball))
    bounded = np.isfinite(high).all()
    cut = constraints.interval(low, high) if bounded else constraints.greater_than(low)
    return _Restricted(prior, valid, constraints.independent(cut, prior.event_dim))


def dependence(ball: Ball, shape: tuple[int, ...]) -> tuple[Distribution, Valid]:
    """The uniform prior of the coefficients of several spatial lags, and their valid values."""
    if not shape:
        return between(-1 / ball.norms[0], 1 / ball.norms[0])
    return UniformBall(ball), Valid(ball=ball)


def between(low: Scalar, high: Scalar) -> tuple[Distribution, Valid]:
    """The uniform prior on an interval, and that interval."""
    return dist.Uniform(low, high), Valid(low, high)


def variance(typical: Scalar) -> tuple[Distribution, Valid]:
    """A prior within a factor of about 50 of the typical value."""
    return dist.LogNormal(np.log(typical), 2.0), POSITIVE


def coefficients(root: Array) -> tuple[Distribution, Valid]:
    """From the QR factor of [X, ..., y]'s X block and y column: priors 2.5 times as wide as the
    largest coefficients that least squares could give for a y of that size."""
    inverse = np.linalg.inv(root[: root.shape[1] - 1, :-1])
    return (
        dist.Normal(0.0, 2.5 * np.linalg.norm(root[:, -1]) * np.linalg.norm(inverse, axis=1)),
        Valid(),
    )
