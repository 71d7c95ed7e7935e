"""A panel's arrays, and fits to them with breaks or with weighted periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import curvature
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer
from jaxspat.panel import core
from jaxspat.weights import compiled
from jaxspat.weights.core import Weights

ORDER = ("rho", "beta", "sigma2")


class Solved(NamedTuple):
    """An estimate with the derivatives at it, in NumPy."""

    estimate: Estimate
    loglik: Array
    information: Array
    scores: Array


# The problem is tiny, so optimising its code takes longer than it could ever save.
@jax.jit(static_argnames="optimizer", compiler_options={"xla_backend_optimization_level": 0})
def _solve(stats: core.Stats, optimizer: Optimizer | None, max_steps: int) -> Solved:
    found = core.estimate(stats, optimizer=optimizer, max_steps=max_steps)
    return Solved(found, *curvature(lambda p: core.terms(p, stats), found.params, ORDER))


def solve(
    stats: core.Stats, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Solved:
    """Estimate, and differentiate at the estimate."""
    return jax.device_get(_solve(stats, optimizer, max_steps))


def residual_contrast(params: Params) -> Array:
    """`core.contrast` in NumPy, where nothing needs compiling."""
    return -np.hstack([params["beta"], params["rho"], -1.0])


@dataclass(frozen=True)
class Sample:
    """y [T, n], its spatial lag, and x [T, n, p]."""

    y: Array
    wy: Array
    x: Array
    weights: Weights
    effects: str | None

    def stats(
        self, breaks: Sequence[int] = (), precision: Array = None, lee_yu: bool = False
    ) -> core.Stats:
        """The sufficient statistics, in NumPy."""
        periods = len(self.y)
        member = np.array(core.membership(periods, breaks))
        precision = np.ones(periods) if precision is None else precision
        logdet = compiled.logdet(self.weights)
        stats = core.reduce(
            self.y, self.wy, self.x, member, precision, logdet, self.effects, lee_yu
        )
        return jax.device_get(stats)

    def window(self, start: int, stop: int) -> Array:
        """The precision that keeps only these periods. Shapes stay, so nothing compiles again."""
        index = np.arange(len(self.y))
        return 1.0 * ((index >= start) & (index < stop))

    def demean(self, values: Array) -> Array:
        """Remove the effects from values [T, n, ...], in place."""
        if self.effects in core.BY_UNIT:
            values -= values.mean(axis=0)
        if self.effects in core.BY_TIME:
            values -= values.mean(axis=1, keepdims=True)
        return values

    def shocks(self, params: Params, breaks: Sequence[int] = ()) -> Array:
        """The effects plus the residuals [T, n]."""
        rho = np.array(core.membership(len(self.y), breaks)) @ np.atleast_1d(params["rho"])
        values = self.y - rho[:, None] * self.wy
        values -= self.x @ params["beta"]
        return values

    def residuals(self, params: Params, breaks: Sequence[int] = ()) -> Array:
        """The residuals [T, n]."""
        return self.demean(self.shocks(params, breaks))
