"""The variance recursion and its likelihood.

An asset's variance is a slow `level` times a `fast` part of mean one. With e = y^2 / level, and f
equal to e after a fall and zero otherwise, the next period has

    fast - 1 = alpha (e - 1) + gamma (f - 1/2) + beta (fast - 1)
               + sum over W of W (delta (e - 1) + delta_fall (f - 1/2))
    level = mu scale + kappa y^2 / fast + (1 - kappa - mu) level

In the level, y^2 is the `bounded_square`. Otherwise one large return would raise both parts in
proportion to its square, and the variance in proportion to its fourth power.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params, Scalar, static
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.padding import bucket, pad
from jaxspat.spillover.lags import Lag, make_lag
from jaxspat.weights import compiled

Errors: TypeAlias = Literal["normal", "t"]

ERRORS = ("normal", "t")
FAST = ("alpha", "gamma", "delta", "delta_fall", "beta")
SPILLOVERS = ("delta", "delta_fall")
SLOW = ("kappa", "mu")
_ORDINARY = 4.0  # standard deviations, up to which a return counts in full toward the level


class State(NamedTuple):
    """The two parts of each asset's variance, [..., n]."""

    fast: Array
    level: Array

    @property
    def variance(self) -> Array:
        """Their product."""
        return self.fast * self.level


class News(NamedTuple):
    """One period's returns, or with a leading axis those of many."""

    y: Array  # [n] zero where absent
    present: Array  # [n] one or zero
    boost: Array  # [k, n] restores each row's sum in W, given the neighbours that are present


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stats:
    """Returns over their scales, padded with absent periods and assets."""

    news: News
    log_scale: Array  # [n] of the variances
    lags: tuple[Lag, ...]
    row_sums: Array  # [k, n]
    errors: Errors = static()
    scalar: bool = static()  # whether one bare matrix was given

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in order."""
        return (*FAST, *SLOW, "nu") if self.errors == "t" else (*FAST, *SLOW)


def read_news(y: Array, lags: Sequence[Lag]) -> News:
    """The news in returns [T, n] that are NaN where absent. NumPy arrays compile nothing."""
    xp = np if isinstance(y, np.ndarray) else jnp
    present = xp.isfinite(y).astype(y.dtype)
    whole = xp.stack([lag(xp.ones(y.shape[1], y.dtype)) for lag in lags])
    seen = xp.stack([lag(present) for lag in lags], axis=1)
    boost = whole / xp.where(seen > 0, seen, xp.inf)
    return News(xp.where(present > 0, y, 0), present, boost)


def full_news(y: Array, matrices: int) -> News:
    """The news in one period's returns [..., n], none of which is absent."""
    return News(y, present=np.ones((), y.dtype), boost=np.ones(matrices, y.dtype))


def mean_squares(y: Array) -> Array:
    """Each asset's scale: the mean of its squared returns, or one if none of them moves."""
    xp = np if isinstance(y, np.ndarray) else jnp
    total = xp.nansum(y**2, axis=0)
    return xp.where(total > 0, total / xp.maximum(xp.isfinite(y).sum(axis=0), 1), 1)


def prepare(
    y: Array, weights: object, *, errors: Errors = "normal", periods: int | None = None
) -> Stats:
    """Scale and pad the returns for `loglik` and `estimate`.

    Parameters
    ----------
    y : array
        Returns [T, n], with NaN where an asset has none. They may be traced.
    weights : Weights, or a dict or sequence of them
        In the order of the columns.
    errors : {"normal", "t"}
        The law of the standardised returns.
    periods : int, optional
        Pad as if there were this many periods, so that samples of any length share compiled code.

    Returns
    -------
    Stats
    """
    check_choice("errors", errors, ERRORS)
    y = y.astype(float) if isinstance(y, jax.Array) else np.asarray(y, float)
    matrices = compiled.as_tuple(weights)
    if y.ndim != 2 or {w.n for w in matrices} != {y.shape[1]}:
        raise InputError(f"y of shape {y.shape} must have a column for each unit of the weights.")
    xp = np if isinstance(y, np.ndarray) else jnp
    periods = bucket(max(len(y), periods or 0), 256, steps=4)
    units = bucket(y.shape[1], steps=8)
    scale = mean_squares(y)
    news = read_news(y / scale**0.5, [make_lag(w) for w in matrices])
    return Stats(
        news=News(
            y=pad(news.y, periods, units),
            present=pad(news.present, periods, units),
            boost=pad(news.boost, periods, None, units),
        ),
        log_scale=pad(xp.log(scale), units),
        lags=tuple(make_lag(w, units) for w in matrices),
        row_sums=pad(np.stack([w.to_sparse().sum(axis=1) for w in matrices]), None, units),
        errors=errors,
        scalar=not compiled.axis(weights),
    )


def persistence(params: Params, row_sums: Array) -> Array:
    """How much of a shock to all fast parts is left a period later, at most. It is below one."""
    reach = (params["delta"] + params["delta_fall"] / 2).reshape(-1) @ row_sums
    return params["alpha"] + params["gamma"] / 2 + params["beta"] + reach.max()


def bounded_square(y: Array, variance: Array) -> Array:
    """y^2 for an ordinary return. For a larger one it levels off, at twice the largest such square.

    Its slope is continuous, so the likelihood has no kink.
    """
    xp = np if isinstance(variance, np.ndarray) else jnp
    limit = _ORDINARY**2 * variance
    share = limit / xp.maximum(y**2, limit)
    return y**2 * share * (2 - share)


def advance(params: Params, lags: Sequence[Lag], state: State, news: News, scale: Scalar) -> State:
    """The next period's state. An absent asset's own return counts as what was expected of it."""
    absent = 1 - news.present
    shock = news.y**2 / state.level
    move = shock - news.present
    fall = shock * (news.y < 0) - news.present / 2
    memory = params["beta"] + absent * (params["alpha"] + params["gamma"] / 2)
    fast = 1 + params["alpha"] * move + params["gamma"] * fall + memory * (state.fast - 1)
    delta = params["delta"].reshape(-1)
    delta_fall = params["delta_fall"].reshape(-1)
    for i, lag in enumerate(lags):
        fast = fast + news.boost[i] * lag(delta[i] * move + delta_fall[i] * fall)
    surprise = bounded_square(news.y, state.variance) / state.fast - news.present * state.level
    level = state.level + params["kappa"] * surprise + params["mu"] * (scale - state.level)
    return State(fast, level)


def variances(params: Params, stats: Stats) -> Array:
    """Each period's variance over the asset's scale, [T, n]. Both parts start at one."""

    def step(state: State, news: News) -> tuple[State, Array]:
        return advance(params, stats.lags, state, news, 1.0), state.variance

    ones = jnp.ones_like(stats.news.y[0])
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), State(ones, ones), stats.news)[1]


def log_density(y: Array, variance: Array, nu: Scalar | None) -> Array:
    """Of normal returns, or of Student's t with `nu` degrees of freedom and that variance."""
    xp = np if isinstance(variance, np.ndarray) else jnp
    squares = y**2 / variance
    if nu is None:
        return -(xp.log(2 * math.pi * variance) + squares) / 2
    gammaln = special.gammaln if xp is np else jax.scipy.special.gammaln
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - xp.log(math.pi * (nu - 2)) / 2
    return constant - (xp.log(variance) + (nu + 1) * xp.log1p(squares / (nu - 2))) / 2


def scaled_loglik(params: Params, stats: Stats) -> Array:
    """The log-likelihood of the returns over their scales."""
    density = log_density(stats.news.y, variances(params, stats), params.get("nu"))
    return (stats.news.present * density).sum()


def scale_term(stats: Stats) -> Array:
    """What the scales add to `scaled_loglik`."""
    return -(stats.news.present @ stats.log_scale).sum() / 2


@kernel()
def loglik(params: Params, stats: Stats) -> Array:
    """Sum the assets' log-likelihoods, each given the past of all.

    Parameters
    ----------
    params : dict of arrays
        `alpha`, `gamma`, `delta`, `delta_fall`, `beta`, `kappa`, `mu`, and `nu` for t errors.
    stats : Stats
        From `prepare`.

    Returns
    -------
    jax.Array
    """
    arrays: Params = {name: jnp.asarray(params[name]) for name in stats.names}
    return scaled_loglik(arrays, stats) + scale_term(stats)
