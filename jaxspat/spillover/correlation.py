"""The correlation of the standardised returns z: a moving one, shrunk toward a SAR's.

Period t has the correlation of  sum over j of decay^j z[t-1-j] z[t-1-j]' + prior * target.  So the
target counts as `prior` periods, and weighs most where there is little past. Two numbers, or a few
rho's, are searched for here on dense matrices of the host, and that needs no compiling.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.weights.compiled import region
from jaxspat.weights.core import Weights
from jaxspat.weights.correlation import pairwise_correlation
from jaxspat.weights.structures import complete

_CLIP = 6.0  # in standard deviations, so that one wrong price does not set a correlation
_MEMORY = (10.0, 10_000.0)  # the range of 1 / (1 - decay)
_PRIOR = (0.1, 100_000.0)


def _unit_diagonal(matrix: Floats) -> Floats:
    scale = np.sqrt(matrix.diagonal())
    return matrix / np.outer(scale, scale)


def _search(
    loss: Callable[[Floats], float], start: Floats, bounds: Sequence[Sequence[float]]
) -> Floats:
    from scipy.optimize import minimize

    options = {"eps": 1e-5, "ftol": 1e-8, "gtol": 1e-5, "maxiter": 50}
    return minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x


def _sample_correlation(z: Floats) -> Floats:
    """A positive definite one. Pairs that share too few periods get the mean of the others."""
    pairs = pairwise_correlation(z)
    np.fill_diagonal(pairs, np.nan)
    known = np.isfinite(pairs)
    pairs[~known] = pairs[known].mean() if known.any() else 0.0
    np.fill_diagonal(pairs, 1.0)
    values, vectors = np.linalg.eigh(pairs)
    return _unit_diagonal(vectors * np.maximum(values, 1e-4) @ vectors.T)


def sar_correlation(z: Floats, matrices: Sequence[Weights]) -> Floats:
    """The correlation that z = sum rho W z + e implies, with rho by Gaussian quasi-likelihood.

    Complete weights are added if none are given, since assets that no link joins also co-move.
    """
    n = z.shape[1]
    if all(w.to_sparse().nnz < n * (n - 1) for w in matrices):
        matrices = [*matrices, complete(n)]
    linked = tuple(w for w in matrices if len(w.islands) < n)
    ball = region(linked)
    dense = np.stack([w.to_sparse().toarray() for w in linked])
    sample = _sample_correlation(z)
    lagged = dense @ sample

    def sar(free: Floats) -> tuple[Floats, Floats]:
        """I - sum rho W, and the variance of each error."""
        rho = free / ball.norms
        rho = rho / math.hypot(1, ball.size(rho))
        filter_ = np.eye(n) - np.tensordot(rho, dense, 1)
        return filter_, ((sample - np.tensordot(rho, lagged, 1)) * filter_).sum(axis=1)

    def loss(free: Floats) -> float:
        filter_, variances = sar(free)
        return (np.log(variances).sum() - 2 * np.linalg.slogdet(filter_)[1]) / n

    k = len(linked)
    filter_, variances = sar(_search(loss, np.full(k, 0.5 / k), [(-50, 50)] * k))
    root = np.linalg.inv(filter_) * np.sqrt(variances)
    return _unit_diagonal(root @ root.T)


class Products:
    """Sums of z z'. An absent asset's part is what the target expects of it, given the others."""

    def __init__(self, z: Floats, target: Floats) -> None:
        self.present: Bools = np.isfinite(z)
        self._filled = np.clip(np.nan_to_num(z), -_CLIP, _CLIP)
        patterns, codes = np.unique(self.present, axis=0, return_inverse=True)
        self._codes = codes.ravel()
        self._doubts = []  # for each pattern, the absent assets and their conditional covariance
        precision = np.linalg.inv(target)
        for code, pattern in enumerate(patterns):
            absent = np.flatnonzero(~pattern)
            doubt = np.linalg.inv(precision[np.ix_(absent, absent)])
            rows = np.flatnonzero(self._codes == code)
            self._filled[np.ix_(rows, absent)] = -self._filled[rows] @ precision[:, absent] @ doubt
            self._doubts.append((absent, doubt))

    def total(self, start: int, stop: int, decay: float = 1.0) -> Floats:
        """The sum over these periods, in which the last one has weight one."""
        weights = decay ** np.arange(stop - start)[::-1]
        rows = self._filled[start:stop]
        total = (rows.T * weights) @ rows
        by_pattern = np.bincount(self._codes[start:stop], weights)
        for code in np.flatnonzero(by_pattern):
            absent, doubt = self._doubts[code]
            if len(absent):
                total[np.ix_(absent, absent)] += by_pattern[code] * doubt
        return total


@dataclass(frozen=True)
class Correlation:
    """The fitted rule."""

    target: Floats
    decay: float
    prior: float

    def shrinkage(self, periods: int) -> float:
        """The target's share after so many periods."""
        return self.prior / (self.prior + (1 - self.decay**periods) / (1 - self.decay))

    def walk(self, z: Floats, first: int) -> Iterator[Floats]:
        """The correlation of each period from `first` to the one after z, given those before it."""
        products = Products(np.asarray(z), self.target)
        past = products.total(0, first, self.decay)
        for t in range(first, len(z) + 1):
            yield _unit_diagonal(past + self.prior * self.target)
            if t < len(z):
                past = self.decay * past + products.total(t, t + 1)


def _gaussian_loss(correlation: Floats, products: Floats, periods: int) -> float:
    """Minus twice the log-likelihood, less a constant, of periods with this sum of z z'."""
    root = lapack.dpotrf(correlation)[0]
    upper = np.triu(lapack.dpotri(root)[0]) * products
    return 2 * periods * np.log(root.diagonal()).sum() + 2 * upper.sum() - upper.trace()


def fit_correlation(z: Floats, matrices: Sequence[Weights]) -> Correlation:
    """Choose the decay and the prior under which each block of periods best predicts the next."""
    periods, n = z.shape
    target = sar_correlation(np.clip(z, -_CLIP, _CLIP), matrices)
    products = Products(z, target)
    count = min(max(3200 // n, 32), 128, periods)  # each block costs a factorisation
    edges = np.linspace(0, periods, count + 1).round().astype(int)
    blocks = []
    for start, stop in itertools.pairwise(edges):
        traded = np.flatnonzero(products.present[start:stop].any(axis=0))
        cells = np.ix_(traded, traded) if len(traded) < n else np.s_[:, :]
        blocks.append((stop - start, products.total(start, stop), cells))

    def rule(logs: Floats) -> Correlation:
        return Correlation(target, decay=1 - math.exp(-logs[0]), prior=math.exp(logs[1]))

    def loss(logs: Floats) -> float:
        trial = rule(logs)
        past = np.zeros((n, n))
        total = 0.0
        for length, block, cells in blocks:
            predicted = _unit_diagonal(past + trial.prior * target)
            total += _gaussian_loss(predicted[cells], block[cells], length)
            past = trial.decay**length * past + trial.decay ** ((length - 1) / 2) * block
        return 100 * total / z.size

    return rule(_search(loss, np.log([250.0, 100.0]), np.log([_MEMORY, _PRIOR]).tolist()))
