"""The one optimisation loop, which drives any optax optimiser and reports a status."""

from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.domains import Domain

STEP_LIMIT = 1000

Optimizer: TypeAlias = optax.GradientTransformation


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

    x: Array
    value: Array
    status: Array


class Estimate(NamedTuple):
    """What each family's pure `estimate` returns."""

    params: Params
    status: Array  # 0 converged, 1 step limit, 2 stalled, 3 not finite
    boundary: Params  # for each parameter, whether it lies on the edge of its domain

    @property
    def converged(self) -> Array:
        """Whether the gradient test was met."""
        return self.status == Status.CONVERGED


class _State(NamedTuple):
    x: Array
    value: Array
    grad: Array
    gap: Array
    step: Array
    size: Array
    memory: Any
    fresh: Array  # the step comes from an optimiser with no history
    count: Array
    stalled: Array


def _largest_slope(x: Array, grad: Array) -> Array:
    return jnp.max(jnp.abs(grad), initial=0.0)


def minimize(
    objective: Callable[[Array], Array],
    start: Array,
    optimizer: Optimizer | None = None,
    *,
    max_steps: int = STEP_LIMIT,
    gap: Callable[[Array, Array], Array] = _largest_slope,
    tolerance: float = 1e-8,
    extend: bool = True,
) -> Solution:
    """Minimise an objective whose value and arguments are of order one.

    The optimiser proposes steps, and the loop vets them: it halves a step that goes uphill or
    gives NaN, and doubles one that was too short (if `extend`). A pass costs one evaluation, so
    the objective is compiled once and no loop nests inside another under `vmap`.

    `gap(x, grad)` measures the distance from stationarity. The loop aims for `tolerance`, and
    calls the result converged within 100 times that, since rounding can stop it short.
    """
    solver = optax.with_extra_args_support(optimizer or optax.lbfgs(linesearch=None))
    objective = jax.jit(objective)  # traced once, however often the optimiser differentiates it
    eps = float(jnp.finfo(start.dtype).eps)
    tolerance = max(tolerance, 100 * eps)
    blank = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), solver.init(start))

    def choose(flag: Array, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(flag, a, b).astype(b.dtype), yes, no)

    def advance(s: _State) -> _State:
        trial = s.x + s.size * s.step
        value, grad = jax.value_and_grad(objective)(trial)
        new_gap, slope = gap(trial, grad), s.grad @ s.step
        lower = value <= s.value + 1e-4 * s.size * jnp.minimum(slope, 0)
        # Near the optimum the value drowns in rounding, and the gradient has to decide.
        flatter = (value <= s.value + 1e3 * eps * (1 + jnp.abs(value))) & (new_gap < s.gap)
        accept = jnp.isfinite(value + new_gap) & ((lower & (value < s.value)) | flatter)
        x, value, grad, new_gap = choose(
            accept, (trial, value, grad, new_gap), (s.x, s.value, s.grad, s.gap)
        )
        longer = extend & accept & (s.size >= 1) & (grad @ s.step < 0.9 * slope)
        hopeless = ~accept & (
            ~(slope < 0) | (s.size < jnp.where(new_gap < 100 * tolerance, 0.1, 1e-12))
        )
        step, memory = solver.update(
            grad, choose(hopeless, blank, s.memory), x, value=value, grad=grad, value_fn=objective
        )
        turn = (accept & ~longer) | hopeless
        step, memory = choose(turn, (step, memory), (s.step, s.memory))
        size = jnp.where(turn, 1.0, s.size * jnp.where(longer, 2.0, 0.4))
        fresh = jnp.where(turn, hopeless | (s.count == 0), s.fresh & ~accept)
        return _State(
            x, value, grad, new_gap, step, size, memory, fresh, s.count + 1, hopeless & s.fresh
        )

    zero, inf = jnp.zeros_like(start), jnp.full((), jnp.inf, start.dtype)
    one, yes, no = jnp.ones_like(inf), jnp.array(True), jnp.array(False)
    end = jax.lax.while_loop(
        lambda s: (s.gap > tolerance) & ~s.stalled & (s.count <= max_steps),
        advance,
        _State(start, inf, zero, inf, zero, one, blank, yes, jnp.array(0), no),
    )
    failure = jnp.where(
        jnp.isinf(end.value),
        Status.NOT_FINITE,
        jnp.where(end.stalled, Status.STALLED, Status.MAX_STEPS),
    )
    return Solution(
        end.x, end.value, jnp.where(end.gap <= 100 * tolerance, Status.CONVERGED, failure)
    )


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
