"""Parameter domains. Each maps free numbers of order one into the domain, and back."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxspat.numerics.arrays import Array

EDGE = 1e-4  # an estimate this near to a limit, in the domain's own scale, is on the boundary


class Domain(Protocol):
    """A set of valid values for one parameter array."""

    def constrain(self, free: Array) -> Array:
        """The valid value that the free numbers stand for."""

    def release(self, value: Array) -> Array:
        """The inverse of `constrain`."""

    def on_edge(self, value: Array) -> Array:
        """For each entry, whether it lies on the boundary."""


class Real(NamedTuple):
    """Any number. `scale` is a typical change."""

    scale: Array = 1.0

    def constrain(self, free: Array) -> Array:
        return free * self.scale

    def release(self, value: Array) -> Array:
        return value / self.scale

    def on_edge(self, value: Array) -> Array:
        return jnp.zeros_like(value, bool)


class Positive(NamedTuple):
    """Above zero. `typical` is a value of ordinary size, and `scale` a change in the log."""

    typical: Array = 1.0
    scale: Array = 1.0

    def constrain(self, free: Array) -> Array:
        return self.typical * jnp.exp(free * self.scale)

    def release(self, value: Array) -> Array:
        return jnp.log(value / self.typical) / self.scale

    def on_edge(self, value: Array) -> Array:
        return value < EDGE**1.5 * self.typical


class NonNegative(NamedTuple):
    """Zero or more. As a square, zero is an ordinary optimum that is reached in a few steps."""

    typical: Array = 1.0

    def constrain(self, free: Array) -> Array:
        return self.typical * free**2

    def release(self, value: Array) -> Array:
        return jnp.sqrt(value / self.typical)

    def on_edge(self, value: Array) -> Array:
        return value < EDGE**1.5 * self.typical


class Share(NamedTuple):
    """From zero, which is reached as `NonNegative` reaches it, up to `high`."""

    high: Array

    def constrain(self, free: Array) -> Array:
        return self.high * free**2 / (1 + free**2)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(value / (self.high - value))

    def on_edge(self, value: Array) -> Array:
        return (value < EDGE**1.5 * self.high) | (value > (1 - 10 * EDGE) * self.high)


class Decay(NamedTuple):
    """A factor between 0 and 1 for each unit of distance, where `distance` is a typical one."""

    distance: Array

    def constrain(self, free: Array) -> Array:
        return jnp.exp(-(free**2) / self.distance)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(-jnp.log(value) * self.distance)

    def on_edge(self, value: Array) -> Array:
        return (self.release(value) < 10 * EDGE) | (value**self.distance < EDGE)


class Freedom(NamedTuple):
    """Degrees of freedom from 2 to about 1,000, where Student's t has become normal."""

    scale: Array = 1.0

    def constrain(self, free: Array) -> Array:
        return 2 + 10 / ((free * self.scale) ** 2 + 0.01)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(10 / (value - 2) - 0.01) / self.scale

    def on_edge(self, value: Array) -> Array:
        return (value < 2.01) | (value > 990)


class Interval(NamedTuple):
    """Between two limits. `scale` is a typical change in the log-odds of the position."""

    low: Array
    high: Array
    scale: Array = 1.0

    def constrain(self, free: Array) -> Array:
        return self.low + (self.high - self.low) * jax.nn.sigmoid(free * self.scale)

    def release(self, value: Array) -> Array:
        return jnp.log((value - self.low) / (self.high - value)) / self.scale

    def on_edge(self, value: Array) -> Array:
        margin = 2 * EDGE * abs(self.high)
        return (value < self.low + margin) | (value > self.high - margin)


class Ball(NamedTuple):
    """Vectors with sum(|value| * norms) < 1.

    sinh(u) / sum(cosh(u)) is a smooth bijection onto the open 1-norm ball: it is the mean of an
    exponential family on the ball's corners.
    """

    norms: Array

    def constrain(self, free: Array) -> Array:
        return jnp.sinh(free) / (jnp.cosh(free).sum() * self.norms)

    def release(self, value: Array) -> Array:
        x = value * self.norms

        def improve(_: int, w: Array) -> Array:  # Newton for w = 1 / sum(cosh(u))
            root = jnp.sqrt(w**2 + x**2)
            return w - (root.sum() - 1) / (w / root).sum()

        return jnp.arcsinh(x / jax.lax.fori_loop(0, 30, improve, jnp.ones((), x.dtype)))

    def on_edge(self, value: Array) -> Array:
        return jnp.broadcast_to(jnp.abs(value * self.norms).sum() > 1 - EDGE, value.shape)


class Transitions(NamedTuple):
    """Stochastic matrices. The free numbers are the roots of the odds of leaving to staying."""

    size: int
    scale: Array = 1.0

    def _off_diagonal(self) -> tuple[Array, Array]:
        index = jnp.arange(self.size * (self.size - 1))
        rows, cols = jnp.divmod(index, max(self.size - 1, 1))
        return rows, cols + (cols >= rows)

    def constrain(self, free: Array) -> Array:
        # The floor keeps the chain irreducible, so that its stationary law exists.
        odds = (
            jnp.eye(self.size, dtype=free.dtype)
            .at[self._off_diagonal()]
            .set((free * self.scale) ** 2 + 1e-10)
        )
        return odds / odds.sum(1, keepdims=True)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(value / jnp.diag(value)[:, None])[self._off_diagonal()] / self.scale

    def on_edge(self, value: Array) -> Array:
        return (jnp.minimum(value, 1 - value) < EDGE / 10) & (self.size > 1)
