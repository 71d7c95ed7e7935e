"""A model's aligned data and weights, and the specification of a fit."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Array, Floats, in_float64
from jaxspat.numerics.domains import Ball
from jaxspat.results.axes import Axes, labels
from jaxspat.sar import moments
from jaxspat.sar.core import Method
from jaxspat.sar.moments import Sample, Totals
from jaxspat.sar.scaling import Scaling, find_scaling
from jaxspat.weights import compiled
from jaxspat.weights.core import Weights

_BLOCK = 128  # periods reduced at once; work that stays in the cache takes half the time


@dataclass(frozen=True)
class Spec:
    """How a fit is made. Its rolling windows are made in the same way."""

    method: Method = "gmm"
    scale: bool = False
    cov: str = "robust"
    bandwidth: float | None = None


def _lag(matrix: Floats | sparse.csr_array, values: Array) -> Array:
    return (values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(values.shape)


@dataclass(frozen=True, eq=False)
class Setup:
    """Returns and weights in one order. What follows from them is computed when first needed."""

    returns: Returns
    weights: tuple[Weights, ...]
    names: list[str] | None  # of the matrices; None for one bare matrix
    percent: float | None  # the factor that turns the returns into percent, if it is known

    @property
    def axes(self) -> Axes:
        """The labels of the parameters."""
        return {
            "rho": {"matrix": self.names} if self.names else {},
            "sigma2": {"unit": list(self.returns.units)},
        }

    @property
    def rho_labels(self) -> list[str]:
        """Such as rho[market]."""
        return labels({"rho": self.axes["rho"]})

    @property
    def ball(self) -> Ball:
        """The valid values of rho."""
        return compiled.region(self.weights)

    @functools.cached_property
    def matrices(self) -> list[Floats | sparse.csr_array]:
        """The weights, each in the form whose products are fastest."""
        stored = [w.to_sparse() for w in self.weights]
        return [m.toarray() if m.nnz > m.shape[0] ** 2 / 32 else m for m in stored]

    @functools.cached_property
    def dense(self) -> Floats:
        """The weights as one array [k, n, n]."""
        return np.stack([w.to_sparse().toarray() for w in self.weights])

    def filter(self, rho: Array) -> Floats:
        """S = I - sum rho_i W_i, as [..., n, n] for a rho [..., k]."""
        return np.eye(self.dense.shape[-1]) - np.tensordot(np.atleast_1d(rho), self.dense, 1)

    def covariance(self, rho: Array, sigma2: Array) -> Floats:
        """The covariance of the returns, S^-1 diag(sigma2) S^-T, for any leading axes."""
        root = np.linalg.inv(self.filter(rho)) * np.sqrt(sigma2)[..., None, :]
        return root @ root.swapaxes(-1, -2)

    def draw(self, rho: Array, sigma2: Array, noise: Floats) -> Floats:
        """The returns [T, n] whose standardised errors are `noise`."""
        errors = noise * np.sqrt(sigma2)
        return np.asarray(np.linalg.solve(self.filter(rho), errors.T).T)

    def reduce(self, values: Floats) -> Sample:
        """The sample of any returns [T, n] of these units."""
        lags = [functools.partial(_lag, matrix) for matrix in self.matrices]
        norms = self.ball.norms
        periods, n = values.shape
        k = len(lags)
        lagged = np.empty((periods, k + 1, n))
        quad = np.empty((periods, k, k + 1, k + 1))
        for first in range(0, periods, _BLOCK):
            rows = slice(first, first + _BLOCK)
            lagged[rows], quad[rows] = moments.reduce(values[rows], lags, norms)
        return Sample(lagged, quad)

    def total(self, sample: Sample) -> Totals:
        """A sample's totals, for the likelihood."""
        return moments.total(sample, self.ball, compiled.band(self.weights), not self.names)

    @functools.cached_property
    def sample(self) -> Sample:
        """The sample of the returns as they are."""
        return self.reduce(np.asarray(self.returns.values))

    @functools.cached_property
    @in_float64
    def scaling(self) -> Scaling:
        """The periods' variances and weights under `scale=True`."""
        return find_scaling(self.sample, self.ball)

    def weighted(self, scale: bool) -> Sample:
        """The sample that rho is estimated from."""
        return self.sample.weighted(self.scaling.weights) if scale else self.sample

    def scaled(self, scale: bool) -> Sample:
        """The sample whose errors have a constant variance."""
        return self.sample.weighted(1 / self.scaling.variance) if scale else self.sample

    @functools.cached_property
    def _plain_totals(self) -> Totals:
        return self.total(self.sample)

    @functools.cached_property
    def _scaled_totals(self) -> Totals:
        return self.total(self.scaled(True))

    def totals(self, scale: bool = False) -> Totals:
        """The totals of `scaled`."""
        return self._scaled_totals if scale else self._plain_totals

    def log_jacobian(self, scale: bool) -> float:
        """What turns the log-likelihood of the scaled returns into that of the returns."""
        if not scale:
            return 0.0
        return -0.5 * len(self.returns.units) * float(np.log(self.scaling.variance).sum())
