"""Seeded data for the benchmarks, made without JAX so that neither side starts warm."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay, KDTree

Data = dict[str, Any]
Matrix = sparse.csr_array

REGIMES = {  # of Khoo et al. (2023)
    "rho": np.array([0.2, 0.2]),
    "gamma": np.array([0.2, 0.8]),
    "delta": np.array([-0.2, -0.2]),
    "mu": np.array([0.1, 0.1]),
    "stay": np.array([0.97, 0.93]),
}


def standardize(matrix: Any) -> Matrix:
    matrix = Matrix(matrix, dtype=float)
    matrix.setdiag(0)
    matrix.eliminate_zeros()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix


def lattice(rows: int, cols: int, queen: bool = False) -> Matrix:
    down, across = (sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in (rows, cols))
    return standardize(sparse.kronsum(across, down) + queen * sparse.kron(down, across))


def oriented(side: int) -> Matrix:
    radius = np.hypot(*(np.indices((side, side)).reshape(2, -1) - side // 2))
    return standardize((lattice(side, side, True).toarray() > 0) & (radius < radius[:, None]))


def _places(n: int, seed: int) -> Any:
    return np.random.default_rng(seed).uniform(size=(n, 2)) * (2, 1)


def nearest(n: int, k: int) -> Matrix:
    cols = KDTree(_places(n, 0)).query(_places(n, 0), k + 1)[1].ravel()
    return standardize((np.ones(len(cols)), (np.repeat(np.arange(n), k + 1), cols)))


def contiguity(n: int, seed: int = 0) -> Matrix:
    """An irregular map: a triangulation of random points, less the long links along its hull."""
    places = _places(n, seed)
    starts, cols = Delaunay(places).vertex_neighbor_vertices
    rows = np.repeat(np.arange(n), np.diff(starts))
    short = np.linalg.norm(places[rows] - places[cols], axis=1) < 5 / n**0.5
    return standardize(Matrix((1.0 * short, (rows, cols)), shape=(n, n)))


def orders(matrix: Matrix, count: int) -> list[Matrix]:
    rings = [sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")]
    for _ in range(count):
        rings.append((rings[-1] @ matrix.astype(bool)) > sum(rings[1:], rings[0]))
    return [standardize(ring) for ring in rings[1:]]


def spread(matrix: Any, shocks: Any) -> Any:
    """(I - matrix)^-1 shocks, along the last axis."""
    if matrix.shape[0] <= 500:
        return np.linalg.solve(np.eye(matrix.shape[0]) - matrix, shocks.T).T
    values = columns = np.ascontiguousarray(shocks.T)
    for _ in range(25):
        values = columns + matrix @ values
    return values.T


def panel(weights: Matrix, periods: int, seed: int, late_rho: float = 0.4) -> Data:
    rng, n = np.random.default_rng(seed), weights.shape[0]
    table = np.empty((2, periods, n))
    for t in np.array_split(np.arange(periods), 2 * (1 + periods * n // 10**6)):
        table[1, t] = rng.normal(size=(len(t), n))
        shocks = 1 + table[1, t] + rng.normal(size=(len(t), n))
        table[0, t] = spread((late_rho if t[0] >= periods / 2 else 0.4) * weights, shocks)
    labels = {"unit": np.tile(np.arange(n), periods), "time": np.repeat(np.arange(periods), n)}
    columns = labels | {"y": table[0].ravel(), "x": table[1].ravel()}
    return {"table": pd.DataFrame(columns, copy=False), "weights": weights, "periods": periods}


def sar(n: int, periods: int, seed: int) -> Data:
    groups = np.zeros(n), np.arange(n) % 8, np.arange(n) * 5 // n
    weights = np.array([standardize(g == g[:, None]).toarray() for g in groups])
    shocks = np.random.default_rng(seed).normal(size=(periods, n))
    return {"y": spread(np.tensordot([0.5, 0.2, 0.1], weights, 1), shocks), "weights": weights}


def sparch(arch: Matrix, lags: list[Matrix], seed: int, regressors: int = 3) -> Data:
    """alpha = 1, rho = 0.3, lags that sum to 0.5, and slopes of one."""
    rng, n = np.random.default_rng(seed), arch.shape[0]
    x, e = rng.normal(size=(n, regressors)), rng.normal(size=n)
    xi = e * np.sqrt(spsolve(sparse.csr_array(sparse.eye_array(n) - 0.3 * arch * e**2), np.ones(n)))
    y = spread(0.5 * sum(lags) / len(lags), x.sum(axis=1) + xi) if lags else x.sum(axis=1) + xi
    return {"y": y, "x": x, "arch": arch, "lags": lags}


def switching(weights: Matrix, periods: int, seed: int) -> Data:
    rng, n, p = np.random.default_rng(seed), weights.shape[0], REGIMES
    inverse = spread(0.2 * weights, np.eye(n)) if n <= 500 else None
    z, state, u = np.zeros((periods + 50, n)), 0, np.log(rng.normal(size=(periods + 50, n)) ** 2)
    for t in range(1, len(z)):
        state = state if rng.uniform() < p["stay"][state] else 1 - state
        known = p["gamma"][state] * z[t - 1] + p["delta"][state] * (weights @ z[t - 1])
        shocks = known + p["mu"][state] + u[t]
        z[t] = spread(0.2 * weights, shocks) if inverse is None else shocks @ inverse
    return {"y": rng.choice([-1, 1], (periods, n)) * np.exp(z[50:] / 2), "weights": weights}


def with_effects(sample: Data, seed: int) -> Data:
    """The panel with an effect for each unit added to its outcome."""
    table = sample["table"]
    effects = np.random.default_rng([seed, 1]).normal(size=sample["weights"].shape[0])
    return sample | {"table": table.assign(y=table["y"] + effects[table["unit"]])}


def unbalanced(n: int, periods: int, seed: int) -> Data:
    """A tenth of the units enter late, so that every period has a pattern of its own."""
    sample = panel(contiguity(n), periods, seed)
    table = sample["table"]
    entry = np.where(np.arange(n) % 10 == 0, np.arange(n) // 10 % periods, 0)
    return sample | {"table": table[table["time"] >= entry[table["unit"]]]}


def garch(n: int, periods: int, seed: int) -> Data:
    """Percent returns with a market factor, whose variances follow their own and all falls."""
    rng = np.random.default_rng(seed)
    y = 0.6 * rng.normal(size=(periods, 1)) + 0.8 * rng.normal(size=(periods, n))
    variance = np.ones(n)
    for row in y:
        row *= np.sqrt(variance)
        variance = 0.03 + 0.04 * row**2 + 0.1 * np.mean(np.minimum(row, 0) ** 2) + 0.88 * variance
    return {"y": y, "weights": standardize(np.ones((n, n)))}
