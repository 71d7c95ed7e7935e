"""Newton steps as optax transformations, for small problems solved in large batches."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import optax

from jaxspat.numerics.arrays import Array

_UNROLLED = 4  # up to this size, scalar code beats a batch of LAPACK calls
_LONGEST = 2.0  # a longer step could land where a constraint transform is flat
_Function = Callable[[Array], Array]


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


def _stateless(step: Callable[[Array, Array, _Function], Array]) -> optax.GradientTransformation:
    """The transformation whose update is `step(gradient, point, objective)`."""

    def update(
        updates: Array, state: optax.OptState, params: Array, *, value_fn: _Function, **_: object
    ) -> tuple[Array, optax.OptState]:
        return step(updates, params, value_fn), state

    return optax.GradientTransformationExtraArgs(
        lambda _: optax.EmptyState(), cast(optax.TransformUpdateExtraArgsFn, update)
    )


def newton() -> optax.GradientTransformation:
    """Newton's method with the autodiff Hessian, modified so that each step goes downhill."""

    def step(grad: Array, x: Array, objective: _Function) -> Array:
        move = solve_definite(jax.hessian(objective)(x), -grad)[0]
        return move / jnp.maximum(1, jnp.max(jnp.abs(move)) / _LONGEST)

    return _stateless(step)


class _Face(NamedTuple):
    """The state of the search for the face of the ball that holds a quadratic's minimum."""

    point: Array
    signs: Array  # of the next face to try; zero for a coordinate that is held at zero
    tries: Array  # how many are left


def _minimum_in_ball(hessian: Array, linear: Array, radius: float) -> Array:
    """Minimise x'Hx / 2 - linear'x under |x|_1 <= radius, by a primal-dual active-set method."""
    size = len(linear)

    def try_face(face: _Face) -> _Face:
        signs = face.signs
        active = jnp.abs(signs)
        block = hessian * jnp.outer(active, active) + jnp.eye(size) * (1 - active)[None, :]
        free = solve_definite(block, linear * active)[0]
        pull = solve_definite(block, signs)[0]
        price = jnp.maximum(((signs * free).sum() - radius) / (signs * pull).sum(), 0)
        point = free - price * pull
        force = linear - (hessian * point[None, :]).sum(1)
        stay = jnp.where((point * signs > 0) | (price == 0), jnp.sign(point), 0)
        enter = jnp.where(jnp.abs(force) > price, jnp.sign(force), 0)
        following = jnp.where(active > 0, stay, enter)
        return _Face(point, following, jnp.where((following == signs).all(), 0, face.tries - 1))

    free = solve_definite(hessian, linear)[0]
    first = _Face(
        point=free,
        signs=jnp.where(free < 0, -1.0, 1.0).astype(free.dtype),
        tries=jnp.where(jnp.abs(free).sum() > radius, size + 1, 0),
    )
    point = jax.lax.while_loop(lambda face: face.tries > 0, try_face, first).point
    return point / jnp.maximum(1, jnp.abs(point).sum() / radius)


def newton_in_ball(curvature: _Function, radius: float) -> optax.GradientTransformation:
    """Newton's method under |x|_1 <= radius, for a positive definite `curvature(x)`."""

    def step(grad: Array, x: Array, _: _Function) -> Array:
        hessian = curvature(x)
        return _minimum_in_ball(hessian, (hessian * x[None, :]).sum(1) - grad, radius) - x

    return _stateless(step)


def inside_ball(
    optimizer: optax.GradientTransformation, radius: float
) -> optax.GradientTransformation:
    """Any optimiser, with its steps projected on |x|_1 <= radius."""
    project = _stateless(
        lambda move, x, _: optax.projections.projection_l1_ball(x + move, radius) - x
    )
    return optax.chain(optimizer, project)
