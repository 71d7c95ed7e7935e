"""The peers: spreg, and plain NumPy and SciPy where PyPI has none.

The baselines use the same sufficient statistics as jaxspat wherever a careful user would.
"""

import itertools
from typing import Any

import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse.linalg import splu

from benchmarks.data import REGIMES, Data


def panel_fit(data: Data, model: str = "ML_LagFE", slx_lags: int = 0) -> Any:
    import libpysal
    import spreg

    y, x = (data["table"][[name]].to_numpy() for name in "yx")
    weights = libpysal.weights.W.from_sparse(data["weights"])
    fit = getattr(spreg, model)(y, x, weights, slx_lags=slx_lags)
    return fit.lam if "Error" in model else fit.rho


def garch_fits(data: Data) -> float:
    from arch import arch_model

    return sum(arch_model(y, mean="Zero").fit(disp="off").loglikelihood for y in data["y"].T)


def sup_lr(data: Data, trim: float = 0.05) -> float:
    """Eigenvalues, and L-BFGS-B on the concentrated likelihood at each date."""
    periods, matrix = data["periods"], data["weights"].toarray()
    y, x = (data["table"][name].to_numpy() for name in "yx")
    basis = np.linalg.qr(np.column_stack([np.ones_like(x), x]))[0]
    lag, values = y.reshape(periods, -1) @ matrix.T, np.linalg.eigvalsh(np.sqrt(matrix * matrix.T))

    def best(*edges: int) -> float:
        inside = [
            (np.arange(periods) >= a) & (np.arange(periods) < b)
            for a, b in itertools.pairwise(edges)
        ]
        z = np.column_stack([y, *((lag * rows[:, None]).ravel() for rows in inside)])
        gram = z.T @ z - (z.T @ basis) @ (basis.T @ z)

        def loss(rho: Any) -> float:
            c, logdets = np.append(1, -rho), np.log(1 - np.outer(rho, values)).sum(axis=1)
            return len(y) / 2 * np.log(c @ gram @ c) - np.diff(edges) @ logdets

        return optimize.minimize(loss, [0.3] * len(inside), bounds=[(-0.99, 0.99)]).fun

    dates = range(int(periods * trim), int(periods * (1 - trim)) + 1)
    return 2 * (best(0, periods) - min(best(0, k, periods) for k in dates))


def _forms(data: Data) -> tuple[Any, Any]:
    z = np.stack([data["y"], *(data["y"] @ w.T for w in data["weights"])], axis=1)
    quad = np.stack([z @ w @ z.swapaxes(1, 2) for w in data["weights"]], axis=1)
    return z, (quad + quad.swapaxes(2, 3)) / 2


_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_BALL = {"type": "ineq", "fun": lambda r: 1 - 1e-6 - _SIGNS @ r, "jac": lambda r: -_SIGNS}


def _gmm(quad: Any) -> Any:
    """SLSQP with exact gradients, within the 1-norm ball."""
    quad = quad / np.linalg.norm(quad[:, 0, 1:])

    def loss(rho: Any) -> tuple[float, Any]:
        c = np.append(1, -rho)
        moments = quad @ c @ c
        return moments @ moments, -4 * (moments @ (quad @ c))[1:]

    return optimize.minimize(loss, np.zeros(3), jac=True, constraints=_BALL, tol=1e-14).x


def cusum(data: Data) -> float:
    quad = _forms(data)[1]
    rho, periods = np.array([_gmm(total) for total in np.cumsum(quad, axis=0)]), len(quad)
    c = np.append(1, -rho[-1])
    effects = np.linalg.solve(2 * (quad.sum(axis=0) @ c)[:, 1:], (quad @ c @ c).T)
    cov = effects @ effects.T
    for lag in range(1, int(np.log(periods)) + 1):
        product = effects[:, lag:] @ effects[:, :-lag].T
        cov += (1 - lag / np.log(periods)) * (product + product.T)
    gaps = (rho - rho[-1]) * np.arange(1, periods + 1)[:, None] / periods
    return (gaps @ np.linalg.inv(cov) * gaps).sum(axis=1).max()


def rolling_var(data: Data, window: int = 100) -> Any:
    (z, quad), found = _forms(data), []
    for t in range(window, len(z)):
        rho = _gmm(quad[t - window : t].sum(axis=0))
        sigma2 = ((np.append(1, -rho) @ z[t - window : t]) ** 2).mean(axis=0)
        sums = 1 - rho @ data["weights"].sum(axis=2)
        found.append(special.ndtri(0.01) / np.sqrt(sums**2 @ (1 / sigma2)))
    return np.array(found)


def sparch_by_eigenvalues(data: Data) -> float:
    """One evaluation at the true parameters. The lag's determinant comes from a sparse LU."""
    filter_ = sparse.eye_array(len(data["y"])) - 0.5 * data["lags"][0]
    xi = filter_ @ data["y"] - data["x"].sum(axis=1)
    h = 1 + 0.3 * data["arch"] @ xi**2
    values = np.linalg.eigvals(np.diag(h / xi**2) - 0.3 * data["arch"].toarray().T)
    jacobian = np.log(np.abs(values)).sum() + np.log(xi**2 / h).sum() + _logdet(filter_)
    return jacobian - 0.5 * (np.log(2 * np.pi * h) + xi**2 / h).sum()


def _logdet(matrix: Any) -> float:
    factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return np.log(np.abs(factors.U.diagonal())).sum()


def sparch_fit(data: Data) -> float:
    """Sparse LU and BFGS, from least squares. It computes no standard errors."""
    y, arch, lags = data["y"], data["arch"], data["lags"]
    x, eye = np.column_stack([np.ones_like(y), data["x"]]), sparse.eye_array(len(y))
    lag_logdets: dict[bytes, float] = {}  # most finite differences leave the lags alone

    def loss(v: Any) -> float:
        filter_ = eye - sum(c * w for c, w in zip(v[2:4], lags))
        if (key := v[2:4].tobytes()) not in lag_logdets:
            lag_logdets[key] = _logdet(filter_)
        xi = filter_ @ y - x @ v[4:]
        h = np.exp(v[0]) + np.exp(v[1]) * (arch @ xi**2)
        jacobian = lag_logdets[key] + _logdet(eye - arch * (np.exp(v[1]) * xi**2 / h))
        return (0.5 * (np.log(2 * np.pi * h) + xi**2 / h).sum() - jacobian) / len(y)

    start = np.array([0, -1, 0.2, 0.2, *np.linalg.lstsq(x, y)[0]])
    return -len(y) * optimize.minimize(loss, start, method="BFGS").fun


def oriented_fit(data: Data) -> Any:
    squares = data["y"] ** 2
    sources = np.stack([np.ones_like(squares), data["arch"] @ squares])

    def loss(v: Any) -> tuple[float, Any]:
        h = v @ sources
        return (np.log(h) + squares / h).mean(), sources @ (1 / h - squares / h**2) / len(h)

    return optimize.minimize(loss, [1, 0.3], jac=True, bounds=[(1e-6, None), (0, None)]).x


def switching_fit(data: Data) -> float:
    """A NumPy filter and BFGS, from one start at the truth. It computes no standard errors."""
    z, matrix = np.log(data["y"] ** 2), data["weights"].toarray()
    wz, values, n = z @ matrix.T, np.linalg.eigvals(matrix), z.shape[1]
    columns = np.stack([wz[1:], z[:-1], wz[:-1], np.ones_like(z[1:]), z[1:]], axis=1)
    gram = columns @ columns.swapaxes(1, 2)

    def loss(v: Any) -> float:
        c, (p, q) = np.vstack([v[:8].reshape(4, 2), -np.ones(2)]), special.expit(v[8:10])
        logs = np.log(np.abs(1 - np.outer(values, c[0]))).sum(axis=0)
        logs = logs - 0.5 * (
            n * (np.log(2 * np.pi) + v[10]) + (gram @ c * c).sum(1) / np.exp(v[10])
        )
        peak, moves = logs.max(axis=1, keepdims=True), np.array([[p, 1 - p], [1 - q, q]])
        chances, totals = np.array([1 - q, 1 - p]) / (2 - p - q), np.empty(len(logs))
        for t, density in enumerate(np.exp(logs - peak)):
            totals[t] = chances @ density
            chances = (chances * density) @ moves / totals[t]
        return -(np.log(totals).sum() + peak.sum()) / z[1:].size

    slopes = [REGIMES[name] for name in ("rho", "gamma", "delta")]
    start = np.hstack([*slopes, REGIMES["mu"] - 1.27, special.logit(REGIMES["stay"]), 1.6])
    return -z[1:].size * optimize.minimize(loss, start, method="BFGS", tol=1e-6).fun
