"""GMM on any window of periods, and the CUSUM test built from it (Wied 2013)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, Bools, Floats, Ints
from jaxspat.numerics.covariance import long_run
from jaxspat.numerics.domains import EDGE, Ball
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.newton import inside_ball, newton, newton_in_ball, solve_definite
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer, Solution, Status, minimize
from jaxspat.numerics.padding import pad
from jaxspat.sar.moments import Stats, form, form_slopes, library

_RADIUS = 1 - 1e-6
_TOLERANCE = 1e-11
_EARLY = 6  # estimates from fewer periods may fail, since CUSUM gives them next to no weight
_BATCH = 32  # windows solved side by side; a short batch keeps a slow one from holding up all


def _curvature(quad: Array, x: Array) -> Array:
    """Gauss-Newton's matrix, which finds a root fastest.

    On the boundary there is no root, and the full Hessian is needed, but only along the face:
    stiffness across it changes no step.
    """
    slopes = form_slopes(quad, x)
    outer = 2 * (slopes[:, :, None] * slopes[:, None, :]).sum(0) + 1e-12 * jnp.eye(len(x))
    on_face = jnp.abs(x).sum() > _RADIUS - 1e-5
    normal = jnp.outer(jnp.sign(x), jnp.sign(x)) + jnp.eye(len(x)) * (x == 0)
    full = outer + 4 * (form(quad, x)[:, None, None] * quad[:, 1:, 1:]).sum(0)
    full = full + jnp.abs(full - outer).sum() * normal
    return jnp.where(on_face & solve_definite(full, x)[1], full, outer)


def _frank_wolfe_gap(x: jax.Array, grad: jax.Array) -> jax.Array:
    return (grad * x).sum() + _RADIUS * jnp.abs(grad).max()


def solve(
    quad: Array, ball: Ball, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Solution:
    """Minimise the squared moments over the valid rho, given a window's sum of `Sample.quad`."""
    units = jnp.append(1.0, 1 / ball.norms)
    quad = quad * jnp.outer(units, units)[None]
    quad = quad / jnp.sqrt((quad[:, 1:, 0] ** 2).sum())
    start = jnp.zeros(len(quad), quad.dtype)

    def squares(x: Array) -> jax.Array:
        return jnp.sum(form(quad, x) ** 2)

    if ball.layers is not None:  # no 1-norm ball, so the steps are taken in free coordinates
        found = minimize(
            lambda free: squares(ball.constrain(free) * ball.norms),
            start,
            optimizer or newton(),
            max_steps=max_steps,
            tolerance=10 * _TOLERANCE,
        )
        return found._replace(x=jnp.asarray(ball.constrain(found.x)))
    if optimizer is None:
        steps = newton_in_ball(lambda x: _curvature(quad, x), _RADIUS)
    else:
        steps = inside_ball(optimizer, _RADIUS)
    found = minimize(
        squares,
        start,
        steps,
        max_steps=max_steps,
        gap=_frank_wolfe_gap,
        tolerance=_TOLERANCE,
        extend=False,
    )
    return found._replace(x=found.x / ball.norms)


@kernel("optimizer")
def _solve_batches(
    quads: Array, ball: Ball, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Solution:
    """`solve` for a multiple of `_BATCH` windows. Windows of zeros fail at their first step."""
    return jax.lax.map(lambda q: solve(q, ball, optimizer, max_steps), quads, batch_size=_BATCH)


class Windows(NamedTuple):
    """The estimates from several windows."""

    rho: Floats  # [count, k]
    status: Ints
    boundary: Bools

    @property
    def failed(self) -> Bools:
        """Where the optimiser did not converge."""
        return self.status != Status.CONVERGED


def solve_windows(
    quads: Floats, ball: Ball, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Windows:
    """`solve` for any number of windows on the host. One compiled program serves them all."""
    count, k = quads.shape[:2]
    size = _BATCH * (8 if k <= 4 else 1)
    parts = [
        _solve_batches(pad(quads[first : first + size], size), ball, optimizer, max_steps)
        for first in range(0, count, size)
    ]
    rho = np.concatenate([np.asarray(part.x) for part in parts])[:count]
    status = np.concatenate([np.asarray(part.status) for part in parts])[:count]
    return Windows(rho, status, np.asarray(ball.size(rho) > 1 - EDGE))


def running_sums(values: Floats) -> Floats:
    """Row j is the sum of the first j rows, so that any window's sum is one difference."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def influence(rho: Array, quad: Array) -> Array:
    """Each period's effect [T, k] on the estimate: -d^-1 m_t, with d summed over the periods."""
    slopes = form_slopes(quad.sum(0), rho)
    return -form(quad, rho) @ library(rho, quad).linalg.inv(slopes).T


class Cusum(NamedTuple):
    """The CUSUM statistic, the number of periods before the break, and what they come from."""

    statistic: Array
    date: Array
    converged: Array
    path: Array  # [T]
    rho: Array  # [T, k] from the first j periods
    scores: Array  # [T, tested] each period's influence, whitened


def cusum_of(
    quad: Array, rho: Array, status: Array, bandwidth: float, tested: tuple[int, ...]
) -> Cusum:
    """The test, given the estimates [T, k] from the first j periods and the status of each."""
    xp = library(quad, rho)
    block = np.array(tested)
    moves = xp.cumsum((quad != 0).any((1, 2, 3)))  # the periods so far in which a price moved
    rho = xp.where(moves[:, None] > 0, rho, rho[-1:])
    solved = (status == int(Status.CONVERGED)) | (moves < _EARLY)
    effects = influence(rho[-1], quad)[:, block]
    whiten = xp.linalg.inv(xp.linalg.cholesky(long_run(effects, bandwidth))).T
    gaps = (rho - rho[-1:])[:, block] @ whiten
    path = (xp.arange(1, len(rho) + 1) / len(rho)) ** 2 * (gaps**2).sum(1)
    return Cusum(
        statistic=path.max(),
        date=path.argmax() + 1,
        converged=solved.all() & xp.isfinite(path).all(),
        path=path,
        rho=rho,
        scores=effects @ whiten,
    )


@kernel("bandwidth", "tested")
def cusum(
    stats: Stats, *, bandwidth: float | None = None, tested: tuple[int, ...] | None = None
) -> Cusum:
    """Compute the CUSUM statistic for a break in rho (Wied 2013).

    Parameters
    ----------
    stats : Stats
        From `prepare`.
    bandwidth : float, optional
        Of the Bartlett kernel. The default is ln T.
    tested : tuple of int, optional
        The positions of the rho's to test. The default is all.

    Returns
    -------
    Cusum
        With `statistic`, `path`, `converged` and `date`, the number of periods before the break.
    """
    quad = jnp.asarray(stats.sample.quad)
    periods, k = quad.shape[:2]
    sums = pad(jnp.cumsum(quad, 0), periods + -periods % _BATCH)
    found = _solve_batches(sums, stats.totals.ball)
    return cusum_of(
        quad,
        found.x[:periods],
        found.status[:periods],
        bandwidth or math.log(periods),
        tested or tuple(range(k)),
    )
