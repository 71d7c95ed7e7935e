"""Returns of 20 assets in 5 sectors, with the changes that real markets have."""

import numpy as np
from scipy.signal import lfilter
from support import dated, dense

import jaxspat as js

N = 20
IDS = [f"s{i:02}" for i in range(N)]
SECTOR = np.arange(N) // 4
WEIGHTS = {"market": js.weights.complete(IDS), "sector": js.weights.groups(dict(zip(IDS, SECTOR)))}
MATRICES = np.stack([dense(w) for w in WEIGHTS.values()])


def autoregression(shocks, slope):
    return lfilter([np.sqrt(1 - slope**2)], [1, -slope], shocks, axis=0)


def returns(
    seed,
    periods=1000,
    *,
    rho=(0.4, 0.2),
    rho_at=0.5,
    volatility=1.0,
    volatility_at=0.5,
    mean=0.0,
    mean_at=0.5,
    stochastic=0,
    serial=0.0,
    skewed=False,
    sizes=1.0,
    crisis=0.0,
    factor=0.0,
):
    """t(5) errors of variance one, and rho = (0.4, 0.2).

    `rho`, `volatility` and `mean` hold after their dates, which are shares of the sample.
    `stochastic` is the number of volatility processes: 1 for all assets, or one for each.
    `crisis` is a fall of all assets on five days, and `factor` the scale of a common factor.
    """
    rng = np.random.default_rng(seed)
    share = np.arange(periods)[:, None] / periods
    errors = rng.standard_t(5, (periods, N)) * np.sqrt(0.6)
    if skewed:
        errors = 1 - rng.exponential(size=errors.shape)
    errors = autoregression(errors, serial) * sizes
    if stochastic:
        errors *= np.exp(0.5 * autoregression(rng.normal(size=(periods, stochastic)), 0.98))
    errors *= np.where(share < volatility_at, 1.0, volatility)
    errors += factor * np.outer(rng.normal(size=periods), rng.normal(1, 0.5, N))
    before, after = (
        errors @ np.linalg.inv(np.eye(N) - np.tensordot(r, MATRICES, 1)).T
        for r in ((0.4, 0.2), rho)
    )
    values = np.where(share < rho_at, before, after) + (share >= mean_at) * mean
    values[rng.choice(periods, 5, replace=False)] -= crisis
    return dated(values, IDS)


def model(seed, periods=1000, **design):
    return js.MultiSAR(returns(seed, periods, **design), WEIGHTS)
