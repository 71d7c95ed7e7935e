"""Moments that have mean zero if a fit has all the spatial terms that it needs.

Linear moments pair the errors with lagged regressors, and quadratic ones with their own lags. Both
hold whatever each cell's variance is (Kelejian and Prucha 2010). Their tests re-estimate rho and
lambda by one step of GMM, so they do not inherit a bias of the fit.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxspat.inference.residuals import Residuals
from jaxspat.numerics.arrays import Bools, Floats, Ints
from jaxspat.numerics.twoway import Matrix, TwoWay, divide, handy
from jaxspat.panel.network import Network

_NEGLIGIBLE = 1e-7  # a column that shrinks to this share of its length has been explained


class Test(NamedTuple):
    """A statistic and its p-value. Both are NaN where the data allow no test."""

    statistic: float = math.nan
    pvalue: float = math.nan


def score_test(scores: Floats, variance: Floats, scale: Floats) -> Test:
    """The score test. Directions with next to none of the variances `scale` are left out."""
    unit = divide(np.ones(1), np.sqrt(scale))
    sizes, vectors = np.linalg.eigh(variance * np.outer(unit, unit))
    kept = sizes > 1e-9
    if not kept.any():
        return Test()
    statistic = float(((scores * unit @ vectors[:, kept]) ** 2 / sizes[kept]).sum())
    return Test(statistic, float(special.chdtrc(kept.sum(), statistic)))


class Links(NamedTuple):
    """The k-th matrix of a network, in whichever period."""

    network: Network
    k: int

    def symmetric(self) -> list[tuple[Ints, Matrix]]:
        """Each pattern's periods, and its (W + W') / 2."""
        pairs = [
            (periods, handy(pattern.links[self.k])) for pattern, periods in self.network.groups()
        ]
        return [(periods, (w + w.T) / 2) for periods, w in pairs]


def links_of(network: Network | None) -> list[Links]:
    """One entry for each of the network's matrices."""
    if network is None:
        return []
    return [Links(network, k) for k in range(network.size)]


def flat(columns: Floats) -> Floats:
    """Columns [m, T, n] as rows of a matrix."""
    return columns.reshape(len(columns), math.prod(columns.shape[1:]))


def survivors(columns: Floats, raw: Floats) -> Bools:
    """Which columns are more than rounding error of what they were."""
    return np.linalg.norm(flat(columns), axis=1) > _NEGLIGIBLE * np.linalg.norm(flat(raw), axis=1)


def span(columns: Floats, raw: Floats) -> Floats:
    """An orthonormal basis [r, T, n] of columns that were `raw` before something was taken out."""
    scaled = divide(flat(columns), np.linalg.norm(flat(raw), axis=1, keepdims=True))
    if not len(scaled):
        return columns
    basis, root, _ = linalg.qr(scaled.T, mode="economic", pivoting=True, check_finite=False)
    return basis.T[np.abs(np.diag(root)) > _NEGLIGIBLE].reshape(-1, *columns.shape[1:])


def remove(basis: Floats, columns: Floats) -> Floats:
    """The columns [m, T, n] less their projection on an orthonormal basis."""
    return columns - np.tensordot(flat(columns) @ flat(basis).T, basis, 1)


class Quadratic:
    """The forms e'We of several matrices."""

    def __init__(self, residuals: Residuals, regressors: Floats, links: Sequence[Links]) -> None:
        """`regressors` is an orthonormal basis of those that the residuals are net of."""
        table = residuals.table
        errors = table.values
        squares = errors**2
        matrices = [entry.symmetric() for entry in links]
        self.lagged = np.zeros((len(links), *errors.shape))  # (W + W') e / 2
        self.induced = np.zeros((len(links), len(errors)))  # the mean that the fit alone gives
        self.products = np.zeros((len(links), len(links)))  # 2 tr(A B), over all periods
        self.variance = np.zeros((len(links), len(links)))
        for k, patterns in enumerate(matrices):
            for periods, matrix in patterns:
                part = TwoWay(errors[periods], table.present[periods], table.across, table.down)
                self.lagged[k, periods] = part.values @ matrix
                self.induced[k, periods] = part.induced(matrix).sum(axis=1)
        for k, j in itertools.combinations_with_replacement(range(len(links)), 2):
            for (first, a), (second, b) in itertools.product(matrices[k], matrices[j]):
                if len(periods := np.intersect1d(first, second)):
                    both = a * b
                    self.products[k, j] += 2 * len(periods) * both.sum()
                    self.variance[k, j] += 2 * np.vdot(squares[periods], squares[periods] @ both)
            self.products[j, k] = self.products[k, j]
            self.variance[j, k] = self.variance[k, j]
        sigma2 = squares.sum() / table.present.sum()
        fitted = [np.vdot(regressors, entry.network.lag(regressors, entry.k)) for entry in links]
        self.by_period = (self.lagged * errors).sum(axis=2) - self.induced
        self.values = self.by_period.sum(axis=1) + sigma2 * np.array(fitted)


class Moments(NamedTuple):
    """Sums that should be near zero, their variance, and their slopes in the spatial parameters."""

    values: Floats  # [m]
    variance: Floats  # [m, m]
    slopes: Floats  # [m, q]

    def _misfit(self, kept: Bools) -> tuple[float, int]:
        """Hansen's J of some of the moments, and its degrees of freedom."""
        kept = kept & (np.diag(self.variance) > 0)
        scale = np.sqrt(np.diag(self.variance)[kept])
        sizes, vectors = np.linalg.eigh(self.variance[np.ix_(kept, kept)] / np.outer(scale, scale))
        distinct = sizes > _NEGLIGIBLE
        whiten = (vectors[:, distinct] / np.sqrt(sizes[distinct])).T / scale
        values = whiten @ self.values[kept]
        slopes = whiten @ self.slopes[kept]
        slopes = divide(slopes, np.linalg.norm(slopes, axis=0))
        step, _, rank, _ = np.linalg.lstsq(slopes, values, rcond=_NEGLIGIBLE)
        return float(((values - slopes @ step) ** 2).sum()), len(values) - int(rank)

    def test(self, trusted: Bools, tested: Bools) -> Test:
        """Chi-squared and its p-value for the `tested` moments, given the `trusted` ones."""
        whole, freedom = self._misfit(trusted | tested)
        part, used = self._misfit(trusted)
        if freedom <= used:
            return Test()
        statistic = max(whole - part, 0.0)
        return Test(statistic, float(special.chdtrc(freedom - used, statistic)))
