"""Drawing a spatial ARCH process, which exists only for innovations that are small enough."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.operators import Operator, combine, forward_solve, series_solve, spread_solve
from jaxspat.sparch.core import Links, from_past, links, smoothed
from jaxspat.weights import compiled

ATTEMPTS = 1000
_BURN_IN = 100


class Draw(NamedTuple):
    """A simulated field and its h. Both are NaN where no attempt gave one: see `exists`."""

    y: Array
    h: Array
    exists: Array


def _bound(params: Params, packed: Links, rho: Array, ones: Array) -> Array:
    """The paper's a = |A^2|_1 ^ (-1/4). Innovations within it always give a process."""

    def once(s: Array) -> Array:
        return smoothed(params, packed.garch, combine(rho, packed.arch, s))

    return jax.grad(lambda s: once(once(s)).sum())(ones).max() ** -0.25


@functools.partial(jax.jit, static_argnames=("periods", "truncated"))
def _draw(
    key: Array,
    params: Params,
    packed: Links,
    lag: tuple[Operator, ...],
    x: Array,
    order: Array,
    periods: int,
    truncated: bool,
) -> Draw:
    packed = packed.at(params)
    ones = jnp.ones(packed.arch[0].values.shape[-1])
    rho = jnp.atleast_1d(params.get("rho", jnp.zeros(len(packed.arch))))
    bound = _bound(params, packed, rho, ones) if truncated else None

    def period(past: list[Array], key: Array) -> tuple[list[Array], tuple[Array, Array]]:
        base = ones * params["alpha"] + from_past(params, packed.arch, past)

        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            fresh = jax.random.fold_in(key, state[0])
            e = (
                jax.random.normal(fresh, ones.shape)
                if bound is None
                else jax.random.truncated_normal(fresh, -bound, bound, ones.shape)
            )

            def spread(h: Array) -> Array:
                own = 0.0 if packed.garch is None else params["theta"] * packed.garch(h)
                return own + combine(rho, packed.arch, e**2 * h)

            if order is not None:
                return state[0] + 1, e, forward_solve(rho, packed.arch, order, e**2, base)
            return state[0] + 1, e, series_solve(spread, base)

        def failed(state: tuple[Array, Array, Array]) -> Array:
            return jnp.isnan(state[2][0]) & (state[0] < ATTEMPTS) & jnp.isfinite(base[0])

        _, e, h = jax.lax.while_loop(failed, attempt, (jnp.array(0), ones, ones * jnp.nan))
        return [e**2 * h, *past][: len(past)], (e * jnp.sqrt(h), h)

    past = [ones * params["alpha"]] * len(params.get("gamma", ()))
    keys = jax.random.split(key, periods + _BURN_IN * bool(past))
    y, h = (values[-periods:] for values in jax.lax.scan(period, past, keys)[1])
    if x is not None and x.shape[-1]:
        y = y + (x @ params["beta"]).reshape(y.shape)
    if lag:
        y = spread_solve(jnp.atleast_1d(params["lag"]), lag, y)
    return Draw(y, h, jnp.isfinite(y).all() & (h > 0).all())


def simulate(
    key: Array,
    params: Params,
    weights: Any,
    *,
    x: Array = None,
    lag: Any = None,
    garch: Any = None,
    periods: int | None = None,
    innovations: str = "gaussian",
) -> Draw:
    """Draw y [n], or [periods, n]. With `decay` among the parameters, the weights are distances.

    "gaussian" innovations are drawn again, up to 1,000 times, until the process exists. The
    paper's "truncated" ones always give a process, but QMLE does not recover its parameters.
    Outside `jit`, a process that does not exist raises an error; inside, check `Draw.exists`.
    """
    check_choice("innovations", innovations, ("gaussian", "truncated"))
    params = {name: jnp.asarray(value, float) for name, value in params.items()}
    if "gamma" in params:
        params["gamma"] = jnp.atleast_1d(params["gamma"])
    for name, matrix in (("theta", garch), ("lag", lag)):
        if (name in params) != (matrix is not None):
            raise InputError(
                f"params[{name!r}] and its weights go together. Give both, or neither."
            )
    means = tuple(map(compiled.operator, compiled.as_tuple(lag)))
    order = compiled.forward_order(compiled.as_tuple(weights)) if garch is None else None
    draw = _draw(
        key,
        params,
        links(weights, garch),
        means,
        x,
        order,
        periods or 1,
        innovations == "truncated",
    )
    if not isinstance(draw.exists, jax.core.Tracer) and not draw.exists:
        raise InputError(
            "No spatial ARCH process exists at these parameters. "
            + (
                f"In each of {ATTEMPTS:,} Gaussian draws, large innovations at neighbouring units"
                " fed on each other without bound, which grows likelier with rho and with the"
                " number of units. Lower rho, or pass innovations='truncated'."
                if innovations == "gaussian"
                else (
                    "Check that alpha is positive, and that theta, lag and the time lags are not"
                    " explosive."
                )
            )
        )
    return draw if periods else Draw(draw.y[0], draw.h[0], draw.exists)
