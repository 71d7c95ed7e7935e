"""GMM on any window of periods, and the CUSUM test built from it (Wied 2013)."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxspat.numerics.arrays import Array
from jaxspat.numerics.covariance import long_run
from jaxspat.numerics.newton import inside_ball, newton_in_ball, solve_definite
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer, Solution, Status, minimize
from jaxspat.sar.moments import Stats, form

RADIUS = 1 - 1e-6


def solve(
    quad: Array, norms: Array, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Solution:
    """Minimise the squared moments over the 1-norm ball, given a window's sum of `Stats.quad`."""
    units = jnp.append(1.0, 1 / norms)
    quad = quad * jnp.outer(units, units)[None]
    quad = quad / jnp.sqrt((quad[:, 1:, 0] ** 2).sum())

    def curvature(x: Array) -> Array:
        slopes = jax.jacfwd(form, 1)(quad, x)
        outer = 2 * (slopes[:, :, None] * slopes[:, None, :]).sum(0) + 1e-12 * jnp.eye(len(x))
        # Gauss-Newton finds a root fastest. On the boundary there is none, and the full Hessian
        # is needed, but only along the face: stiffness across it changes no step.
        on_face = jnp.abs(x).sum() > RADIUS - 1e-5
        normal = jnp.outer(jnp.sign(x), jnp.sign(x)) + jnp.diag(1.0 * (x == 0))
        full = outer + 4 * (form(quad, x)[:, None, None] * quad[:, 1:, 1:]).sum(0)
        full = full + jnp.abs(full - outer).sum() * normal
        return jnp.where(on_face & solve_definite(full, x)[1], full, outer)

    found = minimize(
        lambda x: (form(quad, x) ** 2).sum(),
        jnp.zeros_like(norms),
        inside_ball(optimizer, RADIUS) if optimizer else newton_in_ball(curvature, RADIUS),
        max_steps=max_steps,
        gap=lambda x, grad: (grad * x).sum() + RADIUS * jnp.abs(grad).max(),  # Frank-Wolfe
        tolerance=1e-11,
        extend=False,
    )
    return found._replace(x=found.x / norms)


def solve_many(quads: Array, norms: Array) -> Solution:
    """`solve` for a stack of windows. Short batches keep one slow window from holding up all."""
    count, batch = len(quads), min(len(quads), 32)
    padded = jnp.concatenate(
        [quads, jnp.broadcast_to(quads[-1], (-count % batch, *quads.shape[1:]))]
    )
    found = jax.lax.map(lambda quad: solve(quad, norms), padded, batch_size=batch)
    return jax.tree.map(lambda values: values[:count], found)


def influence(rho: Array, quad: Array) -> Array:
    """Each period's effect [T, k] on the estimate: -d^-1 m_t, with d summed over the periods."""
    return -jnp.linalg.solve(jax.jacfwd(form, 1)(quad.sum(0), rho), form(quad, rho).T).T


class Cusum(NamedTuple):
    """The CUSUM statistic, the number of periods before the break, and what they come from."""

    statistic: Array
    date: Array
    converged: Array
    path: Array  # [T]
    rho: Array  # [T, k] from the first j periods
    scores: Array  # [T, tested] each period's influence, whitened


def window_cusum(
    quad: Array, norms: Array, present: Array, bandwidth: Array, lags: int, tested: tuple[int, ...]
) -> Cusum:
    """The test on the consecutive periods where `present` [T] is one."""
    quad, count, block = quad * present[:, None, None, None], jnp.cumsum(present), jnp.array(tested)
    sums = jnp.cumsum(quad, 0)
    found = solve_many(jnp.where(count[:, None, None, None] > 0, sums, sums[-1:]), norms)
    # Before the first price moves, there is nothing to estimate.
    idle = ~(sums != 0).any((1, 2, 3))
    rho = jnp.where(idle[:, None], found.x[-1:], found.x)
    effects = influence(rho[-1], quad)[:, block]
    root = jnp.linalg.cholesky(long_run(effects, bandwidth, lags))  # of Sigma / T
    gaps = solve_triangular(root, (rho - rho[-1:])[:, block].T, lower=True)
    path = (count / count[-1]) ** 2 * (gaps**2).sum(0)
    converged = ((found.status == Status.CONVERGED) | idle).all() & jnp.isfinite(path).all()
    scores = solve_triangular(root, effects.T, lower=True).T
    return Cusum(path.max(), path.argmax() + 1, converged, path, rho, scores)


@functools.partial(jax.jit, static_argnames=("bandwidth", "tested"))
def cusum(
    stats: Stats, *, bandwidth: float | None = None, tested: tuple[int, ...] | None = None
) -> Cusum:
    """The CUSUM test of the rho's at the positions `tested`. The default bandwidth is ln T."""
    periods, k = stats.quad.shape[:2]
    bandwidth = bandwidth or math.log(periods)
    present = jnp.ones(periods, stats.quad.dtype)
    return window_cusum(
        stats.quad, stats.norms, present, bandwidth, math.ceil(bandwidth), tested or tuple(range(k))
    )
