"""Least squares that frees the intercept, the slopes and the common factors in every period."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.twoway import divide
from jaxspat.panel.stability.sample import Sample

_COLLINEAR = 1e-9  # of a period's largest eigenvalue
_PRECISION = 1e-7  # of the unit effects


class Split(NamedTuple):
    """Values [T, n] as unit effects, each period's columns, and the rest."""

    coefficients: Floats  # [T, columns]
    disturbances: Floats  # [T, n] the rest
    residuals: Floats  # [T, n] the rest, without the errors' spatial correlation


class Projection:
    """Each period's columns are a constant, the regressors and the loadings [r, n], in that order.

    The unit effects are common to all periods, which count by their `precision` [T].
    """

    def __init__(
        self, sample: Sample, dependence: Floats, loadings: Floats, precision: Floats
    ) -> None:
        self.sample = sample
        self.dependence = dependence
        self.precision = precision
        present = sample.present[:, None]
        self.columns = np.concatenate([present, sample.x, present * loadings], axis=1)
        filtered = self._filter(self.columns)
        values, vectors = np.linalg.eigh(filtered @ filtered.mT)
        kept = values > _COLLINEAR * values[:, -1:]
        self._root = vectors * np.sqrt(divide(kept, values))[:, None]
        self.basis = self._root.mT @ filtered  # [T, columns, n] orthonormal or zero
        self.freedom = sample.present.sum(axis=1) - kept.sum(axis=1)
        # [T, columns] the inverse variance of each coefficient, or 0 where it has no estimate
        identified = (vectors**2 * kept[:, None]).sum(axis=2) > 1 - 1e-6
        self.information = divide(identified, (self._root**2).sum(axis=2))

    def _filter(self, values: Floats, transpose: bool = False) -> Floats:
        """The values [T, ..., n] times I - lambda M."""
        if self.sample.error is None:
            return values
        by_period = np.moveaxis(values, 0, -2)
        lagged = self.sample.error.lag(by_period, transpose=transpose)
        return np.moveaxis(by_period - self.dependence[:, -1:] * lagged, -2, 0)

    def _off_columns(self, filtered: Floats) -> Floats:
        return filtered - (filtered[:, None] @ self.basis.mT @ self.basis)[:, 0]

    def _by_unit(self, filtered: Floats) -> Floats:
        """Minus half the slope, in the unit effects, of the weighted sum of squares."""
        return self.precision @ self._filter(self._off_columns(filtered), transpose=True)

    def _unit_effects(self, filtered: Floats) -> Floats:
        """The effects in each cell. Conjugate gradients need no n x n matrix."""
        present = self.sample.present
        n = present.shape[1]
        normal = LinearOperator(
            (n, n), lambda effects: self._by_unit(self._filter(present * effects)), dtype=float
        )
        noise = 1e-12 * np.linalg.norm(self.precision @ np.abs(filtered))
        return present * cg(normal, self._by_unit(filtered), rtol=_PRECISION, atol=noise)[0]

    def _coefficients(self, filtered: Floats) -> Floats:
        return (self._root @ (self.basis @ filtered[..., None]))[..., 0]

    def within_periods(self, values: Floats) -> Split:
        """Split values [T, n] with no unit effects."""
        coefficients = self._coefficients(self._filter(values))
        disturbances = values - (coefficients[:, None] @ self.columns)[:, 0]
        return Split(coefficients, disturbances, self._filter(disturbances))

    def split(self, values: Floats) -> Split:
        """Split values [T, n]."""
        return self.within_periods(values - self._unit_effects(self._filter(values)))

    def purge(self, filtered: Floats) -> Floats:
        """The residuals of values [T, n] that are filtered already."""
        return self._off_columns(filtered - self._filter(self._unit_effects(filtered)))

    def signal(self, slopes: Floats) -> Floats:
        """The regressors times the slopes [p], less each unit's mean, and filtered."""
        present = self.sample.present
        values = slopes @ self.sample.x
        means = divide(self.precision @ values, self.precision @ present)
        return self._filter(values - present * means)

    def pooled(self, coefficients: Floats) -> Floats:
        """The mean over the periods of each coefficient, weighted by its information."""
        weights = self.precision[:, None] * self.information
        return divide((weights * coefficients).sum(axis=0), weights.sum(axis=0))

    def factors(self, split: Split) -> Floats:
        """The coefficients [T, r] of the loadings."""
        return split.coefficients[:, 1 + len(self.sample.exogenous) :]

    def freedom_left(self, split: Split) -> Floats:
        """Each period's degrees of freedom, less its share in the unit effects and the loadings."""
        root = np.sqrt(self.precision)[:, None]
        basis = np.linalg.qr(np.column_stack([root, root * self.factors(split)]))[0]
        return self.freedom * np.maximum(1 - (basis**2).sum(axis=1), 0)
