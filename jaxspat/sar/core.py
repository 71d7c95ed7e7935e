"""The Gaussian likelihood, the estimators and the simulator."""

from typing import Literal, get_args

import jax
import jax.numpy as jnp

from jaxspat.checks import check_choice
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.banded import lag_logdet
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.operators import spread_solve
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, conclude, minimize
from jaxspat.sar import gmm
from jaxspat.sar.moments import Stats, Totals, form
from jaxspat.weights import compiled

Method = Literal["gmm", "qml"]
METHODS = get_args(Method)


def period_loglik(params: Params, squares: Array, totals: Totals) -> Array:
    """A period's log-likelihood, given its squared residuals [..., n]."""
    sigma2 = jnp.broadcast_to(params["sigma2"], squares.shape)
    logdet = lag_logdet(totals.band, jnp.atleast_1d(params["rho"]))
    return logdet - 0.5 * (jnp.log(2 * jnp.pi * sigma2) + squares / sigma2).sum(-1)


@kernel()
def total_loglik(params: Params, totals: Totals) -> Array:
    """`loglik`, from the totals alone."""
    squares = form(totals.gram, jnp.atleast_1d(params["rho"]))
    return totals.periods * period_loglik(params, squares, totals)


def loglik(params: Params, stats: Stats) -> Array:
    """Evaluate the Gaussian log-likelihood.

    Parameters
    ----------
    params : dict of arrays
        `rho`, with an entry for each matrix, and `sigma2`, with one for each unit.
    stats : Stats
        From `prepare`.

    Returns
    -------
    jax.Array
        A scalar.
    """
    return total_loglik(params, stats.totals)


@kernel(tiny=True)
def objective(params: Params, quad: Array) -> Array:
    """The squared norm of the mean moments, which GMM minimises."""
    return (form(quad, jnp.atleast_1d(params["rho"])) ** 2).sum()


def _profiled(rho: Array, totals: Totals) -> Params:
    return {"rho": rho, "sigma2": form(totals.gram, rho)}


@kernel("method", "optimizer")
def estimate_totals(
    totals: Totals, method: Method, optimizer: Optimizer | None, max_steps: int
) -> Estimate:
    """`estimate`, from the totals alone."""
    ball = totals.ball
    plain = totals.gram[:, 0, 0]

    def loss(free: jax.Array) -> jax.Array:
        """The profile likelihood's loss for each observation, from its value at rho = 0."""
        rho = ball.constrain(free)
        logdet = lag_logdet(totals.band, rho)
        return 0.5 * jnp.log(form(totals.gram, rho) / plain).mean() - logdet / len(plain)

    rho: Array
    if method == "gmm":
        rho, _, status = gmm.solve(totals.quad, ball, optimizer, max_steps)
    else:
        free, _, status = minimize(loss, jnp.zeros_like(ball.norms), optimizer, max_steps=max_steps)
        rho = ball.constrain(free)
    found = conclude(_profiled(rho, totals), status, {"rho": ball})
    if totals.scalar:
        found.params["rho"] = rho[0]
        found.boundary["rho"] = found.boundary["rho"][0]
    return found


def estimate(
    stats: Stats,
    *,
    method: Method = "gmm",
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Estimate:
    """Estimate rho, and then each unit's variance.

    Parameters
    ----------
    stats : Stats
        From `prepare`.
    method : {"gmm", "qml"}
        The GMM of Wied (2013), or the Gaussian quasi-likelihood.
    optimizer : optax.GradientTransformation, optional
        The default is Newton's method for GMM, and L-BFGS for the likelihood.
    max_steps : int
        The most evaluations of the objective.

    Returns
    -------
    Estimate
        With `params`, `converged`, `boundary` and `status`.
    """
    check_choice("method", method, METHODS)
    return estimate_totals(stats.totals, method, optimizer, max_steps)


def simulate(key: Array, params: Params, weights: object, periods: int) -> Array:
    """Draw returns with Gaussian errors.

    Parameters
    ----------
    key : jax.Array
        A random key.
    params : dict of arrays
        `rho`, with an entry for each matrix, and `sigma2`, a scalar or one for each unit.
    weights : Weights, or a dict or list of them
        Constants.
    periods : int
        How many to draw.

    Returns
    -------
    jax.Array
        Of shape (periods, n).
    """
    matrices = compiled.as_tuple(weights)
    shape = (periods, matrices[0].n)
    errors = jnp.broadcast_to(jnp.sqrt(params["sigma2"]), shape) * jax.random.normal(key, shape)
    rho = jnp.atleast_1d(jnp.asarray(params["rho"]))
    return spread_solve(rho, tuple(map(compiled.operator, matrices)), errors)
