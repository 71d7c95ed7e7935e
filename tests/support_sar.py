"""A dense NumPy version of MultiSAR, on the weights of `support.sar_weights`."""

import numpy as np
from scipy import optimize
from support import dense, sar_returns, sar_weights

T = 400
N = 12
WEIGHTS = sar_weights()
MATRICES = np.stack([dense(w) for w in WEIGHTS.values()])
STEADY = sar_returns(np.tile([0.3, 0.2], (T, 1)))
BROKEN = sar_returns(np.repeat([[0.2, 0.2], [0.5, 0.2]], T // 2, axis=0))


def spatial_filter(rho, matrices=MATRICES):
    return np.eye(N) - np.tensordot(rho, matrices, 1)


def moments(rho, y, matrices=MATRICES):
    errors = y @ spatial_filter(rho, matrices).T
    return 1e3 * np.einsum("ti,kij,tj->tk", errors, matrices, errors)


def gmm(y, matrices=MATRICES):
    def mean_moments(rho):
        return moments(rho, y, matrices).mean(0)

    return optimize.least_squares(mean_moments, np.zeros(len(matrices)), xtol=1e-14, gtol=1e-14).x


def hac(influence):
    periods = len(influence)
    lags = np.abs(np.subtract.outer(range(periods), range(periods)))
    return influence.T @ np.maximum(1 - lags / np.log(periods), 0) @ influence


def covariance(y):
    rho = gmm(y)
    slope = optimize.approx_fprime(rho, lambda r: moments(r, y).sum(0))
    return hac(np.linalg.solve(slope, moments(rho, y).T).T)


def implied(rho, y):
    inverse = np.linalg.inv(spatial_filter(rho))
    return inverse * ((y @ spatial_filter(rho).T) ** 2).mean(0) @ inverse.T
