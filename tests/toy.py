"""A small study that other processes can import: the mean of normal draws."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd

import jaxspat as js

HERE = Path(__file__).parent
DESIGNS = {"n": [10, 40], "mu": [0.0, 0.5]}


def simulate(key, design):
    return design["mu"] + jax.random.normal(key, (design["n"],))


def estimate(y, design):
    error = design["n"] ** -0.5
    return {"mu": y.mean(), "mu_se": error, "reject": jnp.abs(y.mean()) > 1.96 * error}


def run(replications=100, **options):
    return js.monte_carlo(simulate, estimate, DESIGNS, replications, **options)


def python(code, **env):
    """Start another process that has imported this module."""
    command = [sys.executable, "-c", f"import toy, jax; {code}"]
    return subprocess.Popen(command, cwd=HERE, env=os.environ | env)


def assert_same(study, expected):
    pd.testing.assert_frame_equal(study.replications, expected, check_exact=True)
