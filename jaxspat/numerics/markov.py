"""Inference on a hidden Markov chain, from each period's log density [T, S] under each state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array


class Filter(NamedTuple):
    """Each period's log-likelihood [T], and the states' chances [T, S] before and after it."""

    terms: Array
    predicted: Array
    filtered: Array


def stationary(transition: Array) -> Array:
    """The stationary distribution of a matrix whose rows sum to one."""
    size = len(transition)
    return jnp.linalg.solve(jnp.eye(size) - transition.T + 1, jnp.ones(size))


def hamilton(densities: Array, transition: Array) -> Filter:
    """Hamilton's (1989) filter from the stationary law. Each period is scaled against underflow."""
    if densities.shape[1] == 1:
        return Filter(densities[:, 0], jnp.ones_like(densities), jnp.ones_like(densities))
    peak = jax.lax.stop_gradient(densities.max(1, keepdims=True))
    scaled = jnp.exp(densities - peak)

    def step(predicted: Array, density: Array) -> tuple[Array, Array]:
        joint = predicted * density
        return (joint[:, None] * transition).sum(0) / joint.sum(), predicted

    predicted = jax.lax.scan(step, stationary(transition), scaled)[1]
    total = (predicted * scaled).sum(1, keepdims=True)
    return Filter((jnp.log(total) + peak)[:, 0], predicted, predicted * scaled / total)


def kim(found: Filter, transition: Array) -> Array:
    """Kim's (1994) smoother: the states' probabilities [T, S] given the whole sample."""

    def step(ratio: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        smoothed = period[1] * (transition * ratio[None, :]).sum(1)
        return smoothed / jnp.where(period[0] > 0, period[0], 1), smoothed

    last = jnp.ones_like(found.filtered[0])
    return jax.lax.scan(step, last, (found.predicted, found.filtered), reverse=True)[1]


def viterbi(densities: Array, transition: Array, first: Array) -> Array:
    """The most likely sequence of states [T], given the first period's prior. In NumPy."""
    with np.errstate(divide="ignore"):
        moves, score = np.log(transition), np.log(first) + densities[0]
    sources = np.zeros(densities.shape, int)
    for t in range(1, len(densities)):
        options = score[:, None] + moves
        sources[t], score = options.argmax(axis=0), options.max(axis=0) + densities[t]
    path = np.full(len(densities), score.argmax())
    for t in range(len(densities) - 1, 0, -1):
        path[t - 1] = sources[t, path[t]]
    return path


def draw_states(uniform: Array, probabilities: Array) -> Array:
    """The states that uniform draws [...] pick from probabilities [..., S]."""
    return (uniform[..., None] > jnp.cumsum(probabilities, -1)[..., :-1]).sum(-1)
