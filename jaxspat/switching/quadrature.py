"""Integrating one normal shock out of each period's density."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from jaxspat.numerics.arrays import Array

# The integrand nears a normal curve as units are added. With these counts of nodes, from these
# numbers of units on, a period's log density is good to about 1e-8 for variances up to 2.
_NODES = {1: 31, 10: 15, 30: 11, 100: 9, 400: 7}
_LEAST_VARIANCE = 1e-12
_CLOSE = 1e-3  # to the mode, in standard deviations
_MOST_STEPS = 100


class _Newton(NamedTuple):
    mode: Array
    width: Array
    step: Array
    taken: int


def _peak(log_integrand: Callable[[Array], Array], start: Array) -> _Newton:
    """The modes of concave functions, and their widths there, by Newton steps of at most one."""
    ones = jnp.ones_like(start)

    def slope(shock: Array) -> Array:
        return jax.jvp(log_integrand, (shock,), (ones,))[1]

    def improve(state: _Newton) -> _Newton:
        # The integral does not depend on where its nodes lie, so no derivative follows them.
        first, second = jax.lax.stop_gradient(jax.jvp(slope, (state.mode,), (ones,)))
        step = jnp.clip(-first / second, -1, 1)
        return _Newton(state.mode + step, jax.lax.rsqrt(-second), step, state.taken + 1)

    def unfinished(state: _Newton) -> Array:
        return (jnp.abs(state.step) > _CLOSE * state.width).any() & (state.taken < _MOST_STEPS)

    begin = _Newton(jax.lax.stop_gradient(start), width=ones, step=ones, taken=0)
    return jax.lax.while_loop(unfinished, improve, begin)


def integrate(
    given: Callable[[Array], Array], variance: Array, guess: Array, units: int
) -> jax.Array:
    """ln E exp(given(c)) for each period [T], where c is normal with mean zero and this variance.

    `given` is concave, and maps shocks [K, T] to log densities [K, T]. It grows sharper with the
    number of units, so the Gauss-Hermite nodes follow each period's own mode and width (Liu and
    Pierce 1994). The search for the mode starts from the `guess`.
    """
    variance = variance + _LEAST_VARIANCE

    def log_integrand(shocks: Array) -> Array:
        return given(shocks) - 0.5 * (shocks**2 / variance + jnp.log(2 * jnp.pi * variance))

    mode, width, _, _ = _peak(log_integrand, guess[None])
    nodes, weights = hermegauss(min(count for least, count in _NODES.items() if units >= least))
    terms = log_integrand(mode + width * nodes[:, None]) + (np.log(weights) + nodes**2 / 2)[:, None]
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(width[0])
