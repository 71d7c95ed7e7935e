"""Sums and traces of (I - rho W)^-1: impacts, and the expected information."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from numpy.polynomial import Chebyshev
from scipy import linalg, sparse

from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.logdet import EIGEN_UP_TO, LogDet, factorize
from jaxspat.panel import core
from jaxspat.panel.sample import Sample
from jaxspat.weights import compiled
from jaxspat.weights.core import Weights

_traces = jax.jit(jax.vmap(LogDet.traces, in_axes=(None, 0)))


def _solver(matrix: sparse.sparray) -> Callable[[Array], Array]:
    if matrix.shape[0] > EIGEN_UP_TO:
        return factorize(matrix).solve
    factors = linalg.lu_factor(matrix.toarray())
    return lambda b: linalg.lu_solve(factors, b)


def multipliers(weights: Weights, rho: Array) -> Array:
    """The mean direct, indirect and total effect [3, len(rho)] of a regressor whose beta is one."""
    matrix, n = weights.to_sparse(), weights.n

    def exact(values: Array) -> Array:
        return np.array(
            [_solver(sparse.eye_array(n) - r * matrix)(np.ones(n)).mean() for r in values]
        )

    if weights.standardized and not weights.islands:
        total = 1 / (1 - rho)
    elif len(rho) <= 32:
        total = exact(rho)
    else:  # many posterior draws: the reciprocal is smooth, even next to the pole
        total = 1 / Chebyshev.interpolate(lambda r: 1 / exact(r), 24, (rho.min(), rho.max()))(rho)
    direct = 1 + rho * np.asarray(_traces(compiled.logdet(weights), rho)[0]) / n
    return np.stack([direct, total - direct, total])


def _frobenius(matrix: Any, filter_: Any) -> float:
    """tr(G'G), as the derivative of ln det(S'S + t W'W) at zero, by a complex step."""
    step = 1e-30
    pivots = factorize(filter_.T @ filter_ + 1j * step * (matrix.T @ matrix)).U.diagonal()
    return float(np.angle(pivots).sum() / step)


def expected_information(
    sample: Sample, stats: core.Stats, params: Params, breaks: Sequence[int]
) -> Array:
    """The expected information of rho, beta and sigma2 (Anselin 1988; Lee and Yu 2010)."""
    rho, sigma2 = np.atleast_1d(params["rho"]), params["sigma2"]
    matrix, (periods, n) = sample.weights.to_sparse(), sample.y.shape
    residuals, edges = sample.residuals(params, breaks), [0, *breaks, periods]
    first, second = (np.array(t) for t in _traces(stats.logdet, rho))
    means = np.zeros((periods, n, len(rho)))
    for j, (r, start, stop) in enumerate(zip(rho, edges, edges[1:])):
        filter_ = sparse.eye_array(n) - r * matrix
        noise = matrix @ _solver(filter_)(residuals[start:stop].T)
        means[start:stop, :, j] = sample.wy[start:stop] - noise.T
        second[j] += _frobenius(matrix, filter_)
        if stats.drop_mean:  # G acts on deviations from each period's mean
            column_sums = matrix.T @ _solver(filter_.T)(np.ones(n))
            first[j] -= 1 / (1 - r)
            second[j] -= 1 / (1 - r) ** 2 + column_sums @ column_sums / n
    regressors = sample.demean(np.concatenate([means, sample.x], axis=2)).reshape(periods * n, -1)
    information = linalg.block_diag(
        regressors.T @ regressors / sigma2, stats.nobs.sum() / 2 / sigma2**2
    )
    counts, own = stats.exposure.sum(axis=0), np.arange(len(rho))
    information[own, own] += counts * second
    information[own, -1] = information[-1, own] = counts * first / sigma2
    return information
