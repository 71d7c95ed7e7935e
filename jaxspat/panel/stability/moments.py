"""Each period's score for dependence, with a mean of zero whatever else that period holds.

The likelihood's score for rho is (e + X beta)' G' e less a trace, with G = W (I - rho W)^-1. Here
W (I + rho W) stands for G, which costs little precision and spares all determinants and solves.
Its diagonal takes the place of the trace, so the variance may differ between units (Liu and Yang
2015), and the score is divided by the period's own variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.twoway import divide
from jaxspat.panel.network import Network
from jaxspat.panel.stability.projection import Projection, Split


class Moments(NamedTuple):
    """The scores, at one value of the dependence."""

    scores: Floats  # [T, parameters]
    linear: Floats  # [T, parameters] their part that comes from the regressors' spillovers
    slope: Floats  # [parameters, parameters] minus that of their mean
    # The slope with the periods' variances held. Far from the root, only it keeps its sign.
    held_slope: Floats


@dataclass(frozen=True)
class _Multiplier:
    """W_k (I + sum of rho_j W_j), for the matrices of a network. It acts on values [..., T, n]."""

    network: Network
    k: int
    rho: Floats

    def _step(self, values: Floats, transpose: bool) -> Floats:
        lags = (rho * self.network.lag(values, j, transpose) for j, rho in enumerate(self.rho))
        return sum(lags, values)

    def __call__(self, values: Floats) -> Floats:
        return self.network.lag(self._step(values, transpose=False), self.k)

    def symmetric(self, values: Floats) -> Floats:
        """The product with the matrix's symmetric part."""
        backwards = self._step(self.network.lag(values, self.k, transpose=True), transpose=True)
        return (self(values) + backwards) / 2

    def centring(self, basis: Floats) -> Floats:
        """diag(M A M) / diag(M), for this matrix A and the projection M off the basis [T, r, n]."""
        diagonals = [
            (pattern.matrices[self.k] * pattern.combine(self.rho).T).sum(axis=1)
            for pattern in self.network.patterns
        ]
        moved = self.symmetric(basis.swapaxes(0, 1)).swapaxes(0, 1)
        removed = (basis * (2 * moved - moved @ basis.mT @ basis)).sum(axis=1)
        left = 1 - (basis**2).sum(axis=1)
        return divide(np.array(diagonals)[self.network.index] - removed, left * (left > 1e-8))


def moments(projection: Projection, split: Split, dependence: Floats) -> Moments:
    """The scores at one value of the dependence, whose shocks the projection has split."""
    sample = projection.sample
    residuals = split.residuals
    rho = dependence[: len(sample.lags)]
    slopes = projection.pooled(split.coefficients)[1 : 1 + len(sample.exogenous)]
    signal = projection.signal(slopes * sample.exogenous)
    multipliers = [_Multiplier(sample.network, k, rho) for k in range(len(rho))]
    instruments = [multiplier(signal) for multiplier in multipliers]
    lags = [projection.split(lag).residuals for lag in sample.lags]
    if sample.error is not None:
        multipliers.append(_Multiplier(sample.error, 0, dependence[-1:]))
        instruments.append(np.zeros_like(signal))
        lags.append(projection.purge(sample.error.lag(split.disturbances)))
    squares = np.vecdot(residuals, residuals)
    weights = divide(projection.freedom * (projection.freedom > 1), squares)
    lagged = np.array(lags)
    scores = []
    slopes_of_sums = []
    for multiplier, instrument in zip(multipliers, instruments):
        diagonal = multiplier.centring(projection.basis)
        centred = multiplier.symmetric(residuals) - diagonal * residuals
        scores.append(weights * np.vecdot(centred + instrument, residuals))
        slopes_of_sums.append(np.vecdot(2 * centred + instrument, lagged) @ weights)
    held_slope = np.array(slopes_of_sums) / len(weights)
    variance_slopes = 2 * divide(np.vecdot(residuals, lagged), squares)
    return Moments(
        scores=np.column_stack(scores),
        linear=(weights * np.vecdot(instruments, residuals)).T,
        slope=held_slope - np.array(scores) @ variance_slopes.T / len(weights),
        held_slope=held_slope,
    )
