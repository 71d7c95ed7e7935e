"""Newton steps as optax transformations, for small problems solved in large batches."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxspat.numerics.arrays import Array

_UNROLLED = 4  # up to this size, scalar code beats a batch of LAPACK calls
_LONGEST = 2.0  # a longer step could land where a constraint transform is flat


def solve_definite(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve with a symmetric matrix made positive definite, and say if it already was."""
    size = vector.shape[0]
    floor = jnp.finfo(matrix.dtype).eps * (1e-8 + jnp.trace(jnp.abs(matrix)))
    if size > _UNROLLED:
        values, vectors = jnp.linalg.eigh(matrix)
        return vectors @ (vector @ vectors / (jnp.abs(values) + floor)), values[0] > 0
    a = [[matrix[i, j] for j in range(size)] for i in range(size)]
    x = [vector[i] for i in range(size)]
    definite = jnp.array(True)
    for j in range(size):  # L D L', and then |D| in place of D
        definite &= a[j][j] > 0
        pivot = jnp.where(jnp.abs(a[j][j]) > floor, a[j][j], floor)
        for i in range(j + 1, size):
            a[i][j] = a[j][i] / pivot
            x[i] = x[i] - a[i][j] * x[j]
            for k in range(i, size):
                a[i][k] = a[i][k] - a[i][j] * a[j][k]
        x[j] = x[j] / jnp.abs(pivot)
    for j in reversed(range(size)):
        for i in range(j + 1, size):
            x[j] = x[j] - a[i][j] * x[i]
    return jnp.stack(x), definite


def _stateless(step: Callable[[Array, Array, Any], Array]) -> optax.GradientTransformation:
    def update(updates: Array, state: Any, params: Any = None, **extra: Any) -> tuple[Array, Any]:
        return step(updates, params, extra["value_fn"]), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


def newton() -> optax.GradientTransformation:
    """Newton's method with the autodiff Hessian, modified so that each step goes downhill."""

    def step(grad: Array, x: Array, objective: Any) -> Array:
        move = solve_definite(jax.hessian(objective)(x), -grad)[0]
        return move / jnp.maximum(1, jnp.max(jnp.abs(move)) / _LONGEST)

    return _stateless(step)


def newton_in_ball(
    curvature: Callable[[Array], Array], radius: float
) -> optax.GradientTransformation:
    """Newton's method under |x|_1 <= radius, for a positive definite `curvature(x)`.

    Each step minimises the quadratic model over the ball, by a primal-dual active-set method.
    """

    def step(grad: Array, x: Array, _: Any) -> Array:
        hessian, eye = curvature(x), jnp.eye(x.shape[0], dtype=x.dtype)
        linear = (hessian * x[None, :]).sum(1) - grad

        def on_face(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            signs = carry[1]
            active = jnp.abs(signs)
            block = hessian * jnp.outer(active, active) + eye * (1 - active)[None, :]
            free = solve_definite(block, linear * active)[0]
            pull = solve_definite(block, signs)[0]
            price = jnp.maximum(((signs * free).sum() - radius) / (signs * pull).sum(), 0)
            point = free - price * pull
            force = linear - (hessian * point[None, :]).sum(1)
            stay = jnp.where((point * signs > 0) | (price == 0), jnp.sign(point), 0)
            enter = jnp.where(jnp.abs(force) > price, jnp.sign(force), 0)
            return point, jnp.where(active > 0, stay, enter)

        free = solve_definite(hessian, linear)[0]
        signs = jnp.where(free < 0, -1.0, 1.0).astype(x.dtype)
        point = jax.lax.fori_loop(0, x.shape[0] + 1, on_face, (free, signs))[0]
        point = jnp.where(jnp.abs(free).sum() <= radius, free, point)
        return point / jnp.maximum(1, jnp.abs(point).sum() / radius) - x

    return _stateless(step)


def inside_ball(
    optimizer: optax.GradientTransformation, radius: float
) -> optax.GradientTransformation:
    """Any optimiser, with its steps projected on |x|_1 <= radius."""
    project = _stateless(
        lambda move, x, _: optax.projections.projection_l1_ball(x + move, radius) - x
    )
    return optax.chain(optimizer, project)
