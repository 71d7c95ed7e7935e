"""The data and the weights of spatial ARCH, in the form that its likelihood takes."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Floats, Params, Scalar, static
from jaxspat.numerics.banded import Band, lag_logdet
from jaxspat.numerics.domains import Ball, Interval
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.operators import Operator
from jaxspat.numerics.padding import bucket, pad
from jaxspat.weights import compiled
from jaxspat.weights.core import Weights

Variance = Literal["linear", "log"]
ARCH_TERMS = ("rho", "gamma", "delta", "theta", "decay")
_LEAST_DISTANCE = 0.03  # decay is a typical weight to the power 1 / distance, which can underflow
_LOG_REACH = 0.99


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


def make_links(weights: object, garch: object) -> Links:
    """Pack the weights of the variance equation."""
    arch = tuple(map(compiled.operator, compiled.as_tuple(weights)))
    return Links(arch, None if garch is None else compiled.operator(compiled.as_weights(garch)))


class Filter(NamedTuple):
    """I - sum c_k W_k, and the valid values of c."""

    determinant: LogDet | Band | None  # of one matrix, of several, or of several triangular ones
    valid: Interval | Ball

    def size(self, coefficients: Array) -> Array:
        """A norm of the coefficients [k]. Below one, they are valid."""
        if isinstance(self.valid, Ball):
            return self.valid.size(coefficients)
        return abs(coefficients[0]) / self.valid.high

    def logdet(self, coefficients: Array, rough: bool = False) -> Scalar:
        """The log-determinant, or with `rough` a likeness of it that needs no elimination."""
        vector = jnp.atleast_1d(coefficients)
        if isinstance(self.determinant, LogDet):
            return self.determinant(vector[0])
        if rough and self.determinant is not None:
            # The root stands in for the higher terms, and keeps the optimum off the boundary.
            first = self.determinant.rough_logdet(vector @ self.determinant.values)
            return first / jnp.sqrt(1 - self.size(vector) ** 2)
        return lag_logdet(self.determinant, vector)


def _lag_filter(matrices: tuple[Weights, ...]) -> Filter:
    if len(matrices) > 1:
        return Filter(compiled.band(matrices), compiled.region(matrices))
    single = compiled.logdet(matrices[0])
    return Filter(single, Interval(single.low, single.high))


def _log_filter(matrices: tuple[Weights, ...]) -> Filter:
    """Its inverse is a power series, so rho stops short of where that converges slowly."""
    determinant, valid = _lag_filter(matrices)
    if isinstance(valid, Ball):
        return Filter(determinant, valid._replace(norms=valid.norms / _LOG_REACH))
    return Filter(determinant, Interval(-_LOG_REACH * valid.high, _LOG_REACH * valid.high))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stats:
    """The data, and the one-off work on the weights. `shapes` says which terms the model has."""

    x: Array  # [T, n, p]
    lagged: Array  # [1 + l, T, n] y and its spatial lags
    sources: Array | None  # [k, T, n] W_k y^2, where no parameter changes it
    used: Array  # [T - time_lags] false for a period of padding
    idle: Array  # [p] true for a column of padding
    links: Links
    band: Band | None  # for the Jacobian of a linear variance, unless that is one
    garch_logdet: LogDet | None
    lag_filter: Filter | None
    log_filter: Filter | None  # of I + rho W, if the variance is in logs
    blur: Scalar  # the variance of the error in y, if y holds the residuals of a first step
    reach: Array  # [k] a typical row sum of each W
    distance: Scalar  # a typical distance to the nearest neighbour
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()
    time_lags: int = static()

    @property
    def costly(self) -> bool:
        """Whether the likelihood takes an elimination that its rough likeness spares."""
        lags = self.lag_filter is not None and isinstance(self.lag_filter.determinant, Band)
        return lags or self.band is not None

    @property
    def two_steps(self) -> bool:
        """Whether the mean is estimated first, and the variance from its residuals."""
        return self.log_filter is not None and (self.lag_filter is not None or self.idle.size > 0)

    def _without(self, names: Collection[str]) -> "Stats":
        shapes = tuple(entry for entry in self.shapes if entry[0] not in names)
        return dataclasses.replace(self, shapes=shapes)

    def with_regressors(self, x: Array, idle: Array) -> "Stats":
        """The same model on other regressors, of which the `idle` ones are padding."""
        shapes = dict(self.shapes) | {"beta": idle.shape}
        return dataclasses.replace(self, x=x, idle=idle, shapes=tuple(shapes.items()))

    def without_arch(self) -> "Stats":
        """The same sample, for the model with a constant variance."""
        plain = self._without(ARCH_TERMS)
        return dataclasses.replace(plain, band=None, garch_logdet=None, log_filter=None)

    def without_lag(self) -> "Stats":
        """The same sample, for the model with no spatial lag in its mean."""
        plain = self._without(["lag"])
        return dataclasses.replace(plain, lagged=self.lagged[:1], lag_filter=None)

    def without_mean(self, residuals: Array) -> "Stats":
        """The model of the variance alone, for these residuals [T, n]."""
        plain = self.without_lag().with_regressors(self.x[..., :0], self.idle[:0])
        count = (~self.idle).sum() + len(self.lagged) - 1
        size = self.used.sum() * residuals.shape[1]
        blur = count / size * (residuals**2).sum() / size
        return dataclasses.replace(plain, lagged=residuals[None], blur=blur)

    def padded(self, columns: bool = True) -> "Stats":
        """The sample in one of a few sizes, so that a little more data compiles nothing.

        With `columns`, the regressors are padded too, and beta gains entries that are zero.
        """
        periods = len(self.x)
        periods = 1 if periods == 1 else bucket(periods, steps=4)
        count = len(self.idle)
        count = bucket(count, steps=2) if count and columns else count
        longer = dataclasses.replace(
            self,
            lagged=pad(self.lagged, None, periods),
            sources=None if self.sources is None else pad(self.sources, None, periods),
            used=pad(self.used, periods - self.time_lags),
        )
        x = pad(self.x, periods, None, count)
        return longer.with_regressors(x, pad(self.idle, count, fill=True))


@functools.lru_cache(8)
def _scales(matrices: tuple[Weights, ...], decay: bool) -> tuple[Floats, float]:
    """`Stats.reach` and `Stats.distance`."""
    parts = [w.to_sparse() for w in matrices]
    distance = 1.0
    if decay:
        whole = sum(parts[1:], parts[0])
        distance = float(np.median(np.minimum.reduceat(whole.data, np.unique(whole.indptr)[:-1])))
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


def _spatial_lags(values: Array, matrices: tuple[Weights, ...]) -> Array:
    """The values [T, n], and then W_k times them. Concrete values compile nothing."""
    if isinstance(values, np.ndarray):
        return np.stack([values, *(values @ w.to_sparse().T for w in matrices)])
    return jnp.stack([values, *(compiled.operator(w)(values) for w in matrices)])


def check_variance(variance: Variance, *, garch: bool, decay: bool, time_lags: bool) -> None:
    """Refuse the terms that a variance in logs does not have."""
    check_choice("variance", variance, get_args(Variance))
    remedies = {
        "garch": (garch, "Leave it out"),
        "decay": (decay, "Pass weights that fall with distance"),
        "time_lags": (time_lags, "Pass time_lags=0 for periods that are independent"),
    }
    for name, (given, remedy) in remedies.items():
        if given and variance == "log":
            raise InputError(
                f"{name} does not combine with variance='log'. {remedy}, or use variance='linear'."
            )


def prepare(
    y: Array,
    weights: object,
    *,
    x: Array | None = None,
    lag: object = None,
    garch: object = None,
    decay: bool = False,
    time_lags: int = 0,
    simultaneous: bool = True,
    variance: Variance = "linear",
) -> Stats:
    """Arrange a sample for `loglik` and `estimate`.

    Parameters
    ----------
    y : array, [n] or [T, n]
        The outcome. All weights follow the order of its units.
    weights : Weights, or a dict or sequence of them
        Of the variance.
    x : array, [n, p] or [T, n, p], optional
        The regressors, with a column of ones for an intercept.
    lag, garch, decay, time_lags, simultaneous, variance
        As for `SpatialARCH`.

    Returns
    -------
    Stats
        A pytree.
    """
    check_variance(variance, garch=garch is not None, decay=decay, time_lags=time_lags > 0)
    if not (simultaneous or time_lags):
        raise InputError("simultaneous=False leaves no ARCH term without time_lags. Leave it out.")
    y, x = jax.device_get((y, x))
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
    linear = variance == "linear"
    fixed = linear and not (means or decay or x.shape[-1])
    reach, distance = _scales(arch, decay)
    return Stats(
        x=x,
        lagged=_spatial_lags(y, means),
        sources=_spatial_lags(y**2, arch)[1:] if fixed else None,
        used=np.ones(max(len(y) - time_lags, 0), bool),
        idle=np.zeros(x.shape[-1], bool),
        links=make_links(weights, garch),
        band=compiled.band(arch + smooth) if simultaneous and linear else None,
        garch_logdet=compiled.logdet(smooth[0]) if smooth else None,
        lag_filter=_lag_filter(means) if means else None,
        log_filter=None if linear else _log_filter(arch),
        blur=np.float64(0),
        reach=reach,
        distance=distance,
        shapes=tuple((name, shape) for name, (shape, has) in present.items() if has),
        time_lags=time_lags,
    )
