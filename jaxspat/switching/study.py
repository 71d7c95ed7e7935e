"""Two regimes on a queen lattice (Khoo et al. 2023, table 1)."""

import functools

import jax.numpy as jnp

from jaxspat.montecarlo.designs import Design, Recipe
from jaxspat.numerics.arrays import Array, Params
from jaxspat.switching import core, estimation, simulation
from jaxspat.switching.spec import COEFFICIENTS
from jaxspat.weights import lattice
from jaxspat.weights.core import Weights


@functools.cache
def _weights(side: int) -> Weights:
    return lattice(side, side, "queen")


def _simulate(key: Array, design: Design) -> Array:
    first, second = design["stay"]
    params = {name: jnp.array(design[name]) for name in COEFFICIENTS}
    params["transition"] = jnp.array([[first, 1 - first], [1 - second, second]])
    return simulation.simulate(key, params, _weights(design["side"]), design["periods"]).y


def _fit(y: Array, design: Design) -> Params:
    """Regimes get the labels that bring their slopes nearest to the truth."""
    stats = core.prepare(y, _weights(design["side"]), errors=design["errors"])
    found = estimation.estimate(stats, starts=design["starts"])
    values = {name: found.params[name] for name in COEFFICIENTS}
    agreement = sum(jnp.diff(values[n])[0] * (design[n][1] - design[n][0]) for n in COEFFICIENTS)
    values["stay"] = jnp.diag(found.params["transition"])
    values = {name: jnp.where(agreement < 0, pair[::-1], pair) for name, pair in values.items()}
    edge = jnp.any(found.boundary["transition"]) | jnp.any(found.boundary["rho"])
    return values | {"converged": found.converged, "boundary": edge}


_DEFAULTS = {
    "side": 6,
    "periods": 200,
    "errors": "quasi",
    "starts": 4,
    "rho": (0.2, 0.2),
    "gamma": (0.2, 0.8),
    "delta": (-0.2, -0.2),
    "mu": (0.1, 0.1),
    "stay": (0.97, 0.93),
}
RECIPES = {"switching": Recipe(_DEFAULTS, _simulate, _fit, show=("gamma[1]", None))}
