"""A scale and a weight for each period, so that a few turbulent ones do not decide rho.

Returns that are divided by a number common to all units follow the same SAR. Dividing each unit by
a volatility of its own would not.
"""

from typing import NamedTuple

import numpy as np

from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.numerics.domains import Ball
from jaxspat.sar import gmm
from jaxspat.sar.moments import Sample, form

_DECAY = 0.94
_WARM_UP = 20  # the periods whose median size starts the average
_FLOOR = 1e-3  # of a variance, relative to the median period's
_SIZE_LIMIT = 4.0  # a period's mean square, relative to its forecast
_MOMENT_LIMIT = 18.0  # relative to a moment's mean size: a common shock of over 4 deviations
_PASSES = 3


class Scaling(NamedTuple):
    """Each period's variance relative to the average period's, and the share of it that counts."""

    variance: Floats  # [T] forecast from the periods before
    kept: Floats  # [T] one, but for a period that is far beyond that forecast

    @property
    def weights(self) -> Floats:
        """Each period's weight in the estimate of rho."""
        return self.kept / self.variance


def standardise(residuals: Floats, weights: Floats | None = None) -> Floats:
    """Residuals [T, n] over each unit's mean absolute value, with these weights for the periods."""
    roots = np.ones(len(residuals)) if weights is None else np.sqrt(weights)
    typical = roots @ np.abs(residuals) / len(residuals)
    return residuals / np.where(typical > 0, typical, 1.0)


def period_sizes(residuals: Floats, weights: Floats | None = None) -> Floats:
    """Each period's mean square of the standardised residuals, kept clear of zero."""
    sizes = (standardise(residuals, weights) ** 2).mean(axis=1)
    return np.maximum(sizes, _FLOOR * np.median(sizes[sizes > 0]))


def _forecast(sizes: Floats, moved: Bools) -> Floats:
    """An exponential average of the past sizes, in the periods in which a price `moved`.

    One wild period raises it only a little.
    """
    level = float(np.median(sizes[moved][:_WARM_UP]))
    levels = []
    for size, counts in zip(sizes.tolist(), moved.tolist()):
        levels.append(level)
        if counts:
            level = _DECAY * level + (1 - _DECAY) * min(size, _SIZE_LIMIT * level)
    return np.array(levels)


def _fade(ratio: Floats) -> Floats:
    """One up to a ratio of one. Beyond it, even the ratio times this weight falls to zero."""
    return np.maximum(ratio, 1.0) ** -2


def rescale(sample: Sample, rho: Floats, before: Scaling | None) -> Scaling:
    """The scaling at a rho [k] or [T, k], improving on the one `before`.

    The forecast and the limit on a period's size depend on the residuals' sizes alone, which keeps
    the moments' mean at zero. The limit on the moments is too far out to move that mean.
    """
    sizes = period_sizes(sample.residuals(rho), None if before is None else before.weights)
    variance = _forecast(sizes, np.count_nonzero(sample.lagged[:, 0], axis=1) > 0)
    kept = _fade(sizes / (_SIZE_LIMIT * variance))
    moments = np.abs(form(sample.quad, rho[..., None, :])) * (kept / variance)[:, None]
    typical = np.average(moments, axis=0, weights=None if before is None else before.kept)
    kept *= _fade((moments / (_MOMENT_LIMIT * typical)).max(axis=1))
    return Scaling(variance / variance.mean(), kept)


def weighted_rho(sample: Sample, scaling: Scaling, ball: Ball) -> Floats:
    """The GMM estimate with the scaling's weights."""
    return gmm.solve_windows(np.tensordot(scaling.weights, sample.quad, 1)[None], ball).rho[0]


def find_scaling(sample: Sample, ball: Ball) -> Scaling:
    """Alternate between the scaling and rho, starting from the returns themselves."""
    scaling = rescale(sample, np.zeros(len(ball.norms)), None)
    for _ in range(_PASSES - 1):
        scaling = rescale(sample, weighted_rho(sample, scaling, ball), scaling)
    return scaling
