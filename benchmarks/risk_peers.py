"""What a risk analyst already has: arch's GARCH and GJR, Ledoit-Wolf shrinkage, and DCC.

Each takes all the returns in percent and the number of training days, and forecasts the others.
"""

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import optimize, signal
from sklearn.covariance import ledoit_wolf

from jaxspat.numerics.arrays import Floats
from jaxspat.risk.portfolios import least_variance


def garch_variances(returns: pd.DataFrame, train: int, *, asymmetric: bool = False) -> Floats:
    """One GARCH(1,1) or GJR for each asset. The training days have their fitted values."""
    columns = []
    for _, series in returns.items():
        model = arch_model(series.to_numpy(), "Zero", o=int(asymmetric), rescale=False)
        fit = model.fit(last_obs=train, disp="off")
        ahead = fit.forecast(start=train - 1).variance.to_numpy()[:-1, 0]
        columns.append(np.append(fit.conditional_volatility[:train] ** 2, ahead))
    return np.column_stack(columns)


def ledoit_wolf_returns(returns: pd.DataFrame, train: int) -> Floats:
    """The minimum-variance portfolio from the last 250 days, renewed every 21."""
    y = returns.to_numpy()
    parts = [
        y[start : start + 21] @ least_variance(ledoit_wolf(y[start - 250 : start])[0])
        for start in range(train, len(y), 21)
    ]
    return np.concatenate(parts)


def _dcc_correlations(z: Floats, target: Floats, news: float, memory: float) -> Floats:
    surprises = z[:, :, None] * z[:, None, :] - target
    moments = target + signal.lfilter([0, news], [1, -memory], surprises, axis=0)
    scale = np.sqrt(np.diagonal(moments, axis1=1, axis2=2))
    return moments / scale[:, :, None] / scale[:, None, :]


def dcc_returns(returns: pd.DataFrame, train: int, variances: Floats) -> Floats:
    """The daily minimum-variance portfolio of Engle's (2002) DCC on these GARCH variances."""
    volatility = np.sqrt(variances)
    z = returns.to_numpy() / volatility
    past = z[:train]
    target = past.T @ past / train

    def correlations(values: Floats, logs: Floats) -> Floats:
        news, pull = np.exp(logs)
        return _dcc_correlations(values, target, news, 1 - news - pull)

    def loss(logs: Floats) -> float:
        matrices = correlations(past, logs)
        solved = np.linalg.solve(matrices, past[:, :, None])[:, :, 0]
        return (np.linalg.slogdet(matrices)[1].sum() + (past * solved).sum()) / train

    bounds = [(-9.0, -1.0)] * 2
    best = optimize.minimize(loss, np.log([0.005, 0.02]), bounds=bounds, tol=1e-6).x
    days = zip(correlations(z, best)[train:], volatility[train:], returns.to_numpy()[train:])
    return np.array([y @ least_variance(r * np.outer(sizes, sizes)) for r, sizes, y in days])
