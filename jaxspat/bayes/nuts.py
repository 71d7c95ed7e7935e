"""Chains of NumPyro's NUTS.

The curvature at the mode is a better metric than a short warm-up can estimate, so the warm-up only
tunes the step size.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import hmc_util

from jaxspat.bayes import surrogate
from jaxspat.bayes.space import Space, constrain, evaluate, potential, standardize
from jaxspat.bayes.target import LogLik, Priors, Target, generator
from jaxspat.numerics.arrays import Array, Params, in_float64, one_blas_thread
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate

_Tree = TypeVar("_Tree")
MAX_DEPTH = 10
_CHUNK = 25  # steps between reports of progress


class Plan(NamedTuple):
    """How long the chains run, and the rate of acceptance that their step size aims for."""

    draws: int
    warmup: int
    chains: int
    accept: float


class _State(NamedTuple):
    u: Array
    potential: Array
    grad: Array
    gap: Array  # of a surrogate, or else zero
    tuning: tuple[Array, ...]  # of the log step size: the latest first, and then its average
    done: Array  # steps


class _Noise(NamedTuple):
    """The random numbers of each step of a chunk, which are cheaper to draw than to compile."""

    momentum: Array
    key: Array
    threshold: Array  # of the surrogate's acceptance


@kernel(tiny=True)
def _first_tuning() -> tuple[Array, ...]:
    return hmc_util.dual_averaging()[0](jnp.log(np.float64(5.0)))


def _step(
    loglik: LogLik, space: Space, plan: Plan, state: _State, noise: _Noise
) -> tuple[_State, tuple[Params, Params]]:
    """One trajectory: the next state, with its parameters and the sampler's statistics."""
    kinetic = hmc_util.euclidean_kinetic_energy
    warming = state.done < plan.warmup
    step_size = jnp.exp(jnp.where(warming, state.tuning[0], state.tuning[1]))
    tree = hmc_util.build_tree(
        verlet_update=hmc_util.velocity_verlet(lambda u: potential(loglik, space, u), kinetic)[1],
        kinetic_fn=kinetic,
        verlet_state=hmc_util.IntegratorState(state.u, noise.momentum, state.potential, state.grad),
        inverse_mass_matrix=jnp.ones_like(state.u),
        step_size=step_size,
        rng_key=jax.random.wrap_key_data(jnp.asarray(noise.key), impl="threefry2x32"),
        max_tree_depth=MAX_DEPTH,
    )
    rate = tree.sum_accept_probs / tree.num_proposals
    tuned = hmc_util.dual_averaging()[1](plan.accept - rate, state.tuning)
    state = state._replace(tuning=_choose(warming, tuned, state.tuning), done=state.done + 1)
    moved = state._replace(
        u=tree.z_proposal, potential=tree.z_proposal_pe, grad=tree.z_proposal_grad
    )
    stats = {
        "diverging": tree.diverging,
        "energy": tree.z_proposal_energy,
        "n_steps": tree.num_proposals,
        "acceptance_rate": rate,
        "step_size": step_size,
    }
    if loglik is surrogate.loglik:
        gap = surrogate.gap(constrain(space, moved.u)[0], space.data)
        stats["accepted"] = gap - state.gap > noise.threshold
        moved = _choose(stats["accepted"], moved._replace(gap=gap), state)
    stats["lp"] = moved.gap - moved.potential
    return moved, (constrain(space, moved.u)[0], stats)


def _choose(flag: Array, yes: _Tree, no: _Tree) -> _Tree:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), yes, no)


@kernel("loglik")
def _advance(
    loglik: LogLik, space: Space, plan: Plan, state: _State, noise: _Noise
) -> tuple[_State, tuple[Params, Params]]:
    return jax.lax.scan(lambda s, row: _step(loglik, space, plan, s, row), state, noise)


def _first_state(loglik: LogLik, space: Space, rng: np.random.Generator) -> _State:
    jitter = rng.uniform(-1, 1, len(space.centre))
    for u in (jitter, 0.1 * jitter, 0 * jitter):
        point = evaluate(loglik, space, u)
        if point.finite:
            break
    gap = surrogate.gap(point.params, space.data) if loglik is surrogate.loglik else np.zeros(())
    return _State(u, point.potential, point.grad, gap, _first_tuning(), np.array(0))


def _noise(size: int, rng: np.random.Generator) -> _Noise:
    return _Noise(
        momentum=rng.normal(size=(_CHUNK, size)),
        key=rng.integers(2**32, size=(_CHUNK, 2), dtype=np.uint32),
        threshold=-rng.exponential(size=_CHUNK),
    )


def _spaces(
    target: Target, priors: Priors, starts: list[Estimate], rng: np.random.Generator
) -> tuple[LogLik, list[Space]]:
    """The likelihood that the trajectories follow, and its coordinates around each start."""
    if target.rough_loglik is not None:
        space = surrogate.calibrate(
            target.loglik, target.rough_loglik, target.data, priors, starts[0], rng
        )
        if space is not None:
            return surrogate.loglik, [space]
    return target.loglik, [standardize(target.loglik, target.data, priors, s) for s in starts]


@one_blas_thread()
def run(
    target: Target,
    priors: Priors,
    starts: list[Estimate],
    key: Array,
    plan: Plan,
    report: Callable[[int], None],
) -> tuple[Params, Params]:
    """The draws and the sampler's statistics, each [chains * draws, ...]."""
    pilot, *rngs = generator(key).spawn(1 + plan.chains)
    loglik, spaces = _spaces(target, priors, starts, pilot)
    total = plan.warmup + plan.draws
    stop = Event()

    @in_float64  # the setting belongs to a thread
    def walk(chain: int) -> tuple[Params, Params]:
        space = spaces[chain % len(spaces)]
        state = _first_state(loglik, space, rngs[chain])
        chunks = []
        for done in range(0, total, _CHUNK):
            noise = _noise(len(space.centre), rngs[chain])
            state, rows = _advance(loglik, space, plan, jax.device_get(state), noise)
            chunks.append(jax.device_get(rows))
            report(min(_CHUNK, total - done))
            if stop.is_set():
                break
        return jax.tree.map(lambda *rows: np.concatenate(rows)[plan.warmup : total], *chunks)

    with ThreadPoolExecutor(min(plan.chains, os.cpu_count() or 1)) as pool:
        try:
            chains = list(pool.map(walk, range(plan.chains)))
        finally:
            stop.set()  # so that an interrupt ends the other chains too
    return jax.tree.map(lambda *rows: np.concatenate(rows), *chains)
