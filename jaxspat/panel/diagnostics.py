"""Checks of the assumptions behind the panel's standard errors and sup-LR test."""

import math

import numpy as np
from scipy import special

from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.numerics.arrays import Array
from jaxspat.panel.core import BY_TIME, BY_UNIT, Stats
from jaxspat.phrases import counted, listing

_LEVEL = 0.002  # for each check, so that clean data seldom draw a warning
_FEW_PERIODS = 30
_FEW_EFFECTIVE = 8


def violations(residuals: Array, effects: str | None) -> str:
    """In words, how residuals [T, n] depart from independent errors of one variance, if they do."""
    periods, n = residuals.shape
    if periods < 3:
        return ""
    found = []
    variances = np.einsum("ti,ti->t", residuals, residuals) / n
    variance = variances.mean()
    serial = np.vdot(residuals[1:], residuals[:-1]) / (n * (periods - 1) * variance)
    serial += 1 / (periods - 1) if effects in BY_UNIT else 0  # demeaning alone gives that much
    if (
        abs(serial) > 0.05
        and 2 * special.ndtr(-abs(serial) * math.sqrt(n * (periods - 1))) < _LEVEL
    ):
        found.append(f"serially correlated ({serial:.2f} at lag 1)")
    noise = (np.mean([np.mean(row**4) for row in residuals]) - variance**2) / n
    drift = np.abs(np.cumsum(variances - variance)).max() / math.sqrt(periods * noise)
    scatter = ((variances - variance) ** 2).sum() / noise
    if min(special.kolmogorov(drift), special.chdtrc(periods - 1, scatter) * 10) < _LEVEL:
        found.append("of changing variance")
    common = n * (residuals.mean(axis=1) ** 2).sum() / variance
    if effects not in BY_TIME and special.chdtrc(periods, common) < _LEVEL:
        found.append("hit by common shocks")
    return " and ".join(filter(None, [", ".join(found[:-1]), *found[-1:]]))


def _effective_periods(stats: Stats) -> Array:
    """For each of beta and rho, the number of equal periods that its information is worth."""
    inverse = np.linalg.inv(stats.root[:-1, :-1])
    shares = ((stats.roots[:, :, :-1] @ inverse @ inverse.T) ** 2).sum(axis=1)
    return 1 / ((shares / shares.sum(axis=0)) ** 2).sum(axis=0)


def check_robust(stats: Stats, breaks: list[int], bandwidth: float, names: list[str]) -> list[str]:
    """Refuse or doubt robust errors that rest on few periods. `names` label beta and rho.

    Scores sum to zero over the periods that inform a coefficient, so few of them show no spread.
    """
    shortest = int(np.diff([0, *breaks, len(stats.roots)]).min())
    found = counted(shortest, "period") + " in the shortest segment" * bool(breaks)
    if shortest <= max(bandwidth, 1):
        raise InputError(
            f"Robust errors need more periods than the bandwidth of {bandwidth:g}, and at least 2."
            f" With {found}, use cov='hessian', or lower the bandwidth."
        )
    messages = []
    if shortest < _FEW_PERIODS:
        messages.append(f"With only {found}, robust errors tend to be too small.")
    thin = _effective_periods(stats) < min(_FEW_EFFECTIVE, shortest / 3)
    if thin.any():
        messages.append(
            f"The estimates of {listing(np.array(names)[thin])} rest on a few periods, so their"
            " robust errors can be far too small. Compare them with those of cov='hessian'."
        )
    return [warn(message, InferenceWarning) for message in messages]
