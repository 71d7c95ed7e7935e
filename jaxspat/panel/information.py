"""The expected information, and the variance of the scores when the errors' law is in doubt.

Parameters are in the order of the fit's labels: rho, lambda, the linear ones, and the variances.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats
from jaxspat.panel.disturbances import Disturbances, Group
from jaxspat.panel.effects import within
from jaxspat.panel.network import Filter, identity_like

Operator = Callable[[Floats], Floats]


def regressors(at: Disturbances) -> Floats:
    """Minus the slopes [P, T, n] of the errors, before the filter, in all but the variances."""
    setup = at.setup
    columns = setup.columns(at.spec)[:-1]
    p = setup.x.shape[-1]
    parts = [columns[p:], columns[:p]]
    if setup.error is not None:
        errors = at.shocks if setup.effects == "random_kkp" else at.shocks - at.effects
        parts.insert(1, at.unfiltered(setup.error.lag(errors))[None])
    return np.concatenate(parts)


def _mean_information(at: Disturbances) -> Floats:
    """From the regressors' expectations: the lags of y less what the errors put into them."""
    setup = at.setup
    means = regressors(at)
    if setup.lag:
        noise = setup.network.solve(setup.rho_path(at.params, at.spec), at.shocks - at.systematic)
        member = at.spec.membership(len(setup.y))[:, :, None]
        size = setup.network.size
        for k in range(size):
            means[k : len(member) * size : size] -= member * setup.network.lag(noise, k)
    if setup.error is not None:
        means[at.size - 1] = 0.0
    flat = at.filtered(means).reshape(len(means), setup.y.size)
    return flat @ at.clean(means).reshape(flat.shape).T / at.params["sigma2"]


def _trace_information(probes: Floats, precision: Operator, slopes: Sequence[Operator]) -> Floats:
    """tr(P V_a P V_b) / 2, for a covariance's symmetric slopes V and its inverse P."""
    weighted = precision(probes)
    left = np.array([slope(weighted).ravel() for slope in slopes])
    right = np.array([precision(slope(probes)).ravel() for slope in slopes])
    products = left @ right.T
    return (products + products.T) / 4


def _both_ways(group: Group, j: int, covariance: Operator, b: Floats) -> Floats:
    return group.spread(j, covariance(b)) + covariance(group.spread(j, b, transpose=True))


def _same(b: Floats) -> Floats:
    return b


def _within_information(at: Disturbances, group: Group) -> Floats:
    """Of one period's filtered errors, in the group's slots and sigma2."""
    basis = at.basis(group)
    slopes = [functools.partial(_both_ways, group, j, _same) for j in range(len(group.slots))]
    return _trace_information(
        group.pattern.probes,
        lambda b: b - basis @ (basis.T @ b),
        [*slopes, lambda b: b / at.params["sigma2"]],
    )


def _between_information(at: Disturbances, group: Group) -> Floats:
    """Of the units' filtered means, in the group's slots, sigma2_unit and sigma2."""
    periods = len(group.periods)
    sigma2 = at.params["sigma2"]
    shape = eye = identity_like(group.pattern.matrices[0])
    baltagi = at.setup.effects == "random" and group.error_filter is not None
    if baltagi and group.error_filter is not None:
        shape = group.error_filter.matrix @ group.error_filter.matrix.T
        eye = identity_like(shape)
    covariance = Filter(eye + periods * at.ratio * shape)

    def times(b: Floats) -> Floats:
        return covariance.matrix @ b

    slopes: list[Operator] = [
        functools.partial(_both_ways, group, j, _same if baltagi and j == len(group.rho) else times)
        for j in range(len(group.slots))
    ]
    slopes += [lambda b: periods * (shape @ b) / sigma2, lambda b: b / sigma2]
    return _trace_information(group.pattern.probes, covariance.solve, slopes)


def expected_information(at: Disturbances) -> Floats:
    """That of Anselin (1988), and of Lee and Yu (2010) for a transformed model."""
    random = at.setup.random
    information = np.pad(_mean_information(at), (0, 2 if random else 1))
    for group in at.groups():
        copies = len(group.periods) * at.counted.share
        if random:
            if len(group.periods) < len(at.setup.y):
                raise InputError(
                    "With random effects, cov='expected' needs the same units, weights and rho in"
                    " every period. Use cov='hessian'."
                )
            copies -= 1
            slots = [*group.slots, -2, -1]
            information[np.ix_(slots, slots)] += _between_information(at, group)
        slots = [*group.slots, -1]
        information[np.ix_(slots, slots)] += copies * _within_information(at, group)
    return information


def cell_scores(at: Disturbances) -> Floats:
    """Each cell's part [P, T, n] of the estimating equations, with fixed effects or none."""
    sigma2 = at.params["sigma2"]
    present = at.setup.present
    squares = at.residuals**2 / sigma2
    excess = squares - present * at.counted.nobs / present.sum()
    scores = at.clean(regressors(at)) * at.residuals / sigma2
    for group in at.groups():
        here = group.pattern.present
        cells = np.ix_(np.array(group.slots, int), group.periods)
        mean = group.traces(at.counted.transformed)[:, None, None] / here.sum()
        if at.spec.centred:
            centres = group.centres(at.basis(group))[:, None]
            scores[cells] += mean * excess[group.periods] - centres * squares[group.periods]
        else:
            scores[cells] -= at.counted.share * mean * here
    scores = np.concatenate([scores, excess[None] / (2 * sigma2)])
    return scores - present * scores.sum(axis=(1, 2), keepdims=True) / present.sum()


def unequal_variance_meat(at: Disturbances) -> Floats:
    """The variance of the centred scores, for independent errors of any variances.

    Cells are uncorrelated but for the pairs in the quadratic forms (Liu and Yang 2015).
    """
    scores = cell_scores(at)
    flat = scores.reshape(len(scores), -1)
    meat = flat @ flat.T * at.setup.present.sum() / at.counted.nobs
    seen = np.maximum(at.setup.present.sum(axis=0), 1)
    inflation = at.setup.present.sum() / at.counted.nobs
    variances = inflation * (at.residuals**2).sum(axis=0) / seen / at.params["sigma2"]
    for group in at.groups():
        if not group.slots:
            continue
        probes = group.pattern.probes
        forward = []
        backward = []
        for j, centre in enumerate(group.centres(at.basis(group))[:, :, None]):
            ahead = group.spread(j, probes) - centre * probes
            forward.append((variances[:, None] * ahead).ravel())
            weighted = variances[:, None] * probes
            back = group.spread(j, weighted, transpose=True) - centre * weighted
            backward.append(back.ravel())
        pairs = np.array(backward) @ np.array(forward).T
        copies = len(group.periods) * at.counted.share
        meat[np.ix_(group.slots, group.slots)] += copies * (pairs + pairs.T) / 2
    return meat


def random_effects_scores(at: Disturbances) -> tuple[Floats, Floats]:
    """The scores of the variation within units, by period [T, P], and between them [n, P]."""
    setup = at.setup
    sigma2 = at.params["sigma2"]
    seen = setup.present.sum(axis=0)
    fixed = dataclasses.replace(setup, effects="unit")
    inside = Disturbances(
        setup=fixed,
        spec=dataclasses.replace(at.spec, lee_yu=True),
        params=at.params,
        projection=within(fixed),
        dummies=None,
    )
    by_period = np.insert(cell_scores(inside).sum(axis=2).T, -1, 0.0, axis=1)

    totals = at.residuals.sum(axis=0)
    means = at.filtered(regressors(at)).sum(axis=1) / np.maximum(seen, 1)
    pulls = totals
    if setup.effects == "random" and setup.error is not None:
        pulls = totals - at.lam * setup.error.lag(at.residuals, transpose=True).sum(axis=0)
    variances = np.array([pulls**2, totals**2 / np.maximum(seen, 1)]) / (2 * sigma2**2)
    by_unit = np.vstack([means * totals / sigma2, variances]).T[seen > 0]
    return by_period, by_unit - by_unit.mean(axis=0)
