"""Log-spARCH with a mean model.

The likelihood has a spike wherever a residual is zero, so the mean is fitted first. Its error
scrambles the logs of the smallest residuals, which pulls rho towards zero by about a standard
error, at any sample size. Indirect inference (Gourieroux, Monfort and Renault 1993) undoes that. It
finds the value at which the two steps give on simulated data, on average, what they gave here.
"""

import jax
import numpy as np
from scipy import linalg

from jaxspat.errors import InferenceWarning, warn
from jaxspat.inference.covariance import Errors
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate, Optimizer
from jaxspat.sparch.core import density
from jaxspat.sparch.estimation import estimate, joined, maximise
from jaxspat.sparch.precision import Solved, with_errors
from jaxspat.sparch.setup import Setup
from jaxspat.sparch.stats import Stats

_PILOT = 16  # simulated data sets that find the neighbourhood of the answer
_SAMPLES = 112  # that measure the two steps' mean, slope and variance there
_SPREAD = 2.0  # of their rho's, in standard errors
_LEAST_SLOPE = 0.2  # below it, the two steps hardly respond to rho
_FURTHEST = 0.97  # of the way to rho's boundary


@kernel()
def _evaluate(params: Params, stats: Stats) -> tuple[Array, tuple[Array, Array]]:
    return density(params, stats)


def _vector(params: Params) -> Floats:
    return np.append(params["alpha"], params["rho"])


def _with_vector(params: Params, vector: Floats) -> Params:
    return params | {"alpha": np.array(vector[0]), "rho": vector[1:].reshape(params["rho"].shape)}


def _inside(vector: Floats, setup: Setup) -> Floats:
    """alpha and rho, with rho shrunk into its valid range if need be."""
    part = setup.stats.log_filter
    assert part is not None
    rho = vector[1:]
    return np.append(vector[0], rho / max(1.0, float(part.size(rho)) / _FURTHEST))


def _replicate(setup: Setup, params: Params, truths: Floats, seed: int) -> Floats:
    """The two steps' alpha and rho on a data set drawn at each row of `truths`, or NaN."""
    found = np.full(truths.shape, np.nan)
    for i, truth in enumerate(truths):
        y = setup.draw(random_key(seed + i), _with_vector(params, truth))
        again = estimate(setup.prepare(y).padded())
        if again.converged:
            found[i] = _vector(again.params)
    return found


def _corrected(setup: Setup, params: Params) -> tuple[Floats, Floats] | None:
    """alpha and rho by indirect inference, and their covariance. None if that fails."""
    seen = _vector(params)
    pilot = _replicate(setup, params, np.tile(_inside(seen, setup), (_PILOT, 1)), seed=0)
    if np.isnan(pilot).mean() > 0.25:
        return None
    centre = _inside(2 * seen - np.nanmean(pilot, axis=0), setup)
    moves = np.random.default_rng(0).choice([-_SPREAD, _SPREAD], (_SAMPLES, len(seen)))
    moves[:, 0] = 0  # alpha only scales the data, so its slope is known
    truths = np.array([_inside(centre + move * np.nanstd(pilot, axis=0), setup) for move in moves])
    found = _replicate(setup, params, truths, seed=_PILOT)
    kept = np.isfinite(found[:, 0])
    design = np.column_stack([np.ones(_SAMPLES), (truths - centre)[:, 1:]])[kept]
    coefficients = np.linalg.lstsq(design, found[kept])[0]
    noise = np.cov((found[kept] - design @ coefficients).T, ddof=len(seen))
    slopes = np.column_stack([np.eye(len(seen))[0], coefficients[1:].T])
    if np.linalg.eigvals(slopes).real.min() < _LEAST_SLOPE:
        return None
    inverse = np.linalg.inv(slopes)
    cov = inverse @ noise @ inverse.T * (1 + 1 / kept.sum())
    return centre + inverse @ (seen - coefficients[0]), cov


def solve(
    setup: Setup, errors: Errors, optimizer: Optimizer | None, max_steps: int
) -> tuple[Solved, list[str]]:
    """The fit, and its warnings. The two steps' errors are uncorrelated if e is symmetric."""
    stats = setup.stats.padded()
    plain = stats.without_arch()
    first = jax.device_get(maximise(plain, optimizer, max_steps))
    setup.check_logs(first.residuals[: len(setup.design.periods)])
    mean_axes = {name: dims for name, dims in setup.axes.items() if name != "rho"}
    mean = with_errors(first, plain, mean_axes, errors)
    second = jax.device_get(maximise(stats.without_mean(first.residuals), optimizer, max_steps))
    found = joined(mean.estimate, second.estimate)
    count = 1 + found.params["rho"].size
    cov = np.full((count, count), np.nan)
    notes = []
    if found.converged and (corrected := _corrected(setup, found.params)):
        vector, cov = corrected
        valid = _inside(vector, setup)
        edge = np.full(found.params["rho"].shape, (valid != vector).any())
        found = Estimate(
            _with_vector(found.params, valid), found.status, found.boundary | {"rho": edge}
        )
    elif found.converged:
        message = (
            "The mean is too uncertain for log-spARCH: rho is biased towards zero, and could not be"
            " corrected. Use fewer regressors, or variance='linear'."
        )
        notes.append(warn(message, InferenceWarning))
    loglik, (xi, h) = jax.device_get(
        _evaluate(found.params | {"beta": first.estimate.params["beta"]}, stats)
    )
    periods = len(mean.xi)
    solved = Solved(
        estimate=found,
        cov=linalg.block_diag(cov, mean.cov[1:, 1:]),
        loglik=float(loglik),
        xi=xi[:periods],
        h=h[:periods],
        scores=mean.scores,
    )
    return solved, notes
