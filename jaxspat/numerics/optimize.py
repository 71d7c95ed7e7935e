"""The one optimisation loop, which drives any optax optimiser and reports a status."""

from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.domains import Domain

STEP_LIMIT = 1000

Optimizer: TypeAlias = optax.GradientTransformation
_Tree = TypeVar("_Tree")


class Status(IntEnum):
    """Why the loop ended."""

    CONVERGED = 0
    MAX_STEPS = 1
    STALLED = 2
    NOT_FINITE = 3

    @property
    def reason(self) -> str:
        """The status in words."""
        return (
            "the gradient is zero",
            "the step limit was reached",
            "no step improves the objective, yet its gradient is not zero",
            "the objective is not finite at the starting values",
        )[self]


class Solution(NamedTuple):
    """The best point found, its objective value, and why the loop ended."""

    x: jax.Array
    value: jax.Array
    status: jax.Array


class Estimate(NamedTuple):
    """What each family's pure `estimate` returns."""

    params: Params
    status: Array  # a `Status`
    boundary: Params  # for each parameter, whether it lies on the edge of its domain

    @property
    def converged(self) -> Array:
        """Whether the gradient test was met."""
        return self.status == Status.CONVERGED


class _Point(NamedTuple):
    x: jax.Array
    value: jax.Array
    grad: jax.Array
    gap: jax.Array  # the distance from stationarity


class _Search(NamedTuple):
    """The search along the optimiser's latest step."""

    step: jax.Array
    size: jax.Array  # the multiple of the step that is tried next
    memory: optax.OptState
    fresh: jax.Array  # the step comes from an optimiser with no history, so a restart cannot help


class _State(NamedTuple):
    best: _Point
    search: _Search
    evaluations: jax.Array
    stalled: jax.Array


def _largest_slope(x: jax.Array, grad: jax.Array) -> jax.Array:
    return jnp.max(jnp.abs(grad), initial=0.0)


def _choose(flag: jax.Array, yes: _Tree, no: _Tree) -> _Tree:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b).astype(b.dtype), yes, no)


def _improves(trial: _Point, best: _Point, promised: jax.Array) -> jax.Array:
    """Armijo's rule. Near the optimum the value drowns in rounding, and the gradient decides."""
    rounding = 1e3 * jnp.finfo(trial.value.dtype).eps * (1 + jnp.abs(trial.value))
    lower = (trial.value < best.value) & (trial.value <= best.value + 1e-4 * promised)
    flatter = (trial.value <= best.value + rounding) & (trial.gap < best.gap)
    return jnp.isfinite(trial.value + trial.gap) & (lower | flatter)


def _too_short(trial: _Point, search: _Search, slope: jax.Array) -> jax.Array:
    """Whether the objective still falls almost as steeply at the end of a whole step."""
    return (search.size >= 1) & (trial.grad @ search.step < 0.9 * slope)


def _exhausted(search: _Search, slope: jax.Array, close: jax.Array) -> jax.Array:
    """Whether no shorter step can help. When `close` to the optimum, few are tried."""
    return ~(slope < 0) | (search.size < jnp.where(close, 0.1, 1e-12))


def _warming_up(search: _Search) -> jax.Array:
    """Whether the step is zero for now, as under a schedule that starts from zero."""
    has_memory = bool(jax.tree.leaves(search.memory))
    return has_memory & (search.step == 0).all()


def minimize(
    objective: Callable[[jax.Array], jax.Array],
    start: Array,
    optimizer: Optimizer | None = None,
    *,
    max_steps: int = STEP_LIMIT,
    gap: Callable[[jax.Array, jax.Array], jax.Array] = _largest_slope,
    tolerance: float = 1e-8,
    extend: bool = True,
) -> Solution:
    """Minimise an objective whose value and arguments are of order one.

    The optimiser proposes steps, and the loop vets them: it shortens a step that goes uphill or
    gives NaN, and doubles one that was too short (if `extend`). A pass costs one evaluation, so
    the objective is compiled once and no loop nests inside another under `vmap`.

    `gap(x, grad)` measures the distance from stationarity. The loop aims for `tolerance`, and
    calls the result converged within 100 times that, since rounding can stop it short.
    """
    solver = optax.with_extra_args_support(optimizer or optax.lbfgs(linesearch=None))
    objective = jax.jit(objective)  # traced once, however often the optimiser differentiates it
    tolerance = max(tolerance, 100 * float(jnp.finfo(start.dtype).eps))
    blank = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), solver.init(start))

    def evaluate(x: jax.Array) -> _Point:
        value, grad = jax.value_and_grad(objective)(x)
        return _Point(x, value, grad, gap(x, grad))

    def propose(at: _Point, memory: optax.OptState, fresh: jax.Array) -> _Search:
        step, memory = solver.update(
            at.grad, memory, at.x, value=at.value, grad=at.grad, value_fn=objective
        )
        return _Search(cast(jax.Array, step), jnp.ones_like(at.value), memory, fresh)

    def advance(state: _State) -> _State:
        search = state.search
        trial = evaluate(state.best.x + search.size * search.step)
        slope = state.best.grad @ search.step
        accept = _improves(trial, state.best, search.size * jnp.minimum(slope, 0))
        best = _choose(accept, trial, state.best)
        longer = extend & accept & _too_short(trial, search, slope)
        waiting = ~accept & jnp.isfinite(best.value) & _warming_up(search)
        restart = ~accept & ~waiting & _exhausted(search, slope, best.gap < 100 * tolerance)
        fresh = restart | (state.evaluations == 0) | (waiting & search.fresh)
        turned = propose(best, _choose(restart, blank, search.memory), fresh)
        resized = search._replace(
            size=search.size * jnp.where(longer, 2.0, 0.4), fresh=search.fresh & ~accept
        )
        return _State(
            best=best,
            search=_choose((accept & ~longer) | restart | waiting, turned, resized),
            evaluations=state.evaluations + 1,
            stalled=restart & search.fresh,
        )

    def unfinished(state: _State) -> jax.Array:
        return (state.best.gap > tolerance) & ~state.stalled & (state.evaluations <= max_steps)

    zero = jnp.zeros_like(start)
    infinite = jnp.full((), jnp.inf, start.dtype)
    first = _State(
        best=_Point(x=jnp.asarray(start), value=infinite, grad=zero, gap=infinite),
        search=_Search(zero, size=jnp.ones_like(infinite), memory=blank, fresh=jnp.array(True)),
        evaluations=jnp.array(0),
        stalled=jnp.array(False),
    )
    end = jax.lax.while_loop(unfinished, advance, first)
    status = jnp.where(end.stalled, int(Status.STALLED), int(Status.MAX_STEPS))
    status = jnp.where(jnp.isinf(end.best.value), int(Status.NOT_FINITE), status)
    status = jnp.where(end.best.gap <= 100 * tolerance, int(Status.CONVERGED), status)
    return Solution(end.best.x, end.best.value, status)


def whitening(hessian: Array) -> Array:
    """A matrix B for which B' H B is the identity, after H is made positive definite."""
    scale = jnp.sqrt(jnp.abs(jnp.diag(hessian)))
    scale = jnp.where(scale > 0, scale, 1.0)
    values, vectors = jnp.linalg.eigh(hessian / jnp.outer(scale, scale))
    return vectors / jnp.outer(scale, jnp.sqrt(jnp.abs(values) + 1e-12))


def flatten(values: Params, domains: Mapping[str, Domain]) -> tuple[Array, Callable[..., Params]]:
    """The values as one free vector, and the map from any such vector back into the domains."""
    free, unravel = ravel_pytree({name: d.release(values[name]) for name, d in domains.items()})
    return free, lambda u: {name: domains[name].constrain(v) for name, v in unravel(u).items()}


def conclude(params: Params, status: Array, domains: Mapping[str, Domain]) -> Estimate:
    """Flag the parameters that lie on the edge of their domains."""
    boundary = {
        name: domains[name].on_edge(value) if name in domains else jnp.zeros_like(value, bool)
        for name, value in params.items()
    }
    return Estimate(params, status, boundary)
