"""Integrating one normal shock out of each period's density."""

from collections.abc import Callable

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


def _peak(log_integrand: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """The modes [T] of concave functions, and the widths there, by Newton steps of at most one."""

    def slope(shock: Array) -> Array:
        return jax.jvp(log_integrand, (shock,), (jnp.ones_like(shock),))[1]

    def improve(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
        shock, _, _, count = state
        first, second = jax.lax.stop_gradient(jax.jvp(slope, (shock,), (jnp.ones_like(shock),)))
        step = jnp.clip(-first / second, -1, 1)
        return shock + step, jax.lax.rsqrt(-second), step, count + 1

    def unfinished(state: tuple[Array, Array, Array, int]) -> Array:
        _, width, step, count = state
        return (jnp.abs(step) > _CLOSE * width).any() & (count < _MOST_STEPS)

    ones = jnp.ones_like(start)
    mode, width, _, _ = jax.lax.while_loop(unfinished, improve, (start, ones, ones, 0))
    return mode, width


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

    # The integral does not depend on where its nodes lie, so its derivatives need not follow them.
    mode, width = _peak(log_integrand, jax.lax.stop_gradient(guess[None]))
    nodes, weights = hermegauss(min(count for least, count in _NODES.items() if units >= least))
    terms = log_integrand(mode + width * nodes[:, None]) + (np.log(weights) + nodes**2 / 2)[:, None]
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(width[0])
