"""Parameter domains. Each maps free numbers of order one into the domain, and back."""

import math
from typing import NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, Scalar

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

    scale: Scalar = 1.0

    def constrain(self, free: Array) -> Array:
        return free * self.scale

    def release(self, value: Array) -> Array:
        return value / self.scale

    def on_edge(self, value: Array) -> Array:
        return jnp.zeros_like(value, bool)


class Positive(NamedTuple):
    """Above zero. `typical` is a value of ordinary size, and `scale` a change in the log."""

    typical: Scalar = 1.0
    scale: Scalar = 1.0

    def constrain(self, free: Array) -> Array:
        return self.typical * jnp.exp(free * self.scale)

    def release(self, value: Array) -> Array:
        return jnp.log(value / self.typical) / self.scale

    def on_edge(self, value: Array) -> Array:
        return value < EDGE**1.5 * self.typical


class NonNegative(NamedTuple):
    """Zero or more. As a square, zero is an ordinary optimum that is reached in a few steps."""

    typical: Scalar = 1.0

    def constrain(self, free: Array) -> Array:
        return self.typical * free**2

    def release(self, value: Array) -> Array:
        return jnp.sqrt(value / self.typical)

    def on_edge(self, value: Array) -> Array:
        return value < EDGE**1.5 * self.typical


class Share(NamedTuple):
    """From zero, which is reached as `NonNegative` reaches it, up to `high`."""

    high: Scalar

    def constrain(self, free: Array) -> Array:
        return self.high * free**2 / (1 + free**2)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(value / (self.high - value))

    def on_edge(self, value: Array) -> Array:
        return (value < EDGE**1.5 * self.high) | (value > (1 - 10 * EDGE) * self.high)


class Decay(NamedTuple):
    """A factor between 0 and 1 for each unit of distance, where `distance` is a typical one."""

    distance: Scalar

    def constrain(self, free: Array) -> Array:
        return jnp.exp(-(free**2) / self.distance)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(-jnp.log(value) * self.distance)

    def on_edge(self, value: Array) -> Array:
        return (self.release(value) < 10 * EDGE) | (value**self.distance < EDGE)


class Freedom(NamedTuple):
    """Degrees of freedom from 2 to about 1,000, where Student's t has become normal."""

    scale: Scalar = 1.0

    def constrain(self, free: Array) -> Array:
        return 2 + 10 / ((free * self.scale) ** 2 + 0.01)

    def release(self, value: Array) -> Array:
        return jnp.sqrt(10 / (value - 2) - 0.01) / self.scale

    def on_edge(self, value: Array) -> Array:
        return (value < 2.01) | (value > 990)


class Interval(NamedTuple):
    """Between `low` and a positive `high`. `scale` is a typical change in the log-odds."""

    low: Scalar
    high: Scalar
    scale: Scalar = 1.0

    def constrain(self, free: Array) -> Array:
        return self.low + (self.high - self.low) * jax.nn.sigmoid(free * self.scale)

    def release(self, value: Array) -> Array:
        return jnp.log((value - self.low) / (self.high - value)) / self.scale

    def on_edge(self, value: Array) -> Array:
        margin = 2 * EDGE * self.high
        return (value < self.low + margin) | (value > self.high - margin)


class Ball(NamedTuple):
    """The coefficients of several weight matrices. `weights.compiled.region` builds it.

    With x = |value| * norms, it is sum(x) < 1. Matrices that share no row widen that: only the
    largest x of a layer counts, and the layers of each part have a sum of their own.

    `constrain` is the mean of an exponential family on the corners, and so a smooth bijection.
    """

    norms: Array  # [k]
    layers: Array | None = None  # [L, k] one where a matrix is in a layer; None if each is its own
    parts: Array | None = None  # [P, L] one where a layer is in a part; None with `layers`

    def members(self) -> tuple[Array, Array]:
        """`layers` and `parts`, also where they are None."""
        if self.layers is None or self.parts is None:
            return np.eye(len(self.norms)), np.ones((1, len(self.norms)))
        return self.layers, self.parts

    def size(self, value: Array) -> Array:
        """The norm of values [..., k], below one inside. NumPy arrays compile nothing."""
        x = cast(Array, abs(value * self.norms))
        if self.layers is None or self.parts is None:
            return x.sum(-1)
        return ((x[..., None, :] * self.layers).max(-1) @ self.parts.T).max(-1)

    def constrain(self, free: Array) -> Array:
        if self.layers is None or self.parts is None:
            return jnp.sinh(free) / (jnp.cosh(free).sum() * self.norms)
        scores = self.layers @ (jnp.logaddexp(free, -free) - math.log(2))
        shares = jax.nn.softmax(jnp.where(self.parts > 0, scores, -jnp.inf)).sum(0)
        return jnp.tanh(free) * (shares @ self.layers) / self.norms

    def release(self, value: Array) -> Array:
        x = jnp.asarray(value * self.norms)

        def improve_sum(_: int, w: Array) -> Array:  # Newton for w = 1 / sum(cosh(u))
            root = jnp.sqrt(w**2 + x**2)
            return w - (root.sum() - 1) / (w / root).sum()

        def improve(_: int, free: Array) -> Array:
            move = jnp.linalg.solve(jax.jacfwd(self.constrain)(free), value - self.constrain(free))
            return free + move / jnp.maximum(1, jnp.abs(move).max())

        if self.layers is None:
            return jnp.arcsinh(x / jax.lax.fori_loop(0, 30, improve_sum, jnp.ones((), x.dtype)))
        return jax.lax.fori_loop(0, 30, improve, jnp.zeros_like(x))

    def on_edge(self, value: Array) -> Array:
        return jnp.broadcast_to(self.size(value) > 1 - EDGE, value.shape)


class Transitions(NamedTuple):
    """Stochastic matrices. The free numbers are the roots of the odds of leaving to staying."""

    size: int
    scale: Scalar = 1.0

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
