"""NumPyro's NUTS, in coordinates where the posterior is close to a standard normal.

The data and the priors are arguments of the compiled code, so a second data set compiles nothing.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.distributions.transforms import biject_to
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, potential_energy
from scipy.optimize import minimize

from jaxspat.bayes.priors import is_bounded
from jaxspat.bayes.target import LogLik, generator, program
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params, in_float64, one_blas_thread
from jaxspat.numerics.optimize import Estimate, whitening

MAX_DEPTH = 10
_CHUNK = 25
_whitening = jax.jit(whitening)


class Space(NamedTuple):
    """The model's arguments, and the map from u to its unconstrained parameters."""

    data: Any
    priors: dict[str, Any]
    centre: Array
    basis: Array
    shear: Array  # how the others move with the values of the bounded parameters


def _unravel(priors: dict[str, Any]) -> Callable[[Array], Params]:
    shapes = {name: biject_to(p.support).inverse_shape(p.shape()) for name, p in priors.items()}
    return ravel_pytree({name: jnp.zeros(shape) for name, shape in shapes.items()})[1]


def _values(priors: dict[str, Any], free: Params) -> Params:
    return {name: biject_to(prior.support)(free[name]) for name, prior in priors.items()}


def _bounded(priors: dict[str, Any], flat: Array) -> Array:
    chosen = {name: prior for name, prior in priors.items() if is_bounded(prior)}
    return ravel_pytree(_values(chosen, _unravel(priors)(flat)))[0]


def _free(space: Space, u: Array) -> Params:
    flat = space.centre + space.basis @ u
    return _unravel(space.priors)(flat + space.shear @ _bounded(space.priors, flat))


def _potential(loglik: LogLik, space: Space, u: Array) -> Array:
    return potential_energy(program, (loglik, space.data, space.priors), {}, _free(space, u))


@jax.jit
def _release(params: Params, edge: Params, priors: dict[str, Any]) -> Array:
    """The unconstrained vector of an estimate, moved inside the priors' support if need be."""
    free = {}
    for name, prior in priors.items():
        transform = biject_to(prior.support)
        inner = transform(jnp.zeros(transform.inverse_shape(prior.shape())))
        # On the boundary a transform is flat, and its curvature tells nothing.
        value = transform.inv(
            jnp.where(edge[name], 0.99 * params[name] + 0.01 * inner, params[name])
        )
        free[name] = jnp.where(jnp.isfinite(value), value, 0)
    return ravel_pytree(free)[0]


@jax.jit
def _constrain(space: Space, us: Array) -> Params:
    return jax.vmap(lambda u: _values(space.priors, _free(space, u)))(us)


@jax.jit
def _tangent(priors: dict[str, Any], flat: Array) -> tuple[Array, Array]:
    return _bounded(priors, flat), jax.jacrev(_bounded, 1)(priors, flat)


def _straighten(space: Space) -> Space:
    """Make the other parameters linear in the values of the bounded ones, with a Jacobian of one.

    An intercept, for one, is tied to rho along a line, which a sigmoid would bend into an arc.
    """
    values, slopes = jax.device_get(_tangent(space.priors, space.centre))
    moves = slopes @ space.basis
    shear = space.basis @ np.linalg.pinv(moves) * ~slopes.any(axis=0)[:, None]
    return space._replace(
        centre=space.centre - shear @ values, basis=space.basis - shear @ moves, shear=shear
    )


@jax.jit(static_argnums=0)
def _local(loglik: LogLik, space: Space, u: Array, along: Array) -> tuple[Array, Array, Array]:
    slope = jax.value_and_grad(lambda u: _potential(loglik, space, u))
    (value, grad), (_, curve) = jax.jvp(slope, (u,), (along,))
    return value, grad, curve


def _standardize(loglik: LogLik, space: Space) -> Space:
    """Move the centre to the posterior's mode, and scale by the curvature there."""
    eye = np.eye(len(space.centre))

    def slope(u: Array) -> tuple[float, Array]:
        value, grad, _ = jax.device_get(_local(loglik, space, u, eye[0]))
        return (float(value), grad) if np.isfinite(value + grad.sum()) else (1e300, 0 * u)

    def hessian(u: Array) -> Array:
        matrix = np.nan_to_num(
            np.array([_local(loglik, space, u, row)[2] for row in eye]), posinf=0, neginf=0
        )
        return (matrix + matrix.T) / 2

    def whitened(u: Array) -> Space:
        basis = space.basis @ np.asarray(_whitening(hessian(u)))
        return space._replace(centre=space.centre + space.basis @ u, basis=basis)

    if slope(0 * eye[0])[0] == 1e300:
        raise InputError("The posterior density is zero at the estimates. Use wider priors.")
    space, options = whitened(0 * eye[0]), {"maxiter": 30, "gtol": 0.1}
    return whitened(
        minimize(slope, 0 * eye[0], jac=True, hess=hessian, method="trust-exact", options=options).x
    )


def _kernel(
    loglik: LogLik, space: Space, point: ParamInfo, key: Array, warmup: int, accept: Array
) -> tuple[Any, Any]:
    begin, step = hmc(lambda u: _potential(loglik, space, u), algo="NUTS")
    options = {"target_accept_prob": accept, "max_tree_depth": MAX_DEPTH, "trajectory_length": None}
    # The curvature is a better metric than a short warm-up can estimate.
    return (
        begin(point, warmup, step_size=0.5, adapt_mass_matrix=False, rng_key=key, **options),
        step,
    )


@jax.jit(static_argnums=(0, 4))
def _begin(loglik: LogLik, space: Space, point: ParamInfo, key: Array, warmup: int) -> Any:
    return _kernel(loglik, space, point, key, warmup, 0.8)[0]


@jax.jit(static_argnums=(0, 4))
def _advance(
    loglik: LogLik, space: Space, state: Any, count: int, warmup: int, accept: float
) -> tuple[Any, Params]:
    point = ParamInfo(state.z, state.potential_energy, state.z_grad)
    step = _kernel(loglik, space, point, state.rng_key, warmup, accept)[1]

    def record(state: Any) -> Params:
        return {
            "u": state.z,
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def one(i: Array, carry: tuple[Any, Params]) -> tuple[Any, Params]:
        state = step(carry[0])
        return state, jax.tree.map(lambda rows, row: rows.at[i].set(row), carry[1], record(state))

    blank = jax.tree.map(lambda row: jnp.zeros((_CHUNK, *row.shape), row.dtype), record(state))
    return jax.lax.fori_loop(0, count, one, (state, blank))


@one_blas_thread()
def run(
    loglik: LogLik,
    data: Any,
    priors: dict[str, Any],
    starts: list[Estimate],
    key: Array,
    *,
    draws: int,
    warmup: int,
    chains: int,
    accept: float,
    report: Callable[[int], None],
) -> tuple[Params, Params]:
    """The draws [chains * draws, ...], and the sampler's statistics [chains, draws]."""
    centres = [np.asarray(_release(start.params, start.boundary, priors)) for start in starts]
    eye, none = np.eye(len(centres[0])), np.zeros(_tangent(priors, centres[0])[1].shape[::-1])
    spaces = [_straighten(_standardize(loglik, Space(data, priors, c, eye, none))) for c in centres]
    spaces, stop = jax.device_put(spaces), Event()

    def first_state(chain: int) -> Any:
        space, (jitter, own) = (
            spaces[chain % len(spaces)],
            jax.random.split(jax.random.fold_in(key, chain)),
        )
        u = generator(jitter).uniform(-1, 1, len(space.centre))
        for scale in (1.0, 0.1, 0.0):
            value, grad, _ = jax.device_get(_local(loglik, space, scale * u, u))
            if np.isfinite(value + grad.sum()):
                break
        state = _begin(
            loglik, space, ParamInfo(scale * u, value, grad), jax.random.key_data(own), warmup
        )
        return jax.device_get(state)

    @in_float64  # the setting belongs to a thread
    def walk(chain: int) -> tuple[Params, Params]:
        space, state, parts = spaces[chain % len(spaces)], states[chain], []
        for done in range(0, warmup + draws, _CHUNK):
            count = 0 if stop.is_set() else min(_CHUNK, warmup + draws - done)
            state, rows = jax.device_get(_advance(loglik, space, state, count, warmup, accept))
            parts.append(rows)
            report(count)
        found = {
            name: np.concatenate([p[name] for p in parts])[warmup : warmup + draws]
            for name in parts[0]
        }
        return jax.device_get(_constrain(space, found.pop("u"))), found

    states = [first_state(chain) for chain in range(chains)]
    _advance(loglik, spaces[0], states[0], 0, warmup, accept)  # compile once, before the threads
    with ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool:
        try:
            values, stats = zip(*pool.map(walk, range(chains)))
        finally:
            stop.set()  # so that an interrupt ends the other chains too
    return jax.tree.map(lambda *v: np.concatenate(v), *values), jax.tree.map(
        lambda *v: np.stack(v), *stats
    )
