"""BFGS with a full matrix, as an optax transformation. For a few parameters it compiles fastest."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

_LONGEST = 2.0  # a longer step could land where a constraint transform is flat


class _Memory(NamedTuple):
    x: jax.Array
    grad: jax.Array
    inverse: jax.Array  # of the Hessian
    started: jax.Array


def bfgs() -> optax.GradientTransformation:
    """Quasi-Newton steps on one vector, for a loop that vets them."""

    def init(x: jax.Array) -> _Memory:
        return _Memory(x, jnp.zeros_like(x), jnp.eye(len(x), dtype=x.dtype), jnp.array(False))

    def update(grad: jax.Array, last: _Memory, x: jax.Array) -> tuple[jax.Array, _Memory]:
        move = x - last.x
        change = grad - last.grad
        bend = move @ change
        usable = last.started & (bend > 0)
        scaled = jnp.where(usable, move / bend, 0.0)
        keep = jnp.eye(len(x), dtype=x.dtype) - jnp.outer(scaled, change)
        inverse = keep @ last.inverse @ keep.T + jnp.outer(scaled, move)
        step = -inverse @ grad
        step = step / jnp.maximum(1, jnp.abs(step).max() / _LONGEST)
        return step, _Memory(x, grad, inverse, jnp.array(True))

    return optax.GradientTransformation(init, update)
