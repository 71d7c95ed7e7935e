"""Drawing a spatial ARCH process. A linear one exists only if the innovations are small."""

from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.checks import check_choice, check_unused
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Ints, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.operators import Operator, combine, forward_solve, series_solve, spread_solve
from jaxspat.sparch.core import from_past, smoothed
from jaxspat.sparch.stats import Links, Variance, check_variance, make_links
from jaxspat.weights import compiled

Innovations = Literal["gaussian", "truncated"]
ATTEMPTS = 1000
_BURN_IN = 100


class Draw(NamedTuple):
    """A simulated field and its h. Both are NaN where no attempt gave one: see `exists`."""

    y: Array
    h: Array
    exists: Array


class _Process(NamedTuple):
    params: Params
    links: Links
    lag: tuple[Operator, ...]
    x: Array | None
    order: Ints | None  # in which each unit comes after its neighbours, if there is one

    @property
    def rho(self) -> Array:
        return jnp.atleast_1d(self.params.get("rho", jnp.zeros(len(self.links.arch))))

    @property
    def ones(self) -> Array:
        return jnp.ones(self.links.arch[0].values.shape[-1])


def _bound(process: _Process) -> Array:
    """The paper's a = |A^2|_1 ^ (-1/4). Innovations within it always give a process."""
    arch, garch = process.links

    def once(s: Array) -> Array:
        return smoothed(process.params, garch, combine(process.rho, arch, s))

    return jax.grad(lambda s: once(once(s)).sum())(process.ones).max() ** -0.25


def _variance(process: _Process, e: Array, base: Array) -> Array:
    """Solve for h, given the innovations. It is NaN where they feed on each other without bound."""
    arch, garch = process.links
    if process.order is not None:
        return forward_solve(process.rho, arch, process.order, e**2, base)

    def spread(h: Array) -> Array:
        shocks = combine(process.rho, arch, e**2 * h)
        return shocks if garch is None else shocks + process.params["theta"] * garch(h)

    return series_solve(spread, base)


def _field(key: Array, process: _Process, base: Array, bound: Array | None) -> tuple[Array, Array]:
    """One period's e and h, drawn again until the process exists."""

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        fresh = jax.random.fold_in(key, state[0])
        if bound is None:
            e = jax.random.normal(fresh, base.shape)
        else:
            e = jax.random.truncated_normal(fresh, -bound, bound, base.shape)
        return state[0] + 1, e, _variance(process, e, base)

    def failed(state: tuple[Array, Array, Array]) -> Array:
        count, _, h = state
        return jnp.isnan(h[0]) & (count < ATTEMPTS) & jnp.isfinite(base[0])

    first: tuple[Array, Array, Array] = jnp.array(0), base, base * jnp.nan
    return jax.lax.while_loop(failed, attempt, first)[1:]


def _linear(key: Array, process: _Process, periods: int, truncated: bool) -> tuple[Array, Array]:
    """e and h [periods, n]."""
    params = process.params
    bound = _bound(process) if truncated else None
    level = process.ones * params["alpha"]

    def period(past: list[Array], key: Array) -> tuple[list[Array], tuple[Array, Array]]:
        e, h = _field(key, process, level + from_past(params, process.links.arch, past), bound)
        return [e**2 * h, *past][: len(past)], (e, h)

    past = [level] * len(params.get("gamma", ()))
    keys = jax.random.split(key, periods + _BURN_IN if past else periods)
    e, h = jax.lax.scan(period, past, keys)[1]
    return e[-periods:], h[-periods:]


def _in_logs(key: Array, process: _Process, periods: int) -> tuple[Array, Array]:
    """e and h [periods, n]."""
    e = jax.random.normal(key, (periods, len(process.ones)))
    shocks = combine(process.rho, process.links.arch, jnp.log(e**2))
    return e, jnp.exp(process.params["alpha"] + shocks)


@kernel("periods", "innovations", "variance")
def _draw(
    key: Array, process: _Process, periods: int | None, innovations: Innovations, variance: Variance
) -> Draw:
    params = process.params
    process = process._replace(links=process.links.at(params))
    if variance == "log":
        e, h = _in_logs(key, process, periods or 1)
    else:
        e, h = _linear(key, process, periods or 1, innovations == "truncated")
    y = e * jnp.sqrt(h)
    if process.x is not None and process.x.shape[-1]:
        y = y + (process.x @ params["beta"]).reshape(y.shape)
    if process.lag:
        y = spread_solve(jnp.atleast_1d(params["lag"]), process.lag, y)
    exists = jnp.isfinite(y).all() & (h > 0).all()
    return Draw(y, h, exists) if periods else Draw(y[0], h[0], exists)


def _as_array(value: Array) -> Array:
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return jnp.asarray(value, float) if traced else np.asarray(value, float)


def _no_process(innovations: Innovations, variance: Variance) -> InputError:
    if variance == "log":
        cause = "Check that they are finite, and that lag is not explosive."
    elif innovations == "truncated":
        cause = (
            "Check that alpha is positive, and that theta, lag and the time lags are not explosive."
        )
    else:
        cause = (
            f"In each of {ATTEMPTS:,} Gaussian draws, large innovations at neighbouring units fed"
            " on each other without bound, which grows likelier with rho and with the number of"
            " units. Lower rho, pass innovations='truncated', or use variance='log'."
        )
    return InputError(f"No spatial ARCH process exists at these parameters. {cause}")


def simulate(
    key: Array,
    params: Params,
    weights: object,
    *,
    x: Array | None = None,
    lag: object = None,
    garch: object = None,
    periods: int | None = None,
    innovations: Innovations = "gaussian",
    variance: Variance = "linear",
) -> Draw:
    """Draw a field. Outside `jit`, a process that does not exist raises an error.

    Parameters
    ----------
    key : jax.Array
        Of the random numbers.
    params : dict of arrays
        Like a fit's `estimates`. With `decay` among them, the weights are distances.
    weights, x, lag, garch, variance
        As for `prepare`.
    periods : int, optional
        With it, y is [periods, n], and without it [n].
    innovations : {"gaussian", "truncated"}
        Gaussian ones are drawn again, up to 1,000 times, until a linear process exists. The paper's
        truncated ones always give a process, but the estimator does not recover its parameters.

    Returns
    -------
    Draw
        With `y`, `h`, and `exists`, which is to be checked under `jit`.
    """
    check_choice("innovations", innovations, get_args(Innovations))
    check_variance(
        variance, garch=garch is not None, decay="decay" in params, time_lags="gamma" in params
    )
    truncated_logs = variance == "log" and innovations == "truncated"
    check_unused("innovations='truncated'", truncated_logs, "to variance='linear'")
    params = {name: _as_array(value) for name, value in params.items()}
    if "gamma" in params:
        params["gamma"] = params["gamma"].reshape(-1)
    for name, matrix in (("theta", garch), ("lag", lag)):
        if (name in params) != (matrix is not None):
            raise InputError(
                f"params[{name!r}] and its weights go together. Give both, or neither."
            )
    process = _Process(
        params=params,
        links=make_links(weights, garch),
        lag=tuple(map(compiled.operator, compiled.as_tuple(lag))),
        x=x,
        order=compiled.forward_order(compiled.as_tuple(weights)) if garch is None else None,
    )
    draw = _draw(key, process, periods, innovations, variance)
    if not isinstance(draw.exists, jax.core.Tracer) and not draw.exists:
        raise _no_process(innovations, variance)
    return draw
