"""The covariance of a panel's estimates."""

import math

import numpy as np

from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.covariance import Errors, UnitScores, edge_rows
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.covariance import sandwich
from jaxspat.panel import information as informations
from jaxspat.panel.disturbances import Disturbances
from jaxspat.panel.estimation import Solved
from jaxspat.phrases import counted, listing
from jaxspat.results.axes import labels

_FEW_PERIODS = 30
_FEW_EFFECTIVE = 8


def _unit_scores(at: Disturbances) -> UnitScores:
    """Of one cross-section."""
    sigma2 = float(at.params["sigma2"])
    slopes = at.clean(informations.regressors(at))[:, 0].T / math.sqrt(sigma2)
    mean = np.pad(slopes, ((0, 0), (0, 1)))
    spread = np.zeros_like(mean)
    spread[:, -1] = 1 / sigma2
    return UnitScores(at.residuals[0] / math.sqrt(sigma2), mean, spread)


def covariance(solved: Solved, errors: Errors) -> Floats:
    """Robust errors are Driscoll and Kraay's (1998). Centred scores always need a sandwich."""
    setup = solved.setup
    periods = len(setup.y)
    held = edge_rows(solved.estimate, setup.axes(solved.spec))
    information = solved.expected_information if errors.kind == "expected" else solved.information
    at = solved.disturbances
    if solved.spec.centred and (errors.kind != "robust" or periods == 1):
        return sandwich(information, informations.unequal_variance_meat(at), held)
    if errors.kind != "robust":
        return errors.covariance(information, None, held)
    if periods == 1:
        return errors.covariance(information, _unit_scores(at), held)
    inflation = math.sqrt(periods / (periods - 1))
    if not setup.random:
        scores = informations.cell_scores(at).sum(axis=2).T
        return errors.covariance(information, inflation * scores, held)
    by_period, by_unit = informations.random_effects_scores(at)
    between = sandwich(information, by_unit.T @ by_unit, held)
    return errors.covariance(information, inflation * by_period, held) + between


def _effective_periods(at: Disturbances) -> Floats:
    """For each coefficient, the number of equal periods that its information is worth."""
    columns = at.clean(informations.regressors(at))
    flat = columns.reshape(len(columns), at.setup.y.size)
    shares = ((np.linalg.pinv(flat.T)).reshape(columns.shape) ** 2).sum(axis=2)
    return 1 / ((shares / shares.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)


def check_robust(solved: Solved, bandwidth: float) -> list[str]:
    """Refuse or doubt robust errors that rest on few periods.

    Scores sum to zero over the periods that inform a coefficient, so few of them show no spread.
    """
    periods = len(solved.setup.y)
    breaks = solved.spec.breaks
    names = labels(solved.setup.axes(solved.spec))
    if periods <= len(names):
        raise InputError(
            f"Robust errors for {len(names)} parameters need at least {len(names) + 1} periods, and"
            f" there are {periods}. Use cov='hessian', or method='centred' for unequal variances."
        )
    shortest = int(np.diff([0, *breaks, periods]).min())
    found = counted(shortest, "period")
    if breaks:
        found += " in the shortest segment"
    if shortest <= max(bandwidth, 1):
        raise InputError(
            f"Robust errors need more periods than the bandwidth of {bandwidth:g}, and at least 2."
            f" With {found}, use cov='hessian', or lower the bandwidth."
        )
    messages = []
    if shortest < _FEW_PERIODS:
        messages.append(f"With only {found}, robust errors tend to be too small.")
    worth = _effective_periods(solved.disturbances)
    if thin := [n for n, w in zip(names, worth) if w < min(_FEW_EFFECTIVE, shortest / 3)]:
        messages.append(
            f"The estimates of {listing(thin)} rest on a few periods, so their robust errors can be"
            " far too small. Compare them with those of cov='hessian'."
        )
    return [warn(message, InferenceWarning) for message in messages]
