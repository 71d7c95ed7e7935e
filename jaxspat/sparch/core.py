"""The likelihood of spatial ARCH, in all its variants.

xi_t = y_t - sum_l lag_l B_l y_t - X_t beta = sqrt(h_t) e_t, and with s = xi^2,
h_t = alpha + sum_k rho_k W_k s_t + theta G h_t + sum_j (gamma_j + sum_k delta_jk W_k) s_{t-j}.
"""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params, shaped, static
from jaxspat.numerics.banded import Band, lag_logdet
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.operators import Operator, combine, series_solve
from jaxspat.weights import compiled
from jaxspat.weights.core import Weights

ARCH_TERMS = ("rho", "gamma", "delta", "theta", "decay")
_LEAST_DISTANCE = 0.03  # decay is a typical weight to the power 1 / distance, which can underflow


class Links(NamedTuple):
    """The weights of the variance equation. With a decay, `arch` holds distances."""

    arch: tuple[Operator, ...]
    garch: Operator | None

    def at(self, params: Params) -> "Links":
        """The weights at this rate of decay, if there is one."""
        if "decay" not in params:
            return self
        rate = jnp.log(params["decay"])
        return self._replace(arch=tuple(op.map(lambda d: jnp.exp(rate * d)) for op in self.arch))


def links(weights: Any, garch: Any) -> Links:
    """Pack the weights of the variance equation."""
    arch = tuple(map(compiled.operator, compiled.as_tuple(weights)))
    return Links(arch, None if garch is None else compiled.operator(compiled.as_weights(garch)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stats:
    """The data, and the one-off work on the weights. `shapes` says which terms the model has."""

    x: Array  # [T, n, p]
    lagged: Array  # [1 + l, T, n] y and its spatial lags
    sources: Array | None  # [k, T, n] W_k y^2, where no parameter changes it
    links: Links
    band: Band | None
    garch_logdet: LogDet | None
    lag_det: LogDet | Band | None
    lag_norms: Array
    reach: Array  # [k] a typical row sum of each W
    distance: Array  # a typical distance to the nearest neighbour
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()
    time_lags: int = static()

    def without(self, names: Iterable[str]) -> "Stats":
        """The same sample, for the model in which these terms are zero."""
        return dataclasses.replace(self, shapes=tuple(s for s in self.shapes if s[0] not in names))


@functools.lru_cache(8)
def _scales(matrices: tuple[Weights, ...], decay: bool) -> tuple[Array, float]:
    parts, distance = [w.to_sparse() for w in matrices], 1.0
    if decay:
        whole = sum(parts[1:], parts[0])
        distance = np.median(np.minimum.reduceat(whole.data, np.unique(whole.indptr)[:-1]))
        if distance < _LEAST_DISTANCE:
            raise InputError(
                f"Neighbours are typically {distance:.2g} apart, so the decay for a distance of 1"
                " is too small to compute. Multiply the coordinates and the threshold by"
                f" {10 ** np.ceil(-np.log10(distance)):,.0f}."
            )
        for part in parts:
            part.data = np.exp(-part.data / distance)
    sums = [part.sum(axis=1) for part in parts]
    return np.array([s[s > 0].mean() for s in sums]), distance


@functools.partial(jax.jit, static_argnames="fixed")
def _lags(
    y: Array, lag: tuple[Operator, ...], arch: tuple[Operator, ...], fixed: bool
) -> tuple[Array, Array]:
    sources = jnp.stack([op(y**2) for op in arch]) if fixed else None
    return jnp.stack([y, *(op(y) for op in lag)]), sources


def prepare(
    y: Array,
    weights: Any,
    *,
    x: Array = None,
    lag: Any = None,
    garch: Any = None,
    decay: bool = False,
    time_lags: int = 0,
    simultaneous: bool = True,
) -> Stats:
    """The statistics of y [n] or [T, n], with regressors x [n, p] or [T, n, p].

    The other arguments are those of `SpatialARCH`. Weights follow the order of the units in y.
    """
    y = y.reshape(-1, y.shape[-1])
    x = np.zeros((*y.shape, 0)) if x is None else x.reshape(*y.shape, x.shape[-1])
    arch, means, smooth = (compiled.as_tuple(w) for w in (weights, lag, garch))
    if any(w.n != y.shape[1] for w in (*arch, *means, *smooth)):
        raise InputError(f"y has {y.shape[1]} units on its last axis, and the weights must too.")
    present = {
        "alpha": ((), True),
        "rho": (compiled.axis(weights), simultaneous),
        "theta": ((), bool(smooth)),
        "decay": ((), decay),
        "gamma": ((time_lags,), time_lags > 0),
        "delta": ((time_lags, *compiled.axis(weights)), time_lags > 0),
        "lag": (compiled.axis(lag), bool(means)),
        "beta": ((x.shape[-1],), True),
    }
    packed, fixed = links(weights, garch), not (means or decay or x.shape[-1])
    lagged, sources = _lags(y, tuple(map(compiled.operator, means)), packed.arch, fixed)
    band = compiled.band(arch + smooth) if simultaneous else None
    return Stats(
        x,
        lagged,
        sources,
        packed,
        band,
        compiled.logdet(smooth[0]) if smooth else None,
        compiled.logdet(means[0]) if len(means) == 1 else compiled.band(means),
        np.array(compiled.norms(means) if len(means) > 1 else ()),
        *_scales(arch, decay),
        tuple((name, shape) for name, (shape, used) in present.items() if used),
        time_lags,
    )


def from_past(params: Params, arch: tuple[Operator, ...], past: list[Array]) -> Array:
    """The part of h that comes from earlier squares. past[j] lies j + 1 periods back."""
    if "gamma" not in params:
        return 0.0
    delta = params["delta"].reshape(len(past), -1)
    return sum(params["gamma"][j] * s + combine(delta[j], arch, s) for j, s in enumerate(past))


def smoothed(params: Params, garch: Operator | None, source: Array) -> Array:
    """Solve h = source + theta G h."""
    if garch is None or "theta" not in params:
        return source
    return series_solve(lambda h: params["theta"] * garch(h), source)


def components(params: Params, stats: Stats) -> tuple[Array, Array]:
    """xi and h [T - time_lags, n]."""
    xi, p = stats.lagged[0], stats.time_lags
    if "lag" in params:
        xi = xi - jnp.tensordot(jnp.atleast_1d(params["lag"]), stats.lagged[1:], 1)
    if stats.x.shape[-1]:
        xi = xi - stats.x @ params["beta"]
    squares, (arch, garch) = xi**2, stats.links.at(params)
    past = [squares[p - j : len(xi) - j] for j in range(1, p + 1)]
    h = jnp.broadcast_to(params["alpha"] + from_past(params, arch, past), xi[p:].shape)
    for k, rho in enumerate(jnp.atleast_1d(params.get("rho", jnp.zeros(0)))):
        h = h + rho * (arch[k](squares[p:]) if stats.sources is None else stats.sources[k, p:])
    return xi[p:], smoothed(params, garch, h)


def _variance_logdet(params: Params, ratio: Array, stats: Stats, rough: bool) -> Array:
    """ln det(M - A diag(xi^2 / h)) - ln det M, summed over the periods."""
    band, k = stats.band, len(stats.links.arch)
    if band is None or "rho" not in params:
        return 0.0
    values = band.values[:k]
    if "decay" in params:
        values = jnp.where(values > 0, jnp.exp(jnp.log(params["decay"]) * values), 0)
    arch, garch, base = jnp.atleast_1d(params["rho"]) @ values, 0.0, 0.0
    if stats.garch_logdet is not None:
        garch = params["theta"] * band.values[k]
        base = band.rough_logdet(garch) if rough else stats.garch_logdet(params["theta"])

    def period(ratio: Array) -> Array:
        entries = garch + arch * ratio[band.cols]
        return (band.rough_logdet(entries) if rough else band.logdet(entries)) - base

    return period(ratio[0]) if len(ratio) == 1 else jax.lax.map(jax.checkpoint(period), ratio).sum()


def _mean_logdet(params: Params, stats: Stats, rough: bool) -> Array:
    if "lag" not in params or stats.lag_det is None:
        return 0.0
    lag = jnp.atleast_1d(params["lag"])
    if isinstance(stats.lag_det, LogDet):
        return stats.lag_det(lag[0])
    if rough:  # the root stands in for the higher terms, and keeps lag off its boundary
        first = stats.lag_det.rough_logdet(lag @ stats.lag_det.values)
        return first / jnp.sqrt(1 - (lag @ stats.lag_norms) ** 2)
    return lag_logdet(stats.lag_det, lag)


def density(params: Params, stats: Stats, rough: bool = False) -> Array:
    """The log-likelihood, or with `rough` a cheap likeness of it that needs no elimination."""
    xi, h = components(params, stats)
    ratio = xi**2 / h
    jacobian = len(xi) * _mean_logdet(params, stats, rough) + _variance_logdet(
        params, ratio, stats, rough
    )
    return jacobian - 0.5 * (jnp.log(2 * jnp.pi * h) + ratio).sum()


@jax.jit
def loglik(params: Params, stats: Stats) -> Array:
    """The Gaussian log-likelihood with its exact Jacobian, given the first `time_lags` periods."""
    return density(shaped(params, dict(stats.shapes)), stats)
