"""Drawing returns from the model."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, Floats, Params, Scalar
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.padding import bucket
from jaxspat.spillover import core
from jaxspat.spillover.history import History
from jaxspat.spillover.lags import Lag, make_lag
from jaxspat.weights import compiled

BURN_IN = 500


def simulate(
    key: Array,
    params: Params,
    weights: object,
    periods: int,
    *,
    correlation: Scalar = 0.0,
    scale: Scalar = 1.0,
) -> Array:
    """Draw returns, after 500 periods that are not kept.

    Parameters
    ----------
    key : jax.Array
        Of the random numbers.
    params : dict of arrays
        As for `loglik`. With `nu`, the errors are multivariate t, and otherwise normal.
    weights : Weights, or a dict or sequence of them
    periods : int
    correlation : float or array
        Of the errors: one number for all pairs of assets, or a matrix [n, n].
    scale : float or array
        Each asset's long-run variance.

    Returns
    -------
    jax.Array
        [periods, n]
    """
    matrices = compiled.as_tuple(weights)
    lags = tuple(make_lag(w, w.n) for w in matrices)
    return _draw(key, params, lags, correlation, scale, shape=(periods, matrices[0].n))


@kernel("shape")
def _draw(
    key: Array,
    params: Params,
    lags: tuple[Lag, ...],
    correlation: Scalar,
    scale: Scalar,
    shape: tuple[int, int],
) -> Array:
    periods, n = shape
    arrays: Params = {name: jnp.asarray(value, float) for name, value in params.items()}
    normal, mixing = jax.random.split(key)
    root = jnp.linalg.cholesky(jnp.where(np.eye(n, dtype=bool), 1.0, correlation))
    errors = jax.random.normal(normal, (BURN_IN + periods, n)) @ root.T
    if "nu" in arrays:
        chi2 = jax.random.chisquare(mixing, arrays["nu"], (len(errors), 1))
        errors = errors * jnp.sqrt((arrays["nu"] - 2) / chi2)

    def step(state: core.State, z: Array) -> tuple[core.State, Array]:
        y = jnp.sqrt(state.variance) * z
        return core.advance(arrays, lags, state, core.full_news(y, len(lags)), 1.0), y

    start = core.State(jnp.ones(n), jnp.ones(n))
    return jax.lax.scan(step, start, errors)[1][BURN_IN:] * jnp.sqrt(scale)


def redraw(key: Array, params: Params, history: History) -> Floats:
    """Returns as long as the history's, with its scales and its last correlation."""
    y = simulate(
        key,
        params,
        history.fitted.matrices,
        bucket(len(history.y), 256, steps=4),
        correlation=history.next_correlation,
        scale=history.scale,
    )
    return np.asarray(y)[: len(history.y)]
