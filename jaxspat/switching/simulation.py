"""Drawing the switching process, and its volatility given the past."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.operators import Operator, regime_solver
from jaxspat.switching import core, laws
from jaxspat.weights import compiled

_BURN_IN = 100
_COLUMNS = 128  # of (I - rho W)^-1 that are held at one time


class Draw(NamedTuple):
    """Simulated returns [T, n] and regimes [T]."""

    y: Array
    states: Array


class Shocks(NamedTuple):
    """Past values of ln e^2 [S, T, n] under each regime, and each period's weight [S, T]."""

    values: Array
    shares: Array


def known_part(regimes: Params, operator: Operator, states: Array, before: Array) -> Array:
    """gamma z + delta W z + mu, for each row of last period's z [B, n] and its state."""
    gamma, delta, mu = (
        regimes[name][states].reshape(len(states), -1) for name in core.SWITCHING[1:]
    )
    return gamma * before + delta * operator(before) + mu


@jax.jit(static_argnames="periods")
def _draw(key: Array, regimes: Params, operator: Operator, periods: int) -> Draw:
    chain, noise = jax.random.split(key)
    transition, solve = regimes["transition"], regime_solver(regimes["rho"], operator)

    def move(probabilities: Array, uniform: Array) -> tuple[Array, Array]:
        state = markov.draw_states(uniform, probabilities)
        return transition[state], state

    def step(z: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        state = period[0][None]
        z = solve(state, known_part(regimes, operator, state, z) + period[1][None])
        return z, z[0]

    uniforms = jax.random.uniform(chain, (periods + _BURN_IN,))
    states = jax.lax.scan(move, markov.stationary(transition), uniforms)[1]
    u, signs = laws.draw(noise, regimes, states, operator.values.shape[-1])
    z = jax.lax.scan(step, jnp.zeros_like(u[:1]), (states, u))[1]
    return Draw((signs * jnp.exp(z / 2))[_BURN_IN:], states[_BURN_IN:])


def simulate(key: Array, params: Params, weights: Any, periods: int) -> Draw:
    """Draw returns after a burn-in of 100 periods.

    Each parameter is a scalar or has an entry for each regime; `mu` can be [regimes, n]. The
    innovations are normal, or Student's t if there is a `nu`. With `sigma2`, their log squares
    are stretched to that variance.
    """
    check_count("periods", periods)
    params = {name: jnp.asarray(value, float) for name, value in params.items()}
    size = len(params.setdefault("transition", jnp.ones((1, 1))))
    for name in (*core.SWITCHING, *params.keys() & {"sigma2", "nu"}):
        if name not in params or params[name].shape[:1] not in ((), (size,)):
            raise InputError(
                f"params[{name!r}] must be one number, or one for each of {size} regimes."
            )
        params[name] = jnp.broadcast_to(params[name], (size, *params[name].shape[1:]))
    draw = _draw(key, params, compiled.operator(compiled.as_weights(weights)), periods)
    if not isinstance(draw.y, jax.core.Tracer) and not jnp.isfinite(jnp.log(draw.y**2)).all():
        raise InputError(
            "The process explodes at these parameters. For row-standardised weights and positive "
            "slopes, keep rho + gamma + delta below one."
        )
    return draw


def past_shocks(params: Params, stats: core.Stats) -> Shocks | None:
    """The quasi-likelihood names no law for the errors, so its forecasts draw on the residuals."""
    if stats.layout.errors != "quasi":
        return None
    shares = core.smooth(params, stats).T
    values = jax.vmap(core.residuals, (0, None))(stats.layout.expand(params), stats)
    return Shocks(values, shares / shares.sum(1, keepdims=True))


def variance_map(
    regimes: Params, operator: Operator, shocks: Shocks | None
) -> Callable[[Array], Array]:
    """The function from last period's z [B, n] to E y^2 [S, B, n] under each regime."""
    n = operator.values.shape[-1]

    def solve(regime: Params, b: Array) -> Array:
        return regime_solver(regime["rho"][None], operator)(jnp.zeros(len(b), int), b)

    def factor(inputs: tuple[Params, Shocks | None]) -> Array:  # E exp((I - rho W)^-1 u)
        regime, past = inputs
        if past is not None:
            return past.shares @ jnp.exp(solve(regime, past.values))
        width = min(n, _COLUMNS)
        blocks = jax.lax.map(
            lambda units: laws.log_moment(solve(regime, jax.nn.one_hot(units, n)), regime).sum(0),
            jnp.arange(n + -n % width).reshape(-1, width),
        )
        return jnp.exp(blocks.sum(0))

    factors = jax.lax.map(factor, (regimes, shocks))

    def variances(before: Array) -> Array:
        def one(state: Array) -> Array:
            known = known_part(regimes, operator, jnp.full(len(before), state), before)
            return solve({"rho": regimes["rho"][state]}, known)

        return jnp.exp(jax.lax.map(one, jnp.arange(len(factors)))) * factors[:, None]

    return variances


@jax.jit
def next_volatility(
    regimes: Params, operator: Operator, shocks: Shocks | None, before: Array, predicted: Array
) -> Array:
    """The root of E y^2 [B, n], given last period's z [B, n] and the regimes' chances [B, S]."""
    return jnp.sqrt(
        jnp.einsum("sbn,bs->bn", variance_map(regimes, operator, shocks)(before), predicted)
    )


@jax.jit(static_argnames=("horizon", "paths"))
def look_ahead(
    key: Array,
    regimes: Params,
    operator: Operator,
    shocks: Shocks | None,
    last: tuple[Array, Array],
    tails: tuple[Array, Array],
    horizon: int,
    paths: int,
) -> tuple[Array, Array, Array]:
    """Simulate on from the `last` z [n] and filtered probabilities [S].

    For each step it gives the root of E y^2, and quantiles of the volatility and of |y| at the
    two arrays of `tails`. The volatility is the root of E y^2 given the regime and the past.
    """
    variances, solve = (
        variance_map(regimes, operator, shocks),
        regime_solver(regimes["rho"], operator),
    )
    transition, n = regimes["transition"], len(last[0])

    def step(
        carry: tuple[Array, Array], key: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        before, chances = carry
        chain, noise = jax.random.split(key)
        states = markov.draw_states(jax.random.uniform(chain, (paths,)), chances)
        if shocks is None:
            u = laws.draw(noise, regimes, states, n)[0]
        else:
            days = jax.vmap(lambda p: jax.random.choice(noise, len(p), (paths,), p=p))(
                shocks.shares
            )
            u = shocks.values[states, days[states, jnp.arange(paths)]]
        each = variances(before)
        z = solve(states, known_part(regimes, operator, states, before) + u)
        mean = jnp.einsum("sbn,bs->n", each, chances) / paths
        spread = jnp.quantile(each[states, jnp.arange(paths)], tails[0], axis=0, method="nearest")
        return (z, transition[states]), (mean, spread, jnp.exp(jnp.quantile(z, tails[1], axis=0)))

    start = jnp.tile(last[0], (paths, 1)), jnp.tile(last[1] @ transition, (paths, 1))
    return jax.tree.map(jnp.sqrt, jax.lax.scan(step, start, jax.random.split(key, horizon))[1])
