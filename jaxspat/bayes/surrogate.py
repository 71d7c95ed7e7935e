"""A cheap stand-in for a costly likelihood, on which NUTS runs its trajectories.

NUTS is reversible for the stand-in's posterior. Accepting its move with the chance
min(1, exp(the change in `gap`)) makes it reversible for the true one (Liu 2001, surrogate
transitions). So a draw costs one exact value and no exact gradient, and the stand-in's error only
lowers the rate of acceptance.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.bayes.space import Space, evaluate, standardize
from jaxspat.bayes.target import Data, LogLik, Priors
from jaxspat.numerics.arrays import Array, Floats, Params, static
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import Estimate

_MOST_PARAMETERS = 50  # with more, fitting the correction costs as much as it saves
_ROUNDS = 3
_TRIALS = 24
_TOLERANCE = 0.4  # of the gap's standard deviation; at this, about 80% of moves are accepted
_REACH = 12.0  # standard deviations, beyond which the correction levels off


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Surrogate:
    """A rough likelihood, with a quadratic that corrects it around the mode."""

    data: Data
    centre: Array
    whiten: Array
    coefficients: Array
    exact: LogLik = static()
    rough: LogLik = static()


def _flat(params: Params) -> Array:
    parts = [params[name].ravel() for name in sorted(params)]
    return parts[0].__array_namespace__().concatenate(parts)


def _terms(values: Array, centre: Array, whiten: Array) -> Array:
    """The quadratic's terms. They are bounded, so the stand-in's posterior stays proper."""
    xp = values.__array_namespace__()
    z = whiten @ (values - centre)
    z = z / (1 + (z @ z / _REACH**2) ** 2) ** 0.25
    z = xp.append(1.0, z)
    rows, cols = np.triu_indices(len(z))
    return z[rows] * z[cols]


def loglik(params: Params, surrogate: Surrogate) -> Array:
    """The stand-in's log-likelihood."""
    terms = _terms(_flat(params), surrogate.centre, surrogate.whiten)
    return surrogate.rough(params, surrogate.data) + jnp.dot(surrogate.coefficients, terms)


@kernel()
def gap(params: Params, surrogate: Surrogate) -> Array:
    """The exact log-likelihood less the stand-in's."""
    return surrogate.exact(params, surrogate.data) - loglik(params, surrogate)


def _probe(space: Space, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points [count or fewer, p] that the stand-in's posterior finds plausible, and their gaps."""
    size = len(space.centre)
    highest = evaluate(loglik, space, np.zeros(size)).potential + size + 8
    points = [evaluate(loglik, space, u) for u in rng.normal(size=(count, size))]
    chosen = [point.params for point in points if point.potential < highest]
    gaps = np.array([gap(params, space.data) for params in chosen])
    return np.array([_flat(params) for params in chosen]), gaps


def _corrected(space: Space, rng: np.random.Generator) -> Surrogate | None:
    """The stand-in with its quadratic fitted again, to the exact values around its mode."""
    old = space.data
    values, gaps = _probe(space, 3 * len(old.coefficients) + _TRIALS, rng)
    if len(gaps) < 2 * len(old.coefficients) or not np.isfinite(gaps).all():
        return None
    centre, whiten, coefficients = jax.device_get((old.centre, old.whiten, old.coefficients))
    gaps += [coefficients @ _terms(row, centre, whiten) for row in values]
    centre = values.mean(axis=0)
    whiten = np.linalg.inv(np.linalg.qr(values - centre, mode="r")).T * np.sqrt(len(values))
    terms = np.array([_terms(row, centre, whiten) for row in values])
    coefficients = np.linalg.lstsq(terms, gaps)[0]
    return dataclasses.replace(old, centre=centre, whiten=whiten, coefficients=coefficients)


def calibrate(
    exact: LogLik,
    rough: LogLik,
    data: Data,
    priors: Priors,
    start: Estimate,
    rng: np.random.Generator,
) -> Space | None:
    """The space of a stand-in for `exact`, or None if none comes close enough to be of use."""
    size = sum(start.params[name].size for name in priors)
    if size > _MOST_PARAMETERS:
        return None
    plain = Surrogate(
        data=data,
        centre=np.zeros(size),
        whiten=np.zeros((size, size)),
        coefficients=np.zeros((size + 1) * (size + 2) // 2),
        exact=exact,
        rough=rough,
    )
    space = standardize(loglik, plain, priors, start)
    for _ in range(_ROUNDS):
        better = _corrected(space, rng)
        if better is None:
            return None
        space = standardize(loglik, better, priors, start)
        gaps = _probe(space, _TRIALS, rng)[1]
        if len(gaps) > _TRIALS / 2 and gaps.std() < _TOLERANCE:
            return space
    return None
