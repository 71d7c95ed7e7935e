"""Mundlak's (1978) test of random against fixed effects."""

import dataclasses
import math

import numpy as np
from scipy import special

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.covariance import sandwich
from jaxspat.panel.effects import within
from jaxspat.panel.estimation import Solved
from jaxspat.panel.moments import Test, flat, remove, span, survivors
from jaxspat.panel.setup import Setup


def _unit_means(solved: Solved, columns: Floats) -> Floats:
    """The means [m, n] of columns, in the form in which the units' effects are independent."""
    setup = solved.setup
    if setup.effects == "random_kkp":
        columns = solved.disturbances.filtered(columns)
    if setup.time_effects:
        columns = within(dataclasses.replace(setup, effects="time"))(columns)
    return columns.sum(axis=1) / setup.present.sum(axis=0)


def mundlak_applies(setup: Setup) -> bool:
    """Whether the units' effects could be random at all."""
    return setup.longest > 1 and not (setup.factors or setup.dynamic)


def mundlak(solved: Solved) -> Test:
    """F for the slopes between the units' means being those within the units.

    It is a quadratic form in the sum of two covariances, so unlike Hausman's it is never negative.
    A fit with fixed effects adds the uncertainty of its rho. Without them rho has adapted to the
    units' means, and the test errs on the safe side.
    """
    setup = solved.setup
    x = np.moveaxis(setup.x, -1, 0)
    outcomes = solved.disturbances.shocks[None]
    if setup.unit_effects:
        outcomes = np.concatenate([outcomes, setup.columns(solved.spec)[len(x) : -1]])
    project = within(dataclasses.replace(setup, effects="both" if setup.time_effects else "unit"))
    varying = survivors(project(x), x)
    if not varying.any():
        return Test()

    design = flat(project(solved.disturbances.filtered(x[varying])))
    targets = flat(project(solved.disturbances.filtered(outcomes)))
    inverse = sandwich(design @ design.T)
    slopes = targets @ design.T @ inverse
    freedom = setup.present.sum() - project.rank - len(design)
    slopes_cov = inverse * ((targets[0] - slopes[0] @ design) ** 2).sum() / freedom

    # Only one of the two slopes exists for a regressor that is constant in time, or across units.
    steady = np.concatenate([x[~varying], setup.present[None].astype(float)])
    controls = span(_unit_means(solved, steady), steady / math.sqrt(len(setup.y)))
    means = remove(controls, _unit_means(solved, x[varying]))
    basis = span(means, x[varying] / math.sqrt(len(setup.y)))
    left = means.shape[1] - len(controls) - len(basis)
    if not len(basis) or left < 1:
        return Test()
    between = remove(controls, _unit_means(solved, outcomes))
    noise = (remove(basis, between[:1]) ** 2).sum() / left

    # The first row is tested. The others are its slopes in each rho.
    gaps = (between - slopes @ means) @ basis.T
    loadings = basis @ means.T
    rho_cov = sandwich(solved.information)[: len(gaps) - 1, : len(gaps) - 1]
    variance = noise * np.eye(len(basis)) + loadings @ slopes_cov @ loadings.T
    variance += gaps[1:].T @ rho_cov @ gaps[1:]
    statistic = float(gaps[0] @ np.linalg.solve(variance, gaps[0]) / len(basis))
    return Test(statistic, float(special.fdtrc(len(basis), left, statistic)))
