"""The laws of u = ln e^2, for innovations e with a variance of one.

A regime's parameters choose the law: `sigma2` gives the quasi-likelihood, `nu` Student's t, and
neither the normal. With `sigma2_common`, a normal shock of that variance joins each unit's u.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import special

from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.numerics.padding import pad
from jaxspat.switching.quadrature import integrate

MEAN = -1.2703628454614782  # of ln e^2 for normal e: digamma(1/2) + ln 2
VARIANCE = math.pi**2 / 2


def quasi_density(squares: Array, total: Array, n: int, regime: Params) -> Array:
    """The normal log density of n centred errors, from their sum of squares and their sum."""
    own = regime["sigma2"]
    log_determinant = n * jnp.log(2 * jnp.pi * own)
    if "sigma2_common" in regime:
        ratio = regime["sigma2_common"] / own
        log_determinant = log_determinant + jnp.log1p(n * ratio)
        squares = squares - total**2 * (ratio / (1 + n * ratio))
    return -0.5 * (log_determinant + squares / own)


@jax.custom_jvp
def _sum_of_logs(sizes: Array, scales: Array) -> Array:
    """The sum of ln(1 + size * scale) over sizes [n, T], for each of the scales [K, T].

    Logarithms are most of the t law's cost, so a few factors at a time are multiplied first.
    """
    group = 8 if sizes.dtype == np.float64 else 2  # as many as are safe from overflow
    rows = group * math.ceil(len(sizes) / group)
    first, *others = pad(sizes, rows).reshape(group, 1, -1, sizes.shape[1])
    product = 1 + first * scales[:, None]
    for part in others:
        product = product * (1 + part * scales[:, None])
    return jnp.log(product).sum(1)


@_sum_of_logs.defjvp
def _slope_of_logs(
    values: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array]:
    sizes, scales = values
    factors = 1 + sizes[None] * scales[:, None]
    by_size = (changes[0][None] * (scales[:, None] / factors)).sum(1)
    by_scale = changes[1] * (sizes[None] / factors).sum(1)
    return _sum_of_logs(sizes, scales), by_size + by_scale


def _given_shock(u: Array, regime: Params) -> Callable[[Array], Array]:
    """The function from common shocks [K, T] to the exact log density of u [T, n] given each."""
    n = u.shape[1]
    total = u.sum(1)[None]
    if "nu" not in regime:
        squares = jnp.exp(u).sum(1)[None]
        return lambda c: 0.5 * (total - n * c - squares * jnp.exp(-c) - n * math.log(2 * math.pi))
    nu = regime["nu"]
    constant = n * (gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(jnp.pi * (nu - 2)))
    sizes = jnp.exp(u.T) / (nu - 2)
    return lambda c: constant + 0.5 * (total - n * c - (nu + 1) * _sum_of_logs(sizes, jnp.exp(-c)))


def log_density(u: Array, regime: Params) -> Array:
    """Each period's log density [T] of u [T, n]."""
    periods, n = u.shape
    if "sigma2" in regime:
        return quasi_density(((u - MEAN) ** 2).sum(1), (u - MEAN).sum(1), n, regime)
    given = _given_shock(u, regime)
    if "sigma2_common" not in regime:
        return given(jnp.zeros((1, periods), u.dtype))[0]
    common = regime["sigma2_common"]
    guess = (u.mean(1) - MEAN) * common / (common + VARIANCE / n)
    return integrate(given, common, guess, n)


def level_score(u: Floats, regime: Params) -> Floats:
    """A multiple of each unit's own score for its level, without a common shock. In NumPy."""
    if "sigma2" in regime:
        return (u - MEAN) / float(regime["sigma2"])
    if "nu" not in regime:
        return np.exp(u) - 1
    nu = float(regime["nu"])
    return (nu + 1) * special.expit(u - math.log(nu - 2)) - 1


def log_moment(power: Floats, regime: Params) -> Floats:
    """ln E (e^2)^power under the normal or the t law, or inf if it does not exist. In NumPy."""
    value = special.gammaln(power + 0.5) - special.gammaln(0.5)
    exists = power > -0.5
    if "nu" not in regime:
        return np.where(exists, value + power * math.log(2), np.inf)
    half = float(regime["nu"]) / 2
    value += power * math.log(2 * half - 2) + special.gammaln(half - power) - special.gammaln(half)
    return np.where(exists & (power < half), value, np.inf)


def errors_from(draws: Array, common: Array, regimes: Params, states: Array) -> Array:
    """u [B, n] in the states [B], in NumPy or JAX.

    `draws` [B, n] are standard normal, or Student's t if there is a `nu`, and `common` [B] are
    standard normal. With `sigma2`, the units' own parts are stretched to that variance.
    """
    xp = draws.__array_namespace__()
    u = xp.log(draws**2)
    if "nu" in regimes:
        u = u + xp.log(1 - 2 / regimes["nu"])[states, None]
    if "sigma2" in regimes:
        u = MEAN + (u - MEAN) * xp.sqrt(regimes["sigma2"] / VARIANCE)[states, None]
    if "sigma2_common" in regimes:
        u = u + (common * xp.sqrt(regimes["sigma2_common"])[states])[:, None]
    return u
