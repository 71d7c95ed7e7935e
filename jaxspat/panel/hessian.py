"""The observed information, in NumPy, so that a fit compiles nothing for it.

The likelihood is quadratic in the coefficients. Only its small Gram matrix and its determinants
need differences, along the spatial parameters.
"""

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.panel.core import Point, Stats, errors_at, geometry
from jaxspat.panel.expansion import expand


def observed_information(point: Point, stats: Stats) -> Floats:
    """The negative Hessian at a peak, in [linear..., rho..., lambda, sigma2_unit, sigma2]."""
    assert stats.covariance is not None
    p = stats.regressors
    q = len(stats.root)
    sigma2 = point.sigma2
    scale = np.append(stats.high[:-1], 4.0)
    spatial = np.clip(point.spatial, stats.low + 1e-6 * scale, stats.high - 1e-6 * scale)
    room = np.minimum(spatial - stats.low, stats.high - spatial)
    room[-1] = np.inf  # the likelihood is smooth around no random effect
    steps = np.minimum(1e-4 * scale, 1e-3 * room) * stats.active

    def joined(at: Floats) -> Floats:
        gram, jacobian = geometry(at, stats)
        return np.append(np.asarray(gram), jacobian)

    near = expand(joined, spatial, steps)
    errors = errors_at(point, stats)
    gram = near.value[:-1].reshape(q, q)
    pulls = np.einsum("abi,b->ai", near.slope[:-1].reshape(q, q, -1), errors)
    pulls = np.pad(pulls, ((0, 0), (p, 0)))
    slopes = np.pad(-stats.root[:, :-1], ((0, 0), (0, 2)))  # of the errors

    # Half the first and second derivatives of the residual sum of squares.
    first = errors @ gram @ slopes + errors @ pulls / 2
    second = slopes.T @ gram @ slopes + slopes.T @ pulls + pulls.T @ slopes
    second[p:, p:] += np.tensordot(np.outer(errors, errors).ravel(), near.curve[:-1], 1) / 2

    information = np.pad(second / sigma2, (0, 1))
    information[p:-1, p:-1] -= near.curve[-1]
    information[-1, :-1] = information[:-1, -1] = -first / sigma2**2
    information[-1, -1] = errors @ gram @ errors / sigma2**3 - stats.nobs / (2 * sigma2**2)

    kept = np.exp(-point.spatial[-1])
    chain = np.eye(len(information))  # from psi to sigma2_unit
    chain[-2, -2:] = stats.covariance.periods * kept / sigma2, (kept - 1) / sigma2
    return chain.T @ information @ chain
