"""The laws of u = ln e^2, for innovations e with a variance of one.

The parameters choose the law: `sigma2` gives the quasi-likelihood, `nu` Student's t, and neither
the normal.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxspat.numerics.arrays import Array, Params

ERRORS = ("quasi", "normal", "t")
MEAN = -1.2703628454614782  # of ln e^2 for normal e: digamma(1/2) + ln 2
VARIANCE = math.pi**2 / 2


def quasi_density(squares: Array, count: int, sigma2: Array) -> Array:
    """The normal log density of `count` centred errors, from their sum of squares."""
    return -0.5 * (count * jnp.log(2 * jnp.pi * sigma2) + squares / sigma2)


def log_density(u: Array, regime: Params) -> Array:
    """The log density of u [..., n], summed over the units."""
    n = u.shape[-1]
    if "sigma2" in regime:
        return quasi_density(((u - MEAN) ** 2).sum(-1), n, regime["sigma2"])
    if "nu" not in regime:
        return 0.5 * ((u - jnp.exp(u)).sum(-1) - n * math.log(2 * math.pi))
    nu = regime["nu"]
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(jnp.pi * (nu - 2))
    return n * constant + 0.5 * (u - (nu + 1) * jnp.log(1 + jnp.exp(u) / (nu - 2))).sum(-1)


def log_moment(power: Array, regime: Params) -> Array:
    """ln E exp(power * u) under the normal or the t law. Infinite where that does not exist."""
    value, exists = gammaln(power + 0.5) - gammaln(0.5), power > -0.5
    if "nu" not in regime:
        return jnp.where(exists, value + power * math.log(2), jnp.inf)
    half = regime["nu"] / 2
    value += power * jnp.log(2 * half - 2) + gammaln(half - power) - gammaln(half)
    return jnp.where(exists & (power < half), value, jnp.inf)


def draw(key: Array, regimes: Params, states: Array, n: int) -> tuple[Array, Array]:
    """u [len(states), n], and the signs of e. With `sigma2`, u is stretched to that variance."""
    shape = (len(states), n)
    if "nu" in regimes:
        nu = regimes["nu"][states][:, None]
        e = jax.random.t(key, nu, shape) * jnp.sqrt(1 - 2 / nu)
    else:
        e = jax.random.normal(key, shape)
    u = jnp.log(e**2)
    if "sigma2" in regimes:
        u = MEAN + (u - MEAN) * jnp.sqrt(regimes["sigma2"][states][:, None] / VARIANCE)
    return u, jnp.sign(e)
