"""The prior of a small positive effect."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from jaxspat.numerics.arrays import Array, Scalar


class _Positive(constraints.Constraint):
    """Above zero, and reached by a map that is straight beyond `width`.

    The data fix sums of the effects far better than each one. Logs would bend those ridges.
    """

    lower_bound = 0.0

    def __init__(self, width: Scalar) -> None:
        self.width = width

    def __call__(self, value: Array) -> Array:
        return value > 0

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.ones_like(prototype)

    def tree_flatten(self) -> tuple[tuple[Scalar], tuple[tuple[str], dict[str, object]]]:
        return (self.width,), (("width",), {})


@transforms.biject_to.register(_Positive)
def _softplus(support: _Positive) -> transforms.Transform:
    stretch = transforms.AffineTransform(0.0, support.width, domain=constraints.positive)
    return transforms.ComposeTransform([transforms.SoftplusTransform(), stretch])


class Small(dist.Distribution):
    """Half-normal with this `scale`. `width` is the likelihood's, and only guides the sampler."""

    pytree_data_fields = ("scale", "width")

    def __init__(self, scale: Scalar, width: Scalar) -> None:
        self.scale = scale
        self.width = np.minimum(width, scale)
        super().__init__(np.shape(scale), validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return _Positive(self.width)

    @property
    def mean(self) -> Scalar:  # type: ignore[override]
        return np.sqrt(2 / np.pi) * self.scale

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.HalfNormal(self.scale).sample(key, sample_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        return dist.HalfNormal(self.scale, validate_args=False).log_prob(value)
