"""Maximising the likelihood, and the derivatives that inference needs."""

import dataclasses
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.domains import EDGE, Freedom
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, Solution, minimize, whitening
from jaxspat.spillover import core
from jaxspat.spillover.core import FAST, SLOW, SPILLOVERS, Stats

# The likelihood often has two peaks: the part that hears the neighbours has the shorter memory at
# one, and the longer at the other. There is a start near each, in the order of FAST, SLOW and nu.
_STARTS = np.array(
    [
        [0.03, 0.05, 0.02, 0.08, 0.80, 0.01, 0.005, 8.0],
        [0.01, 0.01, 0.01, 0.06, 0.93, 0.05, 0.300, 8.0],
    ]
)
_HEAD = 512  # the periods whose information scales the optimiser's steps
_MARGIN = 2.0  # of the average asset's log-likelihood, by which the second peak must be higher
_SCOUTING_STEPS = 8
_TOLERANCE = 1e-7
_SCOUTING_TOLERANCE = 1e-2
_MOST = 1 - EDGE / 10  # of either part's persistence, which keeps every variance positive
_ZERO = EDGE**1.5
_RIDGE = 1e-3  # for the curvature along a free number that is zero, or that has no effect


class Sensitivity(NamedTuple):
    """The likelihood and its derivatives, in the order of `Stats.names`."""

    loglik: Array
    information: Array  # [p, p]
    scores: Array  # [T, p] summed over the assets
    z: Array  # [T, n] the returns over their volatility, or zero


def as_params(vector: Array, stats: Stats) -> Params:
    """A vector in the order of `Stats.names`, by name."""
    params = {}
    for name in stats.names:
        size = len(stats.lags) if name in SPILLOVERS else 1
        several = name in SPILLOVERS and not stats.scalar
        params[name] = vector[:size] if several else vector[0]
        vector = vector[size:]
    return params


def _join(params: Params, stats: Stats) -> Array:
    return jnp.concatenate([jnp.ravel(params[name]) for name in stats.names])


def _sizes(params: Params, stats: Stats) -> Params:
    """For each parameter of a part, the sum over that part which must stay below one."""
    fast = core.persistence(params, stats.row_sums)
    return dict.fromkeys(FAST, fast) | dict.fromkeys(SLOW, params["kappa"] + params["mu"])


def _units(stats: Stats) -> Params:
    """What makes each parameter free of the units of the weights."""
    reach = stats.row_sums.max(axis=1)
    reach = reach[0] if stats.scalar else reach
    return {name: reach if name in SPILLOVERS else jnp.ones(()) for name in (*FAST, *SLOW)}


def _constrain(free: Array, stats: Stats) -> Params:
    """Each part's sum is a squared sine, so that every edge of the range is an ordinary optimum."""
    roots = as_params(free, stats)
    squares = {name: roots[name] ** 2 / unit for name, unit in _units(stats).items()}
    params: Params = {}
    for name, size in _sizes(squares, stats).items():
        angle = jnp.sqrt(size + 1e-30)
        params[name] = _MOST * squares[name] * (jnp.sin(angle) / angle) ** 2
    if stats.errors == "t":
        params["nu"] = Freedom().constrain(roots["nu"])
    return params


def _free_start(start: Array, stats: Stats) -> Array:
    """The free numbers of a row of `_STARTS`, with the spillovers shared among the matrices."""
    units = _units(stats)
    params = {
        name: value / unit / (len(stats.lags) if name in SPILLOVERS else 1)
        for (name, unit), value in zip(units.items(), start)
    }
    roots: Params = {
        name: jnp.sqrt(params[name] * units[name] / size) * jnp.arcsin(jnp.sqrt(size))
        for name, size in _sizes(params, stats).items()
    }
    roots["nu"] = Freedom().release(start[-1])
    return _join(roots, stats)


def _boundary(params: Params, stats: Stats) -> Params:
    """Estimates on an edge. A memory that no news feeds has no effect, and counts as one."""
    zero = {name: params[name] * unit < _ZERO for name, unit in _units(stats).items()}
    edge = {name: zero[name] | (size > 1 - EDGE) for name, size in _sizes(params, stats).items()}
    no_news = zero["alpha"] & zero["gamma"] & zero["delta"].all() & zero["delta_fall"].all()
    edge["beta"] = edge["beta"] | no_news
    edge["mu"] = edge["mu"] | zero["kappa"]
    if stats.errors == "t":
        edge["nu"] = Freedom().on_edge(params["nu"])
    return edge


@kernel()
def sensitivity(params: Params, stats: Stats) -> Sensitivity:
    """The scores and the expected information, from one pass of forward derivatives."""
    present = stats.news.present
    vector = _join(params, stats)
    variance, slope = jax.linearize(lambda v: core.variances(as_params(v, stats), stats), vector)
    eye = jnp.eye(len(vector), dtype=vector.dtype)
    slopes = jax.vmap(slope)(eye) / variance * present  # of the log variance, [p, T, n]
    nu = params.get("nu")

    def total(shift: Array, extra: Array) -> Array:
        freedom = None if nu is None else nu + extra
        return (present * core.log_density(stats.news.y, variance * (1 + shift), freedom)).sum()

    zeros = jnp.zeros_like(variance)
    loglik, (by_variance, by_nu) = jax.value_and_grad(total, (0, 1))(zeros, zeros)
    scores = (slopes * by_variance).sum(axis=2).T
    flat = slopes.reshape(len(vector), -1)
    loglik += core.scale_term(stats)
    z = stats.news.y / jnp.sqrt(variance)
    if nu is None:
        return Sensitivity(loglik, information=flat @ flat.T / 2, scores=scores, z=z)
    # Student's t has this information on its log squared scale, ln(variance (nu - 2) / nu), and nu.
    on_scale = nu / (2 * (nu + 3))
    across = -1 / ((nu + 1) * (nu + 3))
    trigamma = jax.scipy.special.polygamma(1, jnp.stack([nu, nu + 1]) / 2)
    on_nu = (trigamma[0] - trigamma[1]) / 4 - (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
    flat = flat.at[-1].set(present.ravel() * 2 / (nu * (nu - 2)))
    mixed = across * jnp.outer(flat.sum(axis=1), eye[-1])
    information = on_scale * flat @ flat.T + mixed + mixed.T
    return Sensitivity(
        loglik=loglik,
        information=information.at[-1, -1].add(on_nu * present.sum()),
        scores=scores.at[:, -1].set(by_nu.sum(axis=1)),
        z=z,
    )


def _mean_periods(stats: Stats) -> Array:
    counts = stats.news.present.sum(axis=0)
    return counts.sum() / (counts > 0).sum()


def mu_bias(params: Params, stats: Stats) -> Array:
    """How far `mu` is overestimated because the scales come from the same returns.

    The level behaves as an ARMA(1, 1), and this is the bias that an estimated mean gives such a
    series. As in a dynamic panel, more assets do not shrink it.
    """
    kappa = params["kappa"] + _ZERO
    mu = params["mu"]
    return (2 - mu) * (1 - (1 - mu) * (1 - mu - kappa)) / (kappa * _mean_periods(stats))


@kernel("optimizer")
def estimate(
    stats: Stats,
    *,
    spillovers: bool = True,
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Estimate:
    """Maximise `loglik`: take a few steps from each of two starts, and finish from the better.

    The first start has a slow level. The second wins only by more than chance would give it.

    Parameters
    ----------
    stats : Stats
        From `prepare`.
    spillovers : bool
        If False, `delta` and `delta_fall` are held at zero.
    optimizer : optax.GradientTransformation, optional
        The default is L-BFGS.
    max_steps : int
        The most evaluations of the likelihood, from the better start on.

    Returns
    -------
    Estimate
        With `params`, `status`, `converged` and `boundary`.
    """
    count = stats.news.present.sum()
    periods = _mean_periods(stats)
    head = dataclasses.replace(stats, news=jax.tree.map(lambda x: x[:_HEAD], stats.news))
    starts = jax.vmap(_free_start, (0, None))(jnp.asarray(_STARTS, count.dtype), stats)

    def params_at(free: Array) -> Params:
        roots = as_params(free, stats)
        roots |= {name: roots[name] * spillovers for name in SPILLOVERS}
        return _constrain(_join(roots, stats), stats)

    def climb(best: Solution, stage: tuple[Array, Array]) -> tuple[Solution, None]:
        start, scouting = stage
        origin = jnp.where(scouting, start, best.x)
        chain = jax.jacfwd(lambda free: _join(params_at(free), stats))(origin)
        information = sensitivity(params_at(origin), head).information / head.news.present.sum()
        basis = whitening(chain.T @ information @ chain + _RIDGE * jnp.eye(len(origin)))
        slack = jnp.where(scouting, _SCOUTING_TOLERANCE / _TOLERANCE, 1)
        found = minimize(
            lambda x: jnp.divide(core.scaled_loglik(params_at(origin + basis @ x), stats), -count),
            jnp.zeros_like(origin),
            optimizer,
            max_steps=cast(int, jnp.where(scouting, _SCOUTING_STEPS, max_steps)),
            gap=lambda _, grad: jnp.abs(grad).max() / slack,
            tolerance=_TOLERANCE,
        )
        found = Solution(origin + basis @ found.x, found.value, found.status.astype(jnp.int32))
        keep = scouting & ~(found.value + _MARGIN / periods < best.value)
        return jax.tree.map(lambda old, new: jnp.where(keep, old, new), best, found), None

    # One loop over the three climbs compiles the likelihood once.
    none = Solution(starts[0], jnp.full_like(count, jnp.inf), jnp.int32(0))
    stages = starts[np.array([0, 1, 0])], np.array([True, True, False])
    best = jax.lax.scan(climb, none, stages)[0]
    params = params_at(best.x)
    return Estimate(params, best.status, _boundary(params, stats))
