"""Log-spARCH with a mean model.

The likelihood has a spike wherever a residual is zero, so the mean is fitted first. Its error
scrambles the logs of the smallest residuals, which pulls rho towards zero by about a standard
error, at any sample size. Indirect inference (Gourieroux, Monfort and Renault 1993) undoes that. It
finds the value at which the two steps give on simulated data, on average, what they gave here.

The same error gives the standardised residuals heavy tails, so their test also takes its null law
from the simulated data.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg

from jaxspat.errors import InferenceWarning, warn
from jaxspat.inference.covariance import Errors
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate, Optimizer
from jaxspat.sparch.assumptions import geary_ratio
from jaxspat.sparch.core import components, density
from jaxspat.sparch.estimation import Optimum, in_two_steps, joined
from jaxspat.sparch.precision import Solved, with_errors
from jaxspat.sparch.setup import Setup
from jaxspat.sparch.stats import Stats

_PILOT = 16  # simulated data sets that find the neighbourhood of the answer
_SAMPLES = 112  # of which half measure the two steps' mean there, and half their slope
_SPREAD = 2.0  # of the latter's rho's, in standard errors
_LEAST_SLOPE = 0.2  # below it, the two steps hardly respond to rho
_FURTHEST = 0.97  # of the way to rho's boundary


class _Match(NamedTuple):
    """What the simulated data sets give."""

    vector: Floats  # alpha and rho, without their bias
    cov: Floats
    ratios: Floats  # Geary's, of each set's standardised residuals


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


def _standardised(stats: Stats, first: Optimum, second: Optimum) -> Floats:
    """e [T, n] by the second step's h. The exact h has the spikes of the likelihood."""
    xi, h = jax.device_get(components(second.estimate.params, stats.without_mean(first.residuals)))
    return (xi / np.sqrt(h))[stats.used]


def _replicate(setup: Setup, params: Params, truths: Floats, seed: int) -> tuple[Floats, Floats]:
    """The two steps on a data set drawn at each row of `truths`.

    They give alpha and rho, and Geary's ratio of e. All are NaN where they fail.
    """
    found = np.full(truths.shape, np.nan)
    ratios = np.full(len(truths), np.nan)
    for i, truth in enumerate(truths):
        y = setup.draw(random_key(seed + i), _with_vector(params, truth))
        stats = setup.prepare(y).padded()
        first, second = in_two_steps(stats)
        if first.estimate.converged and second.estimate.converged:
            found[i] = _vector(second.estimate.params)
            ratios[i] = geary_ratio(_standardised(stats, first, second))
    return found, ratios


def _matched(setup: Setup, params: Params) -> _Match | None:
    """Indirect inference from the two steps' estimates, or None if it fails."""
    seen = _vector(params)
    pilot, _ = _replicate(setup, params, np.tile(_inside(seen, setup), (_PILOT, 1)), seed=0)
    if np.isnan(pilot).mean() > 0.25:
        return None
    centre = _inside(2 * seen - np.nanmean(pilot, axis=0), setup)
    moves = np.random.default_rng(0).choice([-_SPREAD, _SPREAD], (_SAMPLES, len(seen)))
    moves[:, 0] = 0  # alpha only scales the data, so its slope is known
    moves[::2] = 0  # the response flattens as rho grows, so the mean of both sides would be too low
    truths = np.array([_inside(centre + move * np.nanstd(pilot, axis=0), setup) for move in moves])
    found, ratios = _replicate(setup, params, truths, seed=_PILOT)
    kept = np.isfinite(found[:, 0])
    design = np.column_stack([np.ones(_SAMPLES), (truths - centre)[:, 1:]])[kept]
    coefficients = np.linalg.lstsq(design, found[kept])[0]
    noise = np.cov((found[kept] - design @ coefficients).T, ddof=len(seen))
    slopes = np.column_stack([np.eye(len(seen))[0], coefficients[1:].T])
    if np.linalg.eigvals(slopes).real.min() < _LEAST_SLOPE:
        return None
    inverse = np.linalg.inv(slopes)
    central = found[::2][kept[::2]]
    cov = inverse @ noise @ inverse.T * (1 + 1 / len(central))
    return _Match(centre + inverse @ (seen - central.mean(axis=0)), cov, ratios[kept])


def _corrected(setup: Setup, found: Estimate, vector: Floats) -> Estimate:
    """The estimate with this alpha and rho, or with the nearest that are valid."""
    valid = _inside(vector, setup)
    edge = np.full(found.params["rho"].shape, (valid != vector).any())
    return Estimate(_with_vector(found.params, valid), found.status, found.boundary | {"rho": edge})


def solve(
    setup: Setup, errors: Errors, optimizer: Optimizer | None, max_steps: int
) -> tuple[Solved, list[str]]:
    """The fit, and its warnings. The two steps' errors are uncorrelated if e is symmetric."""
    periods = len(setup.design.periods)
    stats = setup.stats.padded()
    first, second = in_two_steps(stats, optimizer, max_steps)
    setup.check_logs(first.residuals[:periods])
    mean_axes = {name: dims for name, dims in setup.axes.items() if name != "rho"}
    mean = with_errors(first, stats.without_arch(), mean_axes, errors)
    found = joined(mean.estimate, second.estimate)
    match = _matched(setup, found.params) if found.converged else None
    cov = np.full((1 + found.params["rho"].size,) * 2, np.nan)
    notes = []
    if match is not None:
        found = _corrected(setup, found, match.vector)
        cov = match.cov
    elif found.converged:
        message = (
            "The mean is too uncertain for log-spARCH: rho is biased towards zero, and could not be"
            " corrected. Use fewer regressors, or variance='linear'."
        )
        notes.append(warn(message, InferenceWarning))
    padded = found.params | {"beta": first.estimate.params["beta"]}
    loglik, (_, h) = jax.device_get(_evaluate(padded, stats))
    solved = Solved(
        estimate=found,
        cov=linalg.block_diag(cov, mean.cov[1:, 1:]),
        loglik=float(loglik),
        xi=mean.xi,
        h=h[:periods],
        checked=_standardised(stats, first, second),
        scores=mean.scores,
        null_ratios=None if match is None else match.ratios,
    )
    return solved, notes
