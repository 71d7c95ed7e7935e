"""The statistics of y_t = sum_i rho_i W_i y_t + e_t, and its moments e_t' W_i e_t.

Each formula here serves NumPy arrays without compiling anything, and JAX arrays under `jit`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, static
from jaxspat.numerics.banded import Band
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.operators import Operator
from jaxspat.weights import compiled

_Values = TypeVar("_Values", np.ndarray, Array)


def library(*arrays: Array) -> ModuleType:
    """NumPy if all these arrays are its own, and else JAX's NumPy."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


def contrast(rho: _Values) -> _Values:
    """c = (1, -rho), along the last axis."""
    xp = library(rho)
    return xp.concatenate([xp.ones_like(rho[..., :1]), -rho], axis=-1)


def form(matrices: _Values, rho: _Values) -> _Values:
    """c' M c over the last two axes. The leading axes of rho broadcast against those of M."""
    c = contrast(rho)
    outer = c[..., :, None] * c[..., None, :]
    if library(matrices, rho) is np:
        return np.einsum("...ab,...ab->...", matrices, outer)
    return (matrices * outer).sum((-2, -1))  # which fuses better than tiny matrix products


def form_slopes(matrices: _Values, rho: _Values) -> _Values:
    """The derivatives [..., k] of `form` in rho, for symmetric matrices."""
    return -2 * (matrices[..., 1:, :] * contrast(rho)[..., None, :]).sum(-1)


class Sample(NamedTuple):
    """Each period's z = (y, W_1 y, ..., W_k y). With c = (1, -rho), the residual is c'z."""

    lagged: np.ndarray  # [T, k + 1, n] z itself
    quad: np.ndarray  # [T, k, k + 1, k + 1] the moment m_ti is c' quad[t, i] c

    def gram(self) -> np.ndarray:
        """The mean of z z' for each unit [n, k + 1, k + 1]. Its `form` is the residual variance."""
        sums = library(self.lagged).einsum("tan,tbn->abn", self.lagged, self.lagged)
        return sums.transpose(2, 0, 1) / len(self.lagged)

    def residuals(self, rho: _Values) -> _Values:
        """The residuals [T, n], for a rho [k] or [T, k]."""
        return library(self.lagged, rho).einsum("...a,...an->...n", contrast(rho), self.lagged)

    def window(self, start: int, stop: int) -> "Sample":
        """These periods alone."""
        return Sample(self.lagged[start:stop], self.quad[start:stop])

    def weighted(self, weights: np.ndarray) -> "Sample":
        """The sample of each period's returns times the root of its weight [T]."""
        roots = np.sqrt(weights)[:, None, None]
        return Sample(self.lagged * roots, self.quad * weights[:, None, None, None])


def reduce(y: Array, lags: Sequence[Callable[[Array], Array]], norms: Array) -> Sample:
    """The sample of y [T, n]. Each of `lags` multiplies the last axis by one W."""
    xp = library(y)
    z = xp.stack([y, *(lag(y) for lag in lags)], axis=1)
    if xp is np:
        products = [z @ lag(z).swapaxes(1, 2) for lag in lags]
    else:
        products = [(z[:, :, None] * lag(z)[:, None]).sum(-1) for lag in lags]
    # Dividing by the norms makes the moments' weights independent of the units of each W.
    quad = xp.stack(products, axis=1) / norms[:, None, None]
    return Sample(z, (quad + quad.swapaxes(2, 3)) / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Totals:
    """What the estimators and the likelihood need. No shape depends on the number of periods."""

    quad: Array  # the mean of `Sample.quad`
    gram: Array
    periods: float
    ball: Ball
    band: Band | None
    scalar: bool = static()  # one bare matrix, so rho has no axis


def total(sample: Sample, ball: Ball, band: Band | None, scalar: bool) -> Totals:
    """The totals of a sample."""
    periods = float(len(sample.quad))
    return Totals(sample.quad.mean(0), sample.gram(), periods, ball, band, scalar)


class Stats(NamedTuple):
    """What the pure functions take."""

    sample: Sample
    totals: Totals


@jax.jit
def _reduce(y: Array, operators: tuple[Operator, ...], norms: Array) -> Sample:
    return reduce(y, [operator.__call__ for operator in operators], norms)


def prepare(y: Array, weights: object) -> Stats:
    """Reduce returns to the statistics that `loglik`, `estimate` and `cusum` take.

    Parameters
    ----------
    y : array of shape (periods, n)
        The returns.
    weights : Weights, or a dict or list of them
        Constants, in the order of the columns of `y`.

    Returns
    -------
    Stats
        A pytree.
    """
    matrices = compiled.as_tuple(weights)
    ball = compiled.region(matrices)
    sample = _reduce(y, tuple(map(compiled.operator, matrices)), ball.norms)
    scalar = not compiled.axis(weights)
    return Stats(sample, total(sample, ball, compiled.band(matrices), scalar))
