"""Maximum likelihood from several starts, since the likelihood has poor local optima."""

import math

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxspat.numerics import domains as dom
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import (
    STEP_LIMIT,
    Estimate,
    Optimizer,
    conclude,
    flatten,
    minimize,
)
from jaxspat.switching import core, laws
from jaxspat.switching.core import Stats
from jaxspat.switching.starts import noise_size, starting_values

STARTS = 8
TIE = 1e-9  # in the objective: of two ends this close, one that converged is the better


def _domains(stats: Stats) -> dict[str, dom.Domain]:
    """Each parameter's domain, scaled so that the likelihood curves alike along all of them."""
    table: dict[str, dom.Domain] = {
        "rho": dom.Interval(stats.logdet.low, stats.logdet.high, 2.0),
        "gamma": dom.Real(),
        "delta": dom.Real(1.5 * stats.logdet.high),
        "mu": dom.Real(2.0 * math.sqrt(stats.n if stats.spec.unit_mu else 1)),
        "sigma2": dom.Positive(laws.VARIANCE),
        "nu": dom.Freedom(3.0),
        "sigma2_common": dom.NonNegative(laws.VARIANCE),
        "transition": dom.Transitions(stats.spec.regimes, math.sqrt(stats.n) / 3),
    }
    return {name: table[name] for name in stats.shapes}


def _uncentred(params: Params, stats: Stats) -> Params:
    """Turn the intercept of the centred z into mu."""
    shifts = jax.vmap(core.drift, (0, None))(stats.spec.expand(params), stats)
    shift = shifts if "mu" in stats.spec.switching else shifts.mean(0)
    return params | {"mu": params["mu"] - shift - laws.MEAN}


@kernel("optimizer")
def climb(
    stats: Stats, start: Params, optimizer: Optimizer | None, max_steps: int
) -> tuple[Estimate, Array]:
    """The maximum that one of `starting_values` leads to, and its mean log-likelihood."""
    domains = _domains(stats)
    free, unpack = flatten(start, domains)
    count = stats.n * stats.present.sum()

    def objective(free: jax.Array) -> jax.Array:
        return -core.total(_uncentred(unpack(free), stats), stats) / count

    found = minimize(objective, free, optimizer, max_steps=max_steps)
    return conclude(_uncentred(unpack(found.x), stats), found.status, domains), -found.value


def relabelled(found: Estimate, stats: Stats, smoothed: Array) -> Estimate:
    """The estimate with its calmest regime first, in NumPy or JAX."""
    order = core.calmest_first(smoothed, stats)
    return found._replace(
        params=stats.spec.relabel(found.params, order),
        boundary=stats.spec.relabel(found.boundary, order),
    )


@kernel("starts", "optimizer")
def estimate(
    stats: Stats,
    key: Array | None = None,
    *,
    starts: int = STARTS,
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Estimate:
    """Maximise the likelihood from a fixed number of starts, and keep the best.

    Parameters
    ----------
    stats : Stats
        From `prepare`.
    key : jax.Array, optional
        Seeds the starts.
    starts : int
        How many. Unlike `SwitchingARCH.fit`, this never adds more.
    optimizer : optax.GradientTransformation, optional
        The default is L-BFGS.
    max_steps : int
        The most evaluations from each start.

    Returns
    -------
    Estimate
        `params` with the calmest regime first, `converged`, `status` and `boundary`.
    """
    key = jax.random.key(0) if key is None else key
    count = starts if stats.spec.regimes > 1 else 1
    noise = jax.random.uniform(key, (count, noise_size(stats.spec)))
    ends, heights = jax.lax.map(
        lambda start: climb(stats, start, optimizer, max_steps), starting_values(stats, noise)
    )
    best = jnp.argmax(heights + TIE * ends.converged)
    found = jax.tree.map(lambda values: values[best], ends)
    return relabelled(found, stats, core.infer(found.params, stats)[1].smoothed)


@kernel()
def sensitivity(params: Params, stats: Stats) -> tuple[Array, Array]:
    """The information [p, p], and each period's score [T, p].

    The chain rule is split at the filter's inputs. The densities are large, and are differentiated
    along one parameter at a time. The filter's loop is small, and runs once for all of them.
    """
    flat, unravel = ravel_pytree([params[name] for name in stats.shapes])

    def inputs(flat: jax.Array) -> tuple[Array, Array]:
        regimes = stats.spec.expand(dict(zip(stats.shapes, unravel(flat))))
        return core.densities(regimes, stats), regimes["transition"]

    (_, gradient), through_filter = jax.linearize(markov.terms_and_gradient, *inputs(flat))

    def at_fixed_gradient(flat: jax.Array) -> tuple[tuple[Array, Array], Array]:
        values, pull_back = jax.vjp(inputs, flat)
        return values, pull_back(gradient)[0]

    slopes, hessian = jax.lax.map(jax.linearize(at_fixed_gradient, flat)[1], jnp.eye(len(flat)))
    scores, responses = jax.vmap(through_filter)(*slopes)
    for slope, response in zip(slopes, responses):
        hessian += jnp.einsum("pij,qij->pq", slope, response)
    return -(hessian + hessian.T) / 2, scores.T
