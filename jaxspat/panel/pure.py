"""The lag model with fixed effects as pure functions of arrays, for `jit`, `vmap` and `grad`."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.checks import check_choice
from jaxspat.numerics.arrays import Array, Params, Scalar
from jaxspat.numerics.domains import Interval
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.newton import newton
from jaxspat.numerics.operators import regime_solver
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, conclude
from jaxspat.panel.core import Dated, Determinants, Stats, complete, maximize_profile
from jaxspat.panel.setup import BY_TIME, BY_UNIT, FIXED, Fixed, Spec
from jaxspat.weights import compiled


def dated(lag: Array, columns: Array, unit_effects: bool) -> Dated:
    """From W y [T, n] less any time effects, and Z [q, T, n] less all effects. NumPy or JAX."""
    square = (lag**2).sum(1).cumsum()
    if unit_effects:
        square = square - (lag.cumsum(0) ** 2).sum(1) / len(lag)
    xp = lag.__array_namespace__()
    return Dated(xp.einsum("ti,qti->tq", lag, columns), square)


@kernel("effects")
def _reduce(y: Array, wy: Array, x: Array, member: Array, effects: Fixed) -> tuple[Array, Dated]:
    columns = jnp.concatenate([jnp.moveaxis(x, -1, 0), member[:, :, None] * wy, y[None]])
    if effects in BY_UNIT:
        columns = columns - columns.mean(1, keepdims=True)
    if effects in BY_TIME:
        columns = columns - columns.mean(2, keepdims=True)
        wy = wy - wy.mean(1, keepdims=True)
    root = jnp.linalg.qr(columns.reshape(len(columns), -1).T, mode="r")
    return root, dated(wy, columns, effects in BY_UNIT)


def prepare(
    y: Array,
    x: Array,
    weights: object,
    *,
    effects: Fixed = None,
    breaks: Sequence[int] = (),
    lee_yu: bool = False,
) -> Stats:
    """Reduce a balanced panel to its sufficient statistics.

    Parameters
    ----------
    y : array [T, n]
    x : array [T, n, p]
    weights : Weights or matrix
        Concrete, not traced.
    effects : {None, "unit", "time", "both"}
        The fixed effects.
    breaks : sequence of int
        The number of periods before each break in rho.
    lee_yu : bool
        Whether to transform the effects away. With time effects the weights must be
        row-standardised, without islands.

    Returns
    -------
    Stats
        A pytree for `loglik`, `estimate` and `sup_lr`.
    """
    check_choice("effects", effects, FIXED)
    matrix = compiled.as_weights(weights)
    periods, n = y.shape
    member = 1.0 * Spec(tuple(breaks)).membership(periods)
    root, by_date = _reduce(y, compiled.operator(matrix)(y), x, member, effects)
    counts = member.sum(axis=1)
    if lee_yu and effects in BY_UNIT:
        counts *= 1 - 1 / periods
    dropped = counts if lee_yu and effects in BY_TIME else np.zeros_like(counts)
    logdet = compiled.logdet(matrix)
    stacked = jax.tree.map(lambda leaf: np.asarray(leaf)[None], logdet)
    return Stats(
        root=root,
        nobs=n * counts.sum() - dropped.sum(),
        low=np.full(len(counts), logdet.low),
        high=np.full(len(counts), logdet.high),
        active=np.ones(len(counts), bool),
        determinants=Determinants(stacked, counts[:, None], dropped),
        dated=by_date,
    )


@kernel("optimizer")
def estimate(
    stats: Stats, *, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Estimate:
    """Maximise the likelihood, by Newton steps on rho alone.

    Parameters
    ----------
    stats : Stats
        From `prepare`.
    optimizer : optax.GradientTransformation, optional
        In place of Newton's method.
    max_steps : int
        The limit on its steps.

    Returns
    -------
    Estimate
        With `params` (`rho`, `beta`, `sigma2`), `converged`, `status` and `boundary`.
    """
    found = maximize_profile(stats, jnp.zeros_like(stats.low), optimizer or newton(), max_steps)
    point = complete(found.x, stats)
    rho = point.spatial if stats.lags > 1 else point.spatial[0]
    params = {"rho": rho, "beta": point.linear, "sigma2": jnp.asarray(point.sigma2)}
    return conclude(params, found.status, {"rho": Interval(stats.low[0], stats.high[0])})


def simulate(
    key: Array,
    params: Params,
    x: Array,
    weights: object,
    *,
    breaks: Sequence[int] = (),
    offset: Scalar = 0.0,
) -> Array:
    """Draw an outcome with Gaussian errors.

    Parameters
    ----------
    key : jax.Array
        A random key.
    params : dict of arrays
        `rho` (one for each segment), `beta` and `sigma2`.
    x : array [T, n, p]
    weights : Weights or matrix
    breaks : sequence of int
        The number of periods before each break in rho.
    offset : float or array
        Any effects, broadcast to [T, n].

    Returns
    -------
    jax.Array [T, n]
    """
    periods, n, _ = x.shape
    mean = jnp.asarray(x) @ jnp.asarray(params.get("beta", jnp.zeros(0))) + offset
    shocks = mean + jnp.sqrt(params["sigma2"]) * jax.random.normal(key, (periods, n))
    operator = compiled.operator(compiled.as_weights(weights))
    solve = regime_solver(jnp.atleast_1d(jnp.asarray(params["rho"])), operator)
    return solve(Spec(tuple(breaks)).segments(periods), shocks)
