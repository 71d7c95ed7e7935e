"""The likelihood of z_t = rho W z_t + gamma z_{t-1} + delta W z_{t-1} + mu + ln e_t^2.

Here z = ln y^2, and the parameters follow a hidden Markov chain.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params, shaped, static
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.operators import Operator
from jaxspat.switching import laws
from jaxspat.weights import compiled

SWITCHING = ("rho", "gamma", "delta", "mu")


@dataclasses.dataclass(frozen=True)
class Layout:
    """Which parameters the model has, and which of them switch."""

    regimes: int
    errors: str
    switching: tuple[str, ...]
    units: int  # the number of intercepts in a regime, or 0 for a common one

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters of one regime."""
        return (*SWITCHING, *{"quasi": ["sigma2"], "t": ["nu"]}.get(self.errors, []))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter."""
        shapes = {name: (self.regimes,) * (name in self.switching) for name in self.names}
        shapes["mu"] += (self.units,) * bool(self.units)
        return shapes | ({"transition": (self.regimes,) * 2} if self.regimes > 1 else {})

    def expand(self, params: Params) -> Params:
        """Every parameter with the regimes on its first axis."""
        size = self.regimes
        return {"transition": params.get("transition", jnp.ones((1, 1)))} | {
            name: params[name] if name in self.switching else jnp.stack([params[name]] * size)
            for name in self.names
        }


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stats:
    """z and W z less their means, which would otherwise tie mu to the slopes."""

    z: Array  # [T, n]
    wz: Array  # [T, n]
    centre: Array  # [2], or [2, n] with a mu for each unit: the means of z and of W z
    gram: Array  # [T - 1, 5, 5] of each period's [W z, z before, W z before, 1, z]
    logdet: LogDet
    layout: Layout = static()


def make_layout(regimes: int, errors: str, switching: Iterable[str], units: int) -> Layout:
    """Check the options that set the model's parameters."""
    check_count("regimes", regimes)
    check_choice("errors", errors, laws.ERRORS)
    chosen = [switching] if isinstance(switching, str) else list(switching)
    names = Layout(regimes, errors, (), units).names
    for name in chosen:
        check_choice(f"parameter of errors={errors!r}", name, names)
    if regimes > 1 and not chosen:
        raise InputError("Regimes need something that switches. Name a parameter in switching=.")
    return Layout(int(regimes), errors, tuple(n for n in names if n in chosen), units)


@jax.jit(static_argnames="layout")
def reduce(z: Array, operator: Operator, logdet: LogDet, layout: Layout) -> Stats:
    """The statistics of z = ln y^2."""
    both = jnp.stack([z, operator(z)])
    centre = both.mean(1 if layout.units else (1, 2))
    z, wz = both - centre.reshape(2, 1, -1)
    columns = jnp.stack([wz[1:], z[:-1], wz[:-1], jnp.ones_like(z[1:]), z[1:]], 1)
    return Stats(z, wz, centre, jnp.einsum("tan,tbn->tab", columns, columns), logdet, layout)


def prepare(
    y: Array,
    weights: Any,
    *,
    regimes: int = 2,
    errors: str = "quasi",
    switching: Iterable[str] = SWITCHING,
    unit_mu: bool = False,
) -> Stats:
    """The statistics of returns y [T, n] without zeros. The options are `SwitchingARCH`'s."""
    layout = make_layout(regimes, errors, switching, y.shape[1] * unit_mu)
    weights, z = compiled.as_weights(weights), 2 * jnp.log(jnp.abs(y))
    return reduce(z, compiled.operator(weights), compiled.logdet(weights), layout)


def drift(regime: Params, centre: Array) -> Array:
    """What centring z adds to one regime's mu."""
    return (regime["rho"] + regime["delta"]) * centre[1] + (regime["gamma"] - 1) * centre[0]


def residuals(regime: Params, stats: Stats) -> Array:
    """ln e^2 [T - 1, n] under one regime's parameters."""
    z, wz = stats.z, stats.wz
    slopes = regime["rho"] * wz[1:] + regime["gamma"] * z[:-1] + regime["delta"] * wz[:-1]
    return z[1:] - slopes - jnp.atleast_1d(regime["mu"] + drift(regime, stats.centre))[None]


def densities(regimes: Params, stats: Stats, direct: bool = False) -> Array:
    """Each period's log density [T - 1, S] under each regime. `direct` avoids `Stats.gram`."""

    def one(regime: Params) -> Array:
        if direct or "sigma2" not in regime or stats.layout.units:
            return laws.log_density(residuals(regime, stats), regime)
        intercept = regime["mu"] + drift(regime, stats.centre) + laws.MEAN
        c = jnp.stack([regime["rho"], regime["gamma"], regime["delta"], intercept, -1.0])
        squares = stats.gram.reshape(-1, 25) @ jnp.outer(c, c).ravel()
        return laws.quasi_density(squares, stats.z.shape[1], regime["sigma2"])

    return (jax.vmap(one)(regimes) + stats.logdet(regimes["rho"])[:, None]).T


def run_filter(params: Params, stats: Stats, direct: bool = False) -> markov.Filter:
    """The Hamilton filter, given the first period."""
    regimes = stats.layout.expand(params)
    return markov.hamilton(densities(regimes, stats, direct), regimes["transition"])


def smooth(params: Params, stats: Stats) -> Array:
    """The smoothed probabilities [T - 1, S]."""
    return markov.kim(run_filter(params, stats), stats.layout.expand(params)["transition"])


@jax.jit
def loglik(params: Params, stats: Stats) -> Array:
    """The log-likelihood of ln y^2, given the first period."""
    return run_filter(shaped(params, stats.layout.shapes), stats).terms.sum()


def ordered(params: Params, stats: Stats) -> Params:
    """The same model, with its regimes sorted by their smoothed mean of z: the calmest first."""
    if stats.layout.regimes == 1:
        return params
    shares = smooth(params, stats)
    order = jnp.argsort(stats.gram[:, 3, 4] @ shares / shares.sum(0))
    moved = {name: params[name][order] for name in stats.layout.switching}
    return params | moved | {"transition": params["transition"][order][:, order]}
