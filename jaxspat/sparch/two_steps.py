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
from jaxspat.sparch.core import components, density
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


def _matched(setup: Setup, params: Params) -> tuple[Floats, Floats] | None:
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


def _correct(setup: Setup, found: Estimate) -> tuple[Estimate, Floats, list[str]]:
    """The estimate without its bias, the covariance of alpha and rho, and any warning."""
    count = 1 + found.params["rho"].size
    unknown = np.full((count, count), np.nan)
    if not found.converged:
        return found, unknown, []
    matched = _matched(setup, found.params)
    if matched is None:
        message = (
            "The mean is too uncertain for log-spARCH: rho is biased towards zero, and could not be"
            " corrected. Use fewer regressors, or variance='linear'."
        )
        return found, unknown, [warn(message, InferenceWarning)]
    vector, cov = matched
    valid = _inside(vector, setup)
    edge = np.full(found.params["rho"].shape, (valid != vector).any())
    params = _with_vector(found.params, valid)
    return Estimate(params, found.status, found.boundary | {"rho": edge}), cov, []


def solve(
    setup: Setup, errors: Errors, optimizer: Optimizer | None, max_steps: int
) -> tuple[Solved, list[str]]:
    """The fit, and its warnings. The two steps' errors are uncorrelated if e is symmetric."""
    periods = len(setup.design.periods)
    stats = setup.stats.padded()
    first = jax.device_get(maximise(stats.without_arch(), optimizer, max_steps))
    setup.check_logs(first.residuals[:periods])
    mean_axes = {name: dims for name, dims in setup.axes.items() if name != "rho"}
    mean = with_errors(first, stats.without_arch(), mean_axes, errors)
    rest = stats.without_mean(first.residuals)
    second = jax.device_get(maximise(rest, optimizer, max_steps)).estimate
    found, cov, notes = _correct(setup, joined(mean.estimate, second))
    padded = found.params | {"beta": first.estimate.params["beta"]}
    loglik, (_, h) = jax.device_get(_evaluate(padded, stats))
    # The exact h has the likelihood's spikes, which would pass for heavy tails.
    tame = np.asarray(components(second.params, rest)[1])
    solved = Solved(
        estimate=found,
        cov=linalg.block_diag(cov, mean.cov[1:, 1:]),
        loglik=float(loglik),
        xi=mean.xi,
        h=h[:periods],
        checked=mean.xi / np.sqrt(tame[:periods]),
        scores=mean.scores,
    )
    return solved, notes
