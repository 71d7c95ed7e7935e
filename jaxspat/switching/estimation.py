"""Maximum likelihood from several starts, since the likelihood has poor local optima."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxspat.numerics import domains as dom
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import curvature
from jaxspat.numerics.optimize import (
    STEP_LIMIT,
    Estimate,
    Optimizer,
    Status,
    conclude,
    flatten,
    minimize,
)
from jaxspat.switching import core, laws
from jaxspat.switching.core import Stats

STARTS = 8


def domains(stats: Stats) -> dict[str, dom.Domain]:
    """Each parameter's domain, scaled so that the likelihood curves alike along all of them."""
    n, layout, slope = stats.z.shape[1], stats.layout, stats.logdet.high
    table: dict[str, dom.Domain] = {
        "rho": dom.Interval(stats.logdet.low, stats.logdet.high, 2.0),
        "gamma": dom.Real(),
        "delta": dom.Real(1.5 * slope),
        "mu": dom.Real(2.0 * math.sqrt(layout.units or 1)),
        "sigma2": dom.Positive(laws.VARIANCE),
        "nu": dom.Freedom(3.0),
        "transition": dom.Transitions(layout.regimes, math.sqrt(n) / 3),
    }
    return {name: table[name] for name in layout.shapes}


def with_mu(params: Params, stats: Stats, sign: int = 1) -> Params:
    """Turn the intercept of the centred z into mu, or with `sign=-1` back."""
    shifts = jax.vmap(core.drift, (0, None))(stats.layout.expand(params), stats.centre)
    shift = shifts if "mu" in stats.layout.switching else shifts.mean(0)
    return params | {"mu": params["mu"] - sign * (shift + laws.MEAN)}


def _regress(gram: Array, stats: Stats) -> Array:
    """rho, gamma, delta, the intercept and sigma2 by least squares, with rho's bias cut roughly."""
    gram = gram + 1e-9 * jnp.trace(gram) * jnp.eye(5)
    rho = 0.5 * jnp.linalg.solve(gram[:4, :4], gram[:4, 4])[0]
    rho = jnp.clip(rho, 0.8 * stats.logdet.low, 0.8 * stats.logdet.high)
    rest = jnp.linalg.solve(gram[1:4, 1:4], gram[1:4, 4] - rho * gram[1:4, 0])
    c = jnp.hstack([rho, rest, -1.0])
    return c.at[4].set(c @ gram @ c / gram[3, 3])


def _starter(stats: Stats, key: Array) -> Callable[[Array], Params]:
    """The i-th start: sort the periods by a mix of their one-regime scores, and fit each class.

    The first mixes are the last switching parameter's score, and the scores' main component.
    """
    layout, size, periods = stats.layout, stats.layout.regimes, len(stats.gram)
    c = _regress(stats.gram.sum(0), stats).at[4].set(-1)
    scores = -(stats.gram @ c)
    scores = scores.at[:, 4].set(-scores @ c)
    slots = {"rho": 0, "gamma": 1, "delta": 2, "mu": 3, "sigma2": 4, "nu": 4}
    scores = scores[:, jnp.array([slots[name] for name in layout.switching] or [3])]
    scores = (scores - scores.mean(0, keepdims=True)) / scores.std(0, keepdims=True)
    main = jnp.linalg.eigh(scores.T @ scores)[1][:, -1]

    def start(i: Array) -> Params:
        noise = jax.random.uniform(jax.random.fold_in(key, i), (len(main) + size,))
        last = jnp.zeros_like(main).at[-1].set(1)
        mix = jnp.where(i == 0, last, jnp.where(i == 1, main, noise[size:] - 0.5))
        # Regimes last for a while, so a period's neighbours in time say something about it.
        signal = jnp.convolve(jnp.pad(scores @ mix, 1), jnp.array([0.5, 1, 0.5]), "valid")
        shares = jnp.where(i < 2, 1.0, 0.1 + noise[:size])
        rank = (jnp.argsort(jnp.argsort(signal)) + 0.5) / periods
        member = jax.nn.one_hot(markov.draw_states(rank, shares[None] / shares.sum()), size) + 0.02
        fits = jax.vmap(_regress, (0, None))(jnp.tensordot(member.T, stats.gram, 1), stats)
        each = {name: fits[:, slots[name]] for name in layout.names}
        each["nu"] = 8 * laws.VARIANCE / jnp.clip(fits[:, 4], 2, 10)
        params = {"transition": 0.85 * jnp.eye(size) + 0.15 / size}
        for name in layout.names:
            value = each[name] if name in layout.switching else each[name].mean()
            params[name] = jnp.broadcast_to(value, layout.shapes[name][::-1]).T
        return params

    return start


@jax.jit(static_argnames=("starts", "optimizer"))
def estimate(
    stats: Stats,
    key: Array = None,
    *,
    starts: int = STARTS,
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Estimate:
    """The best of several local maxima, with the calmest regime first. `key` seeds the starts."""
    valid, start = domains(stats), _starter(stats, jax.random.key(0) if key is None else key)
    unpack = flatten(start(jnp.array(0)), valid)[1]

    def objective(free: Array) -> Array:
        return -core.run_filter(with_mu(unpack(free), stats), stats).terms.sum() / stats.z[1:].size

    found = jax.lax.map(
        lambda i: minimize(objective, flatten(start(i), valid)[0], optimizer, max_steps=max_steps),
        jnp.arange(starts if stats.layout.regimes > 1 else 1),
    )
    best = jnp.argmin(found.value + 1e-9 * (found.status != Status.CONVERGED))
    params = core.ordered(with_mu(unpack(found.x[best]), stats), stats)
    return conclude(params, found.status[best], valid)


@jax.jit
def sensitivity(params: Params, stats: Stats) -> tuple[Array, Array, Array]:
    """The log-likelihood, the information, and each period's score."""
    return curvature(lambda p: core.run_filter(p, stats).terms, params, list(stats.layout.shapes))
