"""Two regimes on a queen lattice (Khoo et al. 2023, table 1)."""

import jax.numpy as jnp

from jaxspat.montecarlo.designs import Design, Recipe
from jaxspat.numerics.arrays import Array, Params
from jaxspat.switching import core, estimation, simulation
from jaxspat.weights import lattice


def _simulate(key: Array, design: Design) -> Array:
    p, q = design["stay"]
    params = {name: jnp.array(design[name]) for name in core.SWITCHING} | {
        "transition": jnp.array([[p, 1 - p], [1 - q, q]])
    }
    return simulation.simulate(
        key, params, lattice(design["side"], design["side"], "queen"), design["periods"]
    ).y


def _fit(y: Array, design: Design) -> Params:
    """Regimes get the labels that bring their slopes nearest to the truth."""
    stats = core.prepare(
        y, lattice(design["side"], design["side"], "queen"), errors=design["errors"]
    )
    found = estimation.estimate(stats, starts=design["starts"])
    values = {name: found.params[name] for name in core.SWITCHING} | {
        "stay": jnp.diag(found.params["transition"])
    }
    agreement = sum(jnp.diff(values[n])[0] * (design[n][1] - design[n][0]) for n in core.SWITCHING)
    edge = found.boundary["transition"].any() | found.boundary["rho"].any()
    return {n: jnp.where(agreement < 0, v[::-1], v) for n, v in values.items()} | {
        "converged": found.converged,
        "boundary": edge,
    }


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
