"""The covariance of the estimates, from differences of the exact gradient.

A Hessian by autodiff would pass twice more through the determinant's scan, and take several times
as long to compile and to run. The differences keep about six digits.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxspat.inference.covariance import Errors, UnitScores
from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import Axes, flat, shapes
from jaxspat.sparch.core import density
from jaxspat.sparch.estimation import Optimum, Scale, constrain
from jaxspat.sparch.stats import Stats

_STEP = 2e-7  # in the free numbers
_FLAT = 1e-5  # a curvature this small beside the others is zero, but for the differences' error


class Solved(NamedTuple):
    """A fit in arrays, without any padding."""

    estimate: Estimate
    cov: Floats
    loglik: float
    xi: Floats  # [T - time_lags, n]
    h: Floats
    checked: Floats  # the standardised residuals on which the assumptions are tested
    scores: Floats  # [T - time_lags, q] by period, less the Jacobian's part
    null_ratios: Floats | None = None  # Geary's, of `checked` in data drawn from a fit in two steps


class _Probe(NamedTuple):
    params: Params
    grad: Params
    xi: Array
    h: Array


@kernel()
def _probe(free: Params, stats: Stats, scale: Scale) -> _Probe:
    params = constrain(free, stats, scale)
    grad, (xi, h) = jax.grad(density, has_aux=True)(params, stats)
    return _Probe(params, grad, xi, h)


def _cut(values: Params, axes: Axes) -> Params:
    return values | {"beta": values["beta"][: shapes(axes)["beta"][0]]}


def unpadded(found: Estimate, axes: Axes) -> Estimate:
    """The estimate without the coefficients of the regressors' padding."""
    return found._replace(params=_cut(found.params, axes), boundary=_cut(found.boundary, axes))


def _steps(optimum: Optimum, axes: Axes) -> list[Params]:
    """The free numbers with a step in one of them, for each that is not on a boundary."""
    steps = []
    for name, edges in unpadded(optimum.estimate, axes).boundary.items():
        for place in np.flatnonzero(~edges):
            moved = np.array(optimum.free[name])
            moved.flat[place] += _STEP
            steps.append(optimum.free | {name: moved})
    return steps


def _identified(information: Floats) -> bool:
    sizes = np.sqrt(np.abs(np.diag(information)))
    if not (np.isfinite(information).all() and sizes.all()):
        return False
    return np.linalg.eigvalsh(information / np.outer(sizes, sizes)).min(initial=1.0) > _FLAT


def with_errors(optimum: Optimum, stats: Stats, axes: Axes, errors: Errors) -> Solved:
    """Complete a maximum of the likelihood. Estimates on a boundary are held fixed."""
    periods = stats.used.sum()
    stats = jax.device_put(stats)

    def probe(free: Params) -> tuple[Floats, Floats, Floats, Floats]:
        at = jax.device_get(_probe(free, stats, optimum.scale))
        params = flat(_cut(at.params, axes), axes)
        return params, flat(_cut(at.grad, axes), axes), at.xi[:periods], at.h[:periods]

    params, grad, xi, h = probe(optimum.free)
    steps = _steps(optimum, axes)
    directions = np.empty((len(params), len(steps)))
    bends = np.empty_like(directions)
    mean = np.empty((xi.size, len(steps)))
    spread = np.empty_like(mean)
    for j, free in enumerate(steps):
        new_params, new_grad, new_xi, new_h = probe(free)
        directions[:, j] = (new_params - params) / _STEP
        bends[:, j] = (grad - new_grad) / _STEP
        mean[:, j] = ((xi - new_xi) / np.sqrt(h)).ravel() / _STEP
        spread[:, j] = (new_h / h - 1).ravel() / _STEP
    information = (directions.T @ bends + bends.T @ directions) / 2
    scores = UnitScores(errors=(xi / np.sqrt(h)).ravel(), mean=mean, spread=spread)
    cov = np.full((len(params), len(params)), np.nan)
    if _identified(information):
        cov = directions @ errors.covariance(information, scores) @ directions.T
    each = scores.errors[:, None] * mean + (scores.errors**2 - 1)[:, None] * spread / 2
    return Solved(
        estimate=unpadded(optimum.estimate, axes),
        cov=cov,
        loglik=float(optimum.loglik),
        xi=xi,
        h=h,
        checked=xi / np.sqrt(h),
        scores=each.reshape(*xi.shape, len(steps)).sum(axis=1),
    )
