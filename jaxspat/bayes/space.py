"""Coordinates u in which a posterior is close to a standard normal.

The data and the priors are arguments of the compiled code, so a second data set compiles nothing.
Curvatures are differences of gradients, since a compiled Hessian would triple the program.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.distributions.transforms import biject_to
from scipy.optimize import minimize

from jaxspat.bayes.packing import pack, unpack
from jaxspat.bayes.priors import is_bounded
from jaxspat.bayes.target import Data, LogLik, Priors
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Bools, Floats, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate

_STEP = 1e-4  # of a difference, in standard deviations


class Space(NamedTuple):
    """The model's packed arguments, and the map from u to its unconstrained parameters."""

    data: Data
    priors: Priors
    centre: Array
    basis: Array
    shear: Array  # how the others move with the values of the bounded parameters


class Point(NamedTuple):
    """The posterior at one u."""

    potential: Array  # minus the log density
    grad: Array
    params: Params
    bounded: Array  # the values of the parameters that lie on an interval or in a ball

    @property
    def finite(self) -> bool:
        """Whether a trajectory can start here."""
        return bool(np.isfinite(self.potential + self.grad.sum()))


def _bounded(priors: Priors, params: Params) -> Array:
    return ravel_pytree([params[name] for name in priors if is_bounded(priors[name])])[0]


def constrain(space: Space, u: Array) -> tuple[Params, Array]:
    """The parameters at u, and the log of their prior density in these coordinates."""
    priors = unpack(space.priors)
    transforms = {name: biject_to(prior.support) for name, prior in priors.items()}
    blank = {
        name: jnp.zeros(t.inverse_shape(priors[name].shape())) for name, t in transforms.items()
    }
    unravel = ravel_pytree(blank)[1]

    def values(free: Params) -> Params:
        return {name: transform(free[name]) for name, transform in transforms.items()}

    flat = jnp.dot(space.basis, u) + space.centre
    free = unravel(flat + jnp.dot(space.shear, _bounded(priors, values(unravel(flat)))))
    params = values(free)
    density = jnp.zeros(())
    for name, transform in transforms.items():
        density += priors[name].log_prob(params[name]).sum()
        density += transform.log_abs_det_jacobian(free[name], params[name]).sum()
    return params, density


def potential(loglik: LogLik, space: Space, u: Array) -> Array:
    """Minus the log of the posterior density, up to a constant."""
    params, prior = constrain(space, u)
    return -prior - loglik(params, unpack(space.data))


@kernel("loglik")
def _evaluate(loglik: LogLik, space: Space, u: Array) -> Point:
    value, grad = jax.value_and_grad(potential, 2)(loglik, space, u)
    params = constrain(space, u)[0]
    return Point(value, grad, params, _bounded(unpack(space.priors), params))


def evaluate(loglik: LogLik, space: Space, u: Floats) -> Point:
    """The posterior at u, on the host."""
    return jax.device_get(_evaluate(loglik, space, u))


@kernel(tiny=True)
def _release(start: Estimate, packed: Priors) -> tuple[Array, Array, Array]:
    """An estimate's unconstrained vector, which of its entries are bounded, and their values."""
    priors = unpack(packed)
    free = {}
    marks = {}
    for name, prior in priors.items():
        transform = biject_to(prior.support)
        inner = transform(jnp.zeros(transform.inverse_shape(prior.shape())))
        value = start.params[name]
        # On the boundary a transform is flat, and its curvature tells nothing.
        value = transform.inv(jnp.where(start.boundary[name], 0.99 * value + 0.01 * inner, value))
        free[name] = jnp.where(jnp.isfinite(value), value, 0)
        marks[name] = jnp.full(value.shape, is_bounded(prior))
    return ravel_pytree(free)[0], ravel_pytree(marks)[0], _bounded(priors, start.params)


def _curvature(at: Callable[[Floats], Point], u: Floats) -> Floats:
    """The Hessian. Each step is rescaled until it is small beside its coordinate's spread."""
    here = at(u).grad
    rows = []
    for j, direction in enumerate(np.eye(len(u))):
        step = _STEP
        for _ in range(6):
            row = (at(u + step * direction).grad - here) / step
            deviations = step * np.sqrt(abs(row[j])) if np.isfinite(row).all() else np.inf
            if _STEP / 30 < deviations < _STEP * 30:
                break
            step *= np.clip(_STEP / max(deviations, 1e-300), 1e-4, 1e4)
        rows.append(row)
    matrix = np.nan_to_num(np.array(rows), posinf=0, neginf=0)
    return (matrix + matrix.T) / 2


def _whitened(loglik: LogLik, space: Space, u: Floats) -> Space:
    """The space centred at u, and scaled by the curvature there."""
    hessian = _curvature(lambda v: evaluate(loglik, space, v), u)
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    root = vectors / np.outer(scale, np.sqrt(np.abs(values) + 1e-12))
    return space._replace(centre=space.centre + space.basis @ u, basis=space.basis @ root)


def _mode(loglik: LogLik, space: Space) -> Floats:
    def at(u: Floats) -> Point:
        return evaluate(loglik, space, u)

    def slope(u: Floats) -> tuple[float, Array]:
        point = at(u)
        return (float(point.potential), point.grad) if point.finite else (1e300, 0 * u)

    return minimize(
        slope,
        np.zeros(len(space.centre)),
        jac=True,
        hess=lambda u: _curvature(at, u),
        method="trust-exact",
        options={"maxiter": 30, "gtol": 0.1},
    ).x


def _straightened(loglik: LogLik, space: Space, is_own: Bools) -> Space:
    """Make the other parameters linear in the values of the bounded ones, with a Jacobian of one.

    An intercept, for one, is tied to rho along a line, which a sigmoid would bend into an arc.
    `is_own` marks the bounded parameters' own entries.
    """
    if not is_own.any():
        return space
    eye = np.eye(len(space.centre))
    values = evaluate(loglik, space, 0 * eye[0]).bounded
    moves = np.array([evaluate(loglik, space, _STEP * row).bounded - values for row in eye])
    moves = moves.T / _STEP
    shear = space.basis @ np.linalg.pinv(moves, 1e-8) * ~is_own[:, None]
    return space._replace(
        centre=space.centre - shear @ values, basis=space.basis - shear @ moves, shear=shear
    )


def standardize(loglik: LogLik, data: Data, priors: Priors, start: Estimate) -> Space:
    """The space whose centre is the mode nearest to an estimate, with the curvature there."""
    packed = pack(priors)
    centre, is_own, bounded = jax.device_get(_release(start, packed))
    origin = np.zeros(len(centre))
    space = Space(
        data=jax.device_put(pack(data)),
        priors=packed,
        centre=centre,
        basis=np.eye(len(centre)),
        shear=np.zeros((len(centre), len(bounded))),
    )
    if not evaluate(loglik, space, origin).finite:
        raise InputError("The posterior density is zero at the estimates. Use wider priors.")
    space = _whitened(loglik, space, origin)
    space = _whitened(loglik, space, _mode(loglik, space))
    return _straightened(loglik, space, is_own)
