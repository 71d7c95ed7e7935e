"""A small study that other processes can import: the mean of normal draws."""

import jax
import jax.numpy as jnp

import jaxspat as js

DESIGNS = {"n": [10, 40], "mu": [0.0, 0.5]}


def simulate(key, design):
    return design["mu"] + jax.random.normal(key, (design["n"],))


def estimate(y, design):
    error = design["n"] ** -0.5
    return {"mu": y.mean(), "mu_se": error, "reject": jnp.abs(y.mean()) > 1.96 * error}


def run(replications=100, **options):
    return js.monte_carlo(simulate, estimate, DESIGNS, replications, **options)
