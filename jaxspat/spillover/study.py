"""Recovery and coverage, on complete weights and with errors that are correlated across assets."""

import jax.numpy as jnp

from jaxspat.montecarlo.designs import Design, Recipe
from jaxspat.numerics.arrays import Array, Params
from jaxspat.spillover import core, estimation, simulation
from jaxspat.weights import complete

_NAMES = (*core.FAST, *core.SLOW)


def _simulate(key: Array, design: Design) -> Array:
    params = {name: design[name] for name in _NAMES}
    if design["tails"] == "t":
        params["nu"] = design["nu"]
    weights = complete(design["units"])
    return simulation.simulate(
        key, params, weights, design["periods"], correlation=design["correlation"]
    )


def _fit(y: Array, design: Design) -> Params:
    """The estimates, and whether each 95% interval covers. One on the boundary has none."""
    stats = core.prepare(y, complete(design["units"]), errors=design["errors"])
    found = estimation.estimate(stats)
    _, information, scores, _ = estimation.sensitivity(found.params, stats)
    free = ~jnp.stack([found.boundary[name] for name in stats.names])
    held = jnp.where(jnp.outer(free, free), information, jnp.eye(len(free)))
    influence = jnp.linalg.solve(held, (scores * free).T)
    errors = dict(zip(stats.names, jnp.sqrt((influence**2).sum(axis=1))))
    errors["mu"] = jnp.hypot(errors["mu"], estimation.mu_bias(found.params, stats))
    near = {name: abs(found.params[name] - design[name]) < 1.96 * errors[name] for name in _NAMES}
    covered = {f"covers_{name}": near[name] & ~found.boundary[name] for name in _NAMES}
    return found.params | covered | {"converged": found.converged, "boundary": ~free.all()}


_DEFAULTS = {
    "units": 20,
    "periods": 2000,
    "correlation": 0.3,
    "tails": "normal",  # of the errors that are drawn
    "nu": 8.0,
    "errors": "normal",  # of the likelihood
    "alpha": 0.03,
    "gamma": 0.05,
    "delta": 0.03,
    "delta_fall": 0.12,
    "beta": 0.8,
    "kappa": 0.01,
    "mu": 0.005,
}
RECIPES = {"spillover": Recipe(_DEFAULTS, _simulate, _fit, show=("delta_fall", None))}
