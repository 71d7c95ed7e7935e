"""Inference on a hidden Markov chain, from each period's log density [T, S] under each state.

The chain starts from its stationary law. A period whose log densities are all zero says nothing,
so a sample can be padded with such periods at its end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, Floats, Ints


class States(NamedTuple):
    """Each period's log-likelihood [T], and the states' probabilities [T, S]."""

    terms: Array
    predicted: Array  # given the periods before
    filtered: Array  # given that period too
    surprise: Array  # the ratio of the smoothed probabilities to the predicted ones

    @property
    def smoothed(self) -> Array:
        """The probabilities given the whole sample."""
        return self.predicted * self.surprise


def stationary(transition: Array) -> jax.Array:
    """The stationary distribution of a matrix whose rows sum to one."""
    size = len(transition)
    if size == 1:
        return jnp.ones(1, transition.dtype)
    if size == 2:  # the usual case compiles faster without a solver
        entering = jnp.stack([transition[1, 0], transition[0, 1]])
        return entering / entering.sum()
    return jnp.linalg.solve(jnp.eye(size) - transition.T + 1, jnp.ones(size))


def _sweep(densities: Array, transition: Array, first: Array) -> States:
    """Hamilton's (1989) filter, and the backward pass of Baum et al. (1970).

    The backward pass is the filter on the reversed periods with the transposed matrix, so one loop
    runs both in the time of one. Each period is scaled against underflow.
    """
    if densities.shape[1] == 1:
        certain = jnp.ones_like(densities)
        return States(densities[:, 0], predicted=certain, filtered=certain, surprise=certain)
    peak = jax.lax.stop_gradient(densities.max(1, keepdims=True))
    scaled = jnp.exp(densities - peak)
    matrices = jnp.stack([transition, transition.T])

    def step(before: jax.Array, density: jax.Array) -> tuple[jax.Array, jax.Array]:
        joint = before * density
        return (joint[:, :, None] * matrices).sum(1) / joint.sum(1, keepdims=True), before

    ends = jnp.stack([first, jnp.ones_like(first)])
    passes = jax.lax.scan(step, ends, jnp.stack([scaled, scaled[::-1]], 1))[1]
    predicted = passes[:, 0]
    from_here = scaled * passes[::-1, 1]
    total = (predicted * scaled).sum(1, keepdims=True)
    return States(
        terms=(jnp.log(total) + peak)[:, 0],
        predicted=predicted,
        filtered=predicted * scaled / total,
        surprise=from_here / (predicted * from_here).sum(1, keepdims=True),
    )


def _chain(transition: Array) -> tuple[Array, Array]:
    """The matrix and its first law. With rows that sum to one exactly, padding adds no slope."""
    transition = transition / transition.sum(1, keepdims=True)
    return transition, stationary(transition)


def infer(densities: Array, transition: Array) -> States:
    """Filter and smooth."""
    return _sweep(densities, *_chain(transition))


def terms_and_gradient(densities: Array, transition: Array) -> tuple[Array, tuple[Array, Array]]:
    """The terms of `infer`, and the gradient of their sum in the two arguments.

    By Fisher's identity the smoother holds that gradient, so the loop is not differentiated.
    """
    chain, pull_back = jax.vjp(_chain, transition)
    states = _sweep(densities, *chain)
    moves = (states.filtered[:-1, :, None] * states.surprise[1:, None, :]).sum(0)
    return states.terms, (states.smoothed, pull_back((moves, states.surprise[0]))[0])


@jax.custom_jvp
def loglik(densities: Array, transition: Array) -> jax.Array:
    """The log-likelihood, with a gradient that costs little more than the value."""
    return jnp.sum(infer(densities, transition).terms)


@loglik.defjvp
def _slope(
    values: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[jax.Array, jax.Array]:
    terms, (by_density, by_move) = terms_and_gradient(*values)
    return jnp.sum(terms), jnp.sum(by_density * changes[0]) + jnp.sum(by_move * changes[1])


def viterbi(densities: Array, transition: Array, first: Array) -> Ints:
    """The most likely sequence of states [T], given the first period's prior. In NumPy."""
    with np.errstate(divide="ignore"):
        moves = np.log(transition)
        score: Floats = np.log(first) + np.asarray(densities[0])
    sources = np.zeros(densities.shape, int)
    for t in range(1, len(densities)):
        options = score[:, None] + moves
        sources[t] = options.argmax(axis=0)
        score = options.max(axis=0) + np.asarray(densities[t])
    path = np.full(len(densities), score.argmax())
    for t in range(len(densities) - 1, 0, -1):
        path[t - 1] = sources[t, path[t]]
    return path


def draw_states(uniform: Array, probabilities: Array) -> Array:
    """The states that uniform draws [...] pick from probabilities [..., S], in NumPy or JAX."""
    return (uniform[..., None] > probabilities.cumsum(-1)[..., :-1]).sum(-1)
