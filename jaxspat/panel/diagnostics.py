"""Checks of the assumptions behind the panel's standard errors and sup-LR test."""

import math

import numpy as np
from scipy import special

from jaxspat.errors import InferenceWarning, warn
from jaxspat.numerics.arrays import Array
from jaxspat.panel.estimation import Solved
from jaxspat.panel.setup import BY_TIME, BY_UNIT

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


def fit_notes(solved: Solved, cov: str) -> list[str]:
    """The warnings that a fit gives."""
    faults = violations(solved.residuals, solved.setup.effects) if cov != "robust" else ""
    message = f"The errors are {faults}, so these standard errors are likely too small."
    return [warn(f"{message} Use cov='robust'.", InferenceWarning)] if faults else []
