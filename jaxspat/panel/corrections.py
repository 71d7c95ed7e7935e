"""Corrections for the biases of maximum likelihood."""

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.panel.disturbances import Disturbances, Group

_MEMORY = 40  # periods, beyond which a shock's echo in the factors' estimates is ignored


def centring(at: Disturbances) -> Floats:
    """What must be added to the score of each rho and lambda, for it to have a mean of zero.

    Loadings and time effects absorb a part of the trace that the likelihood subtracts. With
    unequal variances, each unit's squared error takes the place of sigma2 (Liu and Yang 2015).
    """
    counted = at.counted
    added = np.zeros(at.size)
    for group in at.groups():
        basis = at.basis(group)
        copies = counted.share * len(group.periods)
        if at.spec.centred:
            squares = (at.residuals[group.periods] ** 2).sum(axis=0)
            weights = squares * counted.nobs / (at.residuals**2).sum()
            own = group.centres(basis) @ weights
            added[group.slots] += copies * group.traces(counted.transformed) - own
        else:
            absorbed = [np.vdot(basis, group.spread(j, basis)) for j in range(len(group.slots))]
            added[group.slots] += copies * np.array(absorbed)
    return added


def _factor_echoes(at: Disturbances, group: Group) -> tuple[float, Floats, Floats]:
    """The means of the scores of tau, eta and rho that come from estimating the factors.

    An error moves later outcomes, and those periods' factors resemble its own period's (Moon and
    Weidner 2017).
    """
    factors = at.projection.over_time[:, int(at.setup.unit_effects) :]
    pattern = group.pattern
    probes = pattern.probes
    eta = np.atleast_1d(at.params["eta"])

    def solve(b: Floats) -> Floats:
        return group.lag_filter.solve(b) if len(group.rho) else b

    def lag_traces(b: Floats) -> Floats:
        return np.array([np.vdot(probes, matrix @ b) for matrix in pattern.matrices])

    own = 0.0
    lagged = np.zeros(len(eta))
    current = np.zeros(len(eta))
    carry = pattern.combine(eta)
    echo = solve(probes)
    for lag in range(1, min(_MEMORY, len(factors))):
        likeness = np.vdot(factors[lag:], factors[:-lag])
        own += likeness * np.vdot(probes, echo)
        lagged += likeness * lag_traces(echo)
        echo = solve(float(at.params["tau"]) * echo + carry @ echo)
        current += likeness * lag_traces(echo)
    return own, lagged, current


def dynamic_bias(at: Disturbances) -> Floats:
    """Minus the mean of the score in a stable dynamic panel (Yu, de Jong and Lee 2008).

    With C = (S - tau I - eta W)^-1, it is tr C for tau, and tr W C for both eta and rho.
    """
    setup = at.setup
    tau = float(at.params["tau"])
    eta = np.atleast_1d(at.params["eta"])
    tau_at = at.size
    eta_at = tau_at + 1 + np.arange(len(eta))
    bias = np.zeros(at.size + setup.x.shape[-1] + 1)
    seen = np.maximum(setup.present.sum(axis=0), 1)
    for group in at.groups():
        rho_at = group.slots[: len(group.rho)]
        if setup.factors:
            share = len(group.periods) / len(setup.y)
            own, lagged, current = _factor_echoes(at, group)
            bias[tau_at] += share * own
            bias[eta_at] += share * lagged
            bias[rho_at] += share * current[: len(rho_at)]
        if not setup.unit_effects:
            continue
        present = group.pattern.present
        share = len(group.periods) * (1 / seen[present]).mean()
        n = present.sum() - at.basis(group).shape[1]
        settled = (eta + (group.rho if setup.lag else 0.0)) / (1 - tau)
        traces = group.pattern.traces(settled)
        if at.counted.transformed and group.pattern.averages:
            traces = traces - 1 / (1 - settled.sum())
        bias[tau_at] += share * (n + settled @ traces) / (1 - tau)
        bias[eta_at] += share * traces / (1 - tau)
        bias[rho_at] += share * traces[: len(rho_at)] / (1 - tau)
        if setup.error is not None:
            bias[at.size - 1] += share * group.traces(at.counted.transformed)[-1]
        bias[-1] += share * n / (2 * at.params["sigma2"])
    return bias
