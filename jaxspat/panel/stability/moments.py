"""Each period's score for dependence, with a mean of zero whatever else that period holds.

The likelihood's score for rho is (e + X beta)' G' e less a trace, with G = W (I - rho W)^-1. Here
W (I + rho W) stands for G, which costs little precision and spares all determinants and solves.
Its diagonal takes the place of the trace, so the variance may differ between units (Liu and Yang
2015), and the score is divided by the period's own variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.twoway import divide
from jaxspat.panel.stability.projection import Projection, Split
from jaxspat.panel.stability.sample import Links


class Moments(NamedTuple):
    """The scores, at one value of the dependence."""

    scores: Floats  # [T, parameters]
    linear: Floats  # [T, parameters] their part that comes from the regressors' spillovers
    slope: Floats  # [parameters, parameters] minus that of their mean


@dataclass(frozen=True)
class _Multiplier:
    """W (I + sum of rho_k W_k), for one W of the `family` of W_k."""

    own: Links
    family: Sequence[Links]
    rho: Floats

    def _step(self, values: Floats, transpose: bool) -> Floats:
        return values + sum(r * links(values, transpose) for r, links in zip(self.rho, self.family))

    def __call__(self, values: Floats) -> Floats:
        return self.own(self._step(values, transpose=False))

    def symmetric(self, values: Floats) -> Floats:
        """The product with the matrix's symmetric part."""
        return (self(values) + self._step(self.own(values, transpose=True), transpose=True)) / 2

    def centring(self, basis: Floats) -> Floats:
        """diag(M A M) / diag(M), for this matrix A and the projection M off the basis."""
        loops = np.tensordot(self.rho, [self.own.loops(links) for links in self.family], 1)
        moved = self.symmetric(basis)
        removed = (basis * (2 * moved - moved @ basis.mT @ basis)).sum(axis=1)
        left = 1 - (basis**2).sum(axis=1)
        return divide(loops[self.own.index] - removed, left * (left > 1e-8))


def moments(projection: Projection, split: Split, dependence: Floats) -> Moments:
    """The scores at one value of the dependence, whose shocks the projection has split."""
    sample = projection.sample
    residuals = split.residuals
    rho = dependence[: len(sample.links)]
    slopes = projection.pooled(split.coefficients)[1 : 1 + len(sample.exogenous)]
    signal = projection.signal(slopes * sample.exogenous)
    multipliers = [_Multiplier(links, sample.links, rho) for links in sample.links]
    instruments = [multiplier(signal) for multiplier in multipliers]
    lags = [projection.split(lag).residuals for lag in sample.lags.swapaxes(0, 1)]
    if sample.error is not None:
        multipliers.append(_Multiplier(sample.error, [sample.error], dependence[-1:]))
        instruments.append(np.zeros_like(signal))
        lags.append(projection.purge(sample.error(split.disturbances)))
    squares = np.vecdot(residuals, residuals)
    weights = divide(projection.freedom * (projection.freedom > 1), squares)
    scores = []
    slope = []
    for multiplier, instrument in zip(multipliers, instruments):
        centred = (
            multiplier.symmetric(residuals) - multiplier.centring(projection.basis) * residuals
        )
        score = np.vecdot(centred + instrument, residuals)
        gradient = 2 * centred + instrument - 2 * divide(score, squares)[:, None] * residuals
        scores.append(weights * score)
        slope.append([weights @ np.vecdot(gradient, lag) for lag in lags])
    linear = weights * np.vecdot(instruments, residuals)
    return Moments(np.column_stack(scores), linear.T, np.array(slope) / len(weights))
