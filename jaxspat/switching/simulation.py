"""Drawing the switching process."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.operators import Operator, regime_solver
from jaxspat.switching import laws
from jaxspat.switching.spec import COEFFICIENTS, one_regime
from jaxspat.weights import compiled

_BURN_IN = 100
_OPTIONAL = ("sigma2", "nu", "sigma2_common")


class Draw(NamedTuple):
    """Simulated returns [T, n] and regimes [T]."""

    y: Array
    states: Array


def known_part(regime: Params, z: Array, wz: Array) -> Array:
    """What last period's z and W z [B, n] add to this one's under a regime, in NumPy or JAX."""
    return regime["gamma"] * z + regime["delta"] * wz + regime["mu"].reshape(1, -1)


def _states(key: Array, transition: Array, periods: int) -> Array:
    def move(probabilities: Array, uniform: Array) -> tuple[Array, Array]:
        state = markov.draw_states(uniform, probabilities)
        return transition[state], state

    first: Array = markov.stationary(transition)
    return jax.lax.scan(move, first, jax.random.uniform(key, (periods,)))[1]


@kernel("periods")
def draw(key: Array, regimes: Params, operator: Operator, periods: int) -> Draw:
    """Returns after a burn-in, for parameters as `Spec.expand` gives them."""
    chain, own, shared = jax.random.split(key, 3)
    states = _states(chain, regimes["transition"], periods + _BURN_IN)
    shape = len(states), operator.values.shape[-1]
    if "nu" in regimes:
        draws = jax.random.t(own, regimes["nu"][states, None], shape)
    else:
        draws = jax.random.normal(own, shape)
    u = laws.errors_from(draws, jax.random.normal(shared, states.shape), regimes, states)
    solve = regime_solver(regimes["rho"], operator)

    def step(z: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        state, errors = period
        known = known_part(one_regime(regimes, state), z, operator(z))
        z = solve(state[None], known + errors[None])
        return z, z[0]

    first: Array = jnp.zeros_like(u[:1])
    z = jax.lax.scan(step, first, (states, u))[1]
    return Draw((jnp.sign(draws) * jnp.exp(z / 2))[_BURN_IN:], states[_BURN_IN:])


def check_stable(y: Array) -> None:
    """Refuse simulated returns whose squares have left the range of the floats."""
    with np.errstate(all="ignore"):
        stable = np.isfinite(np.log(np.asarray(y) ** 2)).all()
    if not stable:
        raise InputError(
            "The process explodes at these parameters. For row-standardised weights and positive "
            "slopes, keep rho + gamma + delta below one."
        )


def simulate(key: Array, params: Mapping[str, ArrayLike], weights: object, periods: int) -> Draw:
    """Draw returns, after a burn-in of 100 periods.

    Parameters
    ----------
    key : jax.Array
        Of the random numbers.
    params : dict of arrays
        `rho`, `gamma`, `delta` and `mu`, and `transition` if there are several regimes. Each is a
        scalar or has an entry for each regime, and `mu` can be [regimes, n]. The innovations are
        normal, or Student's t if there is a `nu`. With `sigma2`, their log squares are stretched
        to that variance. `sigma2_common` adds a common shock.
    weights : Weights or matrix
        Not traced.
    periods : int
        How many are kept.

    Returns
    -------
    Draw
        The returns `y` [periods, n], and the regimes `states` [periods].
    """
    check_count("periods", periods)
    regimes: Params = {"transition": jnp.asarray(params.get("transition", np.ones((1, 1))), float)}
    size = len(regimes["transition"])
    for name in (*COEFFICIENTS, *params.keys() & _OPTIONAL):
        value = jnp.asarray(params.get(name, ()), float)
        if value.shape[:1] not in ((), (size,)):
            raise InputError(
                f"params[{name!r}] must be one number, or one for each of {size} regimes."
            )
        regimes[name] = jnp.broadcast_to(value, (size, *value.shape[1:]))
    found = draw(key, regimes, compiled.operator(compiled.as_weights(weights)), periods)
    if not isinstance(found.y, jax.core.Tracer):
        check_stable(found.y)
    return found
