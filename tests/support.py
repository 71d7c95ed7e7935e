"""Test data drawn with plain NumPy, on asymmetric weights."""

import functools

import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

import jaxspat as js


def dense(weights):
    return weights.to_sparse().toarray()


def points(n, seed=0):
    values = np.random.default_rng(seed).uniform(size=(n, 2))
    return pd.DataFrame(values, [f"u{i:03}" for i in range(n)], ["east", "north"])


def neighbours(n, k=3, seed=0, island=False):
    weights = js.weights.knn(points(n, seed), k)
    matrix = dense(weights)
    matrix[-1] *= not island
    return js.Weights(matrix, weights.ids)


def long_table(weights, **columns):
    """Arrays [T, n] as shuffled rows."""
    periods, n = next(iter(columns.values())).shape
    labels = {
        "unit": np.tile(weights.ids, periods),
        "year": np.repeat(1950 + np.arange(periods), n),
    }
    table = pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})
    return table.sample(frac=1, random_state=0)


def panel_table(weights, rho, seed=0, errors=None):
    """y = rho_t W y + 1 + x + e, for a rho with an entry for each period."""
    rng, matrix = np.random.default_rng(seed), dense(weights)
    x = rng.normal(size=(len(rho), weights.n))
    shocks = 1 + x + (rng.normal(size=x.shape) if errors is None else errors)
    inverses = {r: np.linalg.inv(np.eye(weights.n) - r * matrix) for r in set(rho)}
    return long_table(weights, y=np.array([inverses[r] @ b for r, b in zip(rho, shocks)]), x=x)


def panel(table, weights, formula="y ~ x", **options):
    return js.SpatialPanel(formula, table, weights, unit="unit", time="year", **options)


def dated(values, ids):
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=len(values), name="date"), ids)


@functools.cache
def sar_weights(n=12):
    near = neighbours(n)
    return {"near": near, "group": js.weights.groups({u: i % 3 for i, u in enumerate(near.ids)})}


def sar_returns(rho, seed=0, n=12):
    """Returns for a rho [T, 2], with unequal variances."""
    rng, matrices = (
        np.random.default_rng(seed),
        np.stack([dense(w) for w in sar_weights(n).values()]),
    )
    errors = rng.normal(size=(len(rho), n, 1)) * np.linspace(0.01, 0.02, n)[:, None]
    values = np.linalg.solve(np.eye(n) - np.tensordot(rho, matrices, 1), errors)[..., 0]
    return dated(values, sar_weights(n)["near"].ids)


REGIMES = {
    "rho": np.array([0.2, 0.3]),
    "gamma": np.array([0.1, 0.4]),
    "delta": np.array([-0.1, 0.05]),
    "mu": np.array([-6.0, -0.2]),
    "transition": np.array([[0.95, 0.05], [0.1, 0.9]]),
}


def switching_step(params, matrix, states, before, u):
    """z [B, n] after one period, by a dense solve."""
    rho, gamma, delta, mu = (
        params[name][states][:, None] for name in ("rho", "gamma", "delta", "mu")
    )
    right = gamma * before + delta * before @ matrix.T + mu + u
    return np.linalg.solve(np.eye(len(matrix)) - rho[..., None] * matrix, right[..., None])[..., 0]


def switching_returns(weights, periods, seed=0, params=REGIMES):
    rng, matrix = np.random.default_rng(seed), dense(weights)
    z, state, rows, states = np.full((1, weights.n), -9.0), 0, [], []
    for _ in range(periods):
        state = rng.choice(len(params["rho"]), p=params["transition"][state])
        e = rng.normal(size=z.shape)
        z = switching_step(params, matrix, [state], z, np.log(e**2))
        rows.append(np.sign(e[0]) * np.exp(z[0] / 2))
        states.append(state)
    return dated(np.array(rows), weights.ids), np.array(states)


def finite_gradient(function, params, step=1e-6):
    flat, unravel = ravel_pytree(params)
    flat = np.array(flat)
    moves = np.diag(step * np.maximum(np.abs(flat), 1e-3))
    return np.array(
        [(function(unravel(flat + m)) - function(unravel(flat - m))) / (2 * m.sum()) for m in moves]
    )


def assert_gradient(function, params):
    import jax

    exact = ravel_pytree(jax.jit(jax.grad(function))(params))[0]
    np.testing.assert_allclose(exact, finite_gradient(function, params), rtol=1e-4, atol=1e-3)
