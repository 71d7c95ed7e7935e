"""Null laws of the break tests, computed to a small relative error far into the tail."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.linalg import eigh_tridiagonal

from jaxspat.numerics.arrays import Floats


def _root(function: Callable[[float], float], low: float, high: float, rtol: float) -> float:
    from scipy.optimize import brentq  # slow to import, and needed by few jobs

    return float(brentq(function, low, high, xtol=1e-300, rtol=rtol))


@functools.cache
def _bessel_zeros(order: float) -> Floats:
    bessel = functools.partial(special.jv, order)
    grid = max(order, 0) + np.arange(0.5, 150 + 2 * order)
    crossings = np.flatnonzero(np.diff(np.sign(bessel(grid))))
    return np.array([_root(bessel, grid[i], grid[i + 1], 1e-15) for i in crossings])


def bridge_sf(x: float, dimension: int) -> float:
    """P(sup of the sum of `dimension` squared Brownian bridges > x)."""
    if not 0 < x < math.inf:
        return float(x <= 0)
    order = dimension / 2 - 1
    constant = order * math.log(2) + special.gammaln(order + 1)
    if x < 6 + dimension / 2:  # Kiefer's (1959) series for the distribution function
        zeros = _bessel_zeros(order)
        logs = 2 * order * np.log(zeros) - zeros**2 / (2 * x) - constant - (order + 1) * math.log(x)
        tail = 1 - 2 * (np.exp(logs) / special.jv(order + 1, zeros) ** 2).sum()
        if tail > 1e-6:
            return float(min(tail, 1.0))
    if x > 400 + 2 * dimension:
        return 0.0

    # In the tail 1 - cdf cancels. The tail itself is an inverse Laplace transform (hit the
    # sphere, then return to zero), taken along a line through its saddle point.
    def log_integrand(z: np.ndarray) -> np.ndarray:
        r = math.sqrt(x) * z
        ratio = np.log(special.kve(order, r) / special.ive(order, r)) - r - np.abs(r.real)
        return z**2 / 2 + (2 * order + 1) * np.log(z) + ratio - constant

    grid = np.linspace(1, 2 * math.sqrt(x) + 2, 100)
    saddle = grid[np.argmin(log_integrand(grid))]
    heights = np.arange(0.05, 30 + dimension / 4, 0.1)
    return float(max(0.2 / math.pi * np.exp(log_integrand(saddle + 1j * heights)).real.sum(), 0.0))


def _passage(radius: float, dimension: int, length: float, cells: int) -> float:
    """The chance of reaching `radius` from inside, over the stationary density there.

    Finite volumes for the radial Ornstein-Uhlenbeck process, refined towards the barrier. Written
    as boundary flux, every term carries the density as a factor, so nothing cancels in the tail.
    """
    inner = math.sqrt(max(radius**2 - 80, 0) if radius**2 > 4 * dimension + 80 else 0)
    marks = radius - (radius - inner) * np.linspace(1, 0, 2 * cells + 1) ** 2
    faces, centres = marks[2::2], marks[1::2]

    def density(r: Floats) -> Floats:
        return np.exp((dimension - 1) * np.log(r / radius) + (radius**2 - r**2) / 2)

    mass = density(centres) * np.diff(marks[::2])
    link = 0.5 * density(faces) / np.diff(np.append(centres, radius))
    rates, modes = eigh_tridiagonal(
        (link + np.append(0, link[:-1])) / mass, -link[:-1] / np.sqrt(mass[:-1]) / np.sqrt(mass[1:])
    )
    flux2 = (link[-1] * modes[-1]) ** 2 / mass[-1]
    # The slowest rate can be far below rounding error. The sum rule sum(flux2 / rate) = link[-1]
    # gives its share without dividing by it.
    shares = flux2[1:] / rates[1:]
    shares = np.append(link[-1] - shares.sum(), shares)
    return float((shares * length * special.exprel(-np.maximum(rates, 0) * length)).sum())


def sup_lr_sf(x: float, dimension: int, trim: float) -> float:
    """P(sup of |B(s)|^2 / (s (1 - s)) over [trim, 1 - trim] > x)."""
    if not 0 < x < math.inf:
        return float(x <= 0)
    outside = float(special.chdtrc(dimension, x))
    if outside in (0.0, 1.0):
        return outside
    length = 2 * math.log((1 - trim) / trim)
    coarse, fine = (_passage(math.sqrt(x), dimension, length, cells) for cells in (60, 120))
    log_density = (
        (dimension - 1) / 2 * math.log(x)
        - x / 2
        - (dimension / 2 - 1) * math.log(2)
        - special.gammaln(dimension / 2)
    )
    return min(outside + math.exp(log_density) * max(4 * fine - coarse, 0) / 3, 1.0)


def _quantile(sf: Callable[[float], float], level: float, guess: float) -> float:
    """Solve sf(x) = level on ln sf, which is close to linear."""

    def excess(x: float) -> float:
        return math.log(max(sf(x), 1e-320) / level)

    low = 0.0
    high = guess
    while excess(high) > 0:
        low = high
        high *= 1.5
    return _root(excess, low, high, 1e-8)


@functools.cache
def bridge_critical(level: float, dimension: int) -> float:
    """The x at which `bridge_sf` equals the level."""
    return _quantile(lambda x: bridge_sf(x, dimension), level, 2.0 + dimension)


@functools.cache
def sup_lr_critical(level: float, dimension: int, trim: float) -> float:
    """The x at which `sup_lr_sf` equals the level."""
    return _quantile(lambda x: sup_lr_sf(x, dimension, trim), level, 12.0 + 2 * dimension)
