"""Quasi-maximum likelihood for spatial ARCH, with the mean and the variance in one step."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from jaxspat.numerics import domains as dom
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.banded import Band
from jaxspat.numerics.covariance import curvature
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.newton import newton
from jaxspat.numerics.optimize import (
    STEP_LIMIT,
    Estimate,
    Optimizer,
    conclude,
    flatten,
    minimize,
    whitening,
)
from jaxspat.sparch.core import Stats, components, density


def _least_squares(stats: Stats) -> tuple[Array, Callable[[Params], Params]]:
    """A typical squared residual, and the map to beta from its whitened gap to least squares."""
    p, lagged = stats.x.shape[-1], stats.lagged.reshape(len(stats.lagged), -1).T
    squares, fits = lagged[:, 0] ** 2, None
    if p:
        q, root = jnp.linalg.qr(stats.x.reshape(-1, p))
        fits = q.T @ lagged
        squares = (lagged[:, 0] - q @ fits[:, 0]) ** 2
    # The mean square can be far above alpha, since the process has heavy tails.
    typical = (jnp.sqrt(jnp.sqrt(squares)).mean() / 0.8222) ** 4

    def with_beta(params: Params) -> Params:
        if fits is None:
            return params
        lag = jnp.atleast_1d(params.get("lag", jnp.zeros(fits.shape[1] - 1)))
        aim = fits[:, 0] - fits[:, 1:] @ lag + params["beta"] * jnp.sqrt(typical * len(squares))
        return params | {"beta": solve_triangular(root, aim)}

    return typical, with_beta


def _domains(stats: Stats, typical: Array) -> tuple[dict[str, dom.Domain], Params]:
    """Each parameter's domain and starting value."""
    shapes, det = dict(stats.shapes), stats.lag_det
    high = 1.0 if stats.garch_logdet is None else stats.garch_logdet.high
    share = 0.3 / max(
        len(stats.reach) * ("rho" in shapes) + (1 + len(stats.reach)) * stats.time_lags, 1
    )

    def coefficient(name: str, unit: Array) -> tuple[dom.Domain, Array]:
        unit = jnp.broadcast_to(
            unit.reshape(shapes[name][-1:]) if unit.size > 1 else unit[0], shapes[name]
        )
        return dom.NonNegative(unit), share * unit

    table: dict[str, tuple[dom.Domain, Array]] = {
        "alpha": (dom.Positive(typical), 0.7 * typical),
        "theta": (dom.Share(high), 0.2 * high),
        "decay": (dom.Decay(stats.distance), jnp.exp(-1 / stats.distance)),
        "gamma": (dom.NonNegative(), share),
        "lag": (
            (
                dom.Interval(det.low, det.high)
                if isinstance(det, LogDet)
                else dom.Ball(stats.lag_norms)
            ),
            0.0,
        ),
        "beta": (dom.Real(), 0.0),
        **{name: coefficient(name, 1 / stats.reach) for name in ("rho", "delta") if name in shapes},
    }
    start = {
        name: jnp.broadcast_to(table[name][1], shape).astype(typical.dtype)
        for name, shape in shapes.items()
    }
    return {name: table[name][0] for name in shapes}, start


def _moderate(free: Array, start: Params) -> Array:
    """The nearest point where no constraint transform is flat."""
    low = {
        name: jnp.full_like(v, {"alpha": -4, "lag": -4, "beta": -jnp.inf}.get(name, 0.05))
        for name, v in start.items()
    }
    high = {name: jnp.full_like(v, jnp.inf if name == "beta" else 4) for name, v in start.items()}
    floor, ceiling = ravel_pytree(low)[0], ravel_pytree(high)[0]
    return jnp.clip(jnp.where(floor > 0, jnp.abs(free), free), floor, ceiling)


@functools.partial(jax.jit, static_argnames="optimizer")
def estimate(
    stats: Stats, *, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT
) -> Estimate:
    """Maximise the Gaussian likelihood.

    By default Newton's method solves the rough likelihood, which is exact for triangular weights.
    Otherwise L-BFGS goes on from there on the exact one, whitened by the rough curvature.
    """
    typical, with_beta = _least_squares(stats)
    domains, start = _domains(stats, typical)
    free, unpack = flatten(start, domains)
    size = stats.lagged[0, stats.time_lags :].size

    def objective(free: Array, rough: bool = False) -> Array:
        return -density(with_beta(unpack(free)), stats, rough) / size - 0.5 * jnp.log(typical)

    guide = functools.partial(objective, rough=True)
    exact = not (
        ("rho" in start and stats.band is not None)
        or ("lag" in start and isinstance(stats.lag_det, Band))
    )
    if optimizer is not None or exact:
        free, _, status = minimize(objective, free, optimizer or newton(), max_steps=max_steps)
    else:
        near = _moderate(minimize(guide, free, newton(), max_steps=25, tolerance=1e-3).x, start)
        basis = whitening(jax.hessian(guide)(near) + 1e-3 * jnp.eye(len(near)))
        move, _, status = minimize(
            lambda u: objective(near + basis @ u), 0 * near, max_steps=max_steps, tolerance=1e-7
        )
        free = near + basis @ move
    found = conclude(with_beta(unpack(free)), status, domains)
    if "decay" in start:  # without any ARCH effect, the decay has nothing to act on
        idle = [found.boundary[name].all() for name in ("rho", "delta") if name in start]
        found.boundary["decay"] |= jnp.all(jnp.array(idle))
    return found


@jax.jit
def sensitivity(params: Params, stats: Stats) -> tuple[Array, ...]:
    """The log-likelihood, the information, xi, h, and the slopes [N, p] of the mean and of ln h."""
    order = [name for name, _ in stats.shapes]
    value, information, _ = curvature(lambda p: density(p, stats)[None], params, order)
    flat, unravel = ravel_pytree([params[name] for name in order])
    (xi, h), slope = jax.linearize(lambda v: components(dict(zip(order, unravel(v))), stats), flat)
    dxi, dh = jax.lax.map(slope, jnp.eye(len(flat)))
    mean, spread = (-dxi / jnp.sqrt(h)[None]), dh / h[None]
    return value, information, xi, h, mean.reshape(len(flat), -1).T, spread.reshape(len(flat), -1).T
