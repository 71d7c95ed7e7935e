"""Estimates and their covariance on the host, for the whole sample and for moving windows."""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxspat.inference.covariance import Errors, choose_errors
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer
from jaxspat.sar import core, gmm
from jaxspat.sar.moments import Sample, form, form_slopes
from jaxspat.sar.setup import Setup, Spec


def errors_of(spec: Spec, periods: int) -> Errors:
    """The kind of standard error for a sample of this length. Bad options are refused."""
    choices = ("robust", "hessian") if spec.method == "qml" else ("robust",)
    return choose_errors(spec.cov, choices, spec.bandwidth, math.log(periods))


def _solve(
    setup: Setup, sample: Sample, spec: Spec, optimizer: Optimizer | None, max_steps: int
) -> gmm.Windows:
    """The estimate of rho from one sample."""
    if spec.method == "gmm":
        return gmm.solve_windows(sample.quad.sum(0)[None], setup.ball, optimizer, max_steps)
    found = jax.device_get(core.estimate_totals(setup.total(sample), "qml", optimizer, max_steps))
    return gmm.Windows(
        rho=np.reshape(found.params["rho"], (1, -1)),
        status=np.atleast_1d(found.status),
        boundary=np.atleast_1d(found.boundary["rho"].any()),
    )


def _likelihood_parts(setup: Setup, sample: Sample, rho: Floats) -> tuple[Floats, Floats]:
    """The information [k, k] and the scores [T, k] of rho, with the variances profiled out."""
    gram = sample.gram()
    variances = form(gram, rho)
    growth = form_slopes(gram, rho) / variances[:, None]
    spillovers = setup.dense @ np.linalg.inv(setup.filter(rho))
    information = (
        np.einsum("aij,bji->ab", spillovers, spillovers)
        + np.tensordot(1 / variances, gram[:, 1:, 1:], 1)
        - growth.T @ growth / 2
    )
    residuals = sample.residuals(rho)
    relative = residuals / variances
    scores = np.einsum("tan,tn->ta", sample.lagged[:, 1:], relative)
    scores += (residuals * relative) @ growth / 2
    return len(scores) * information, scores


class Sensitivity(NamedTuple):
    """What the covariance of rho comes from. All is NaN if the data do not identify rho."""

    effects: Floats  # [T, k] each period's influence
    information: Floats | None  # of the likelihood alone

    def covariance(self, errors: Errors) -> Floats:
        """The covariance of rho."""
        if errors.kind == "robust":
            return errors.covariance(None, self.effects)
        return errors.covariance(self.information, None)


def sensitivity(setup: Setup, sample: Sample, rho: Floats, spec: Spec) -> Sensitivity:
    """How the estimate from this sample answers to each period."""
    try:
        if spec.method == "gmm":
            return Sensitivity(np.asarray(gmm.influence(rho, sample.quad)), None)
        information, scores = _likelihood_parts(setup, sample, rho)
        return Sensitivity(scores @ np.linalg.inv(information), information)
    except np.linalg.LinAlgError:
        lost = np.full((len(sample.quad), len(rho)), np.nan)
        return Sensitivity(lost, lost.T @ lost)


class Solved(NamedTuple):
    """A fit's numbers."""

    estimate: Estimate
    cov: Floats
    loglik: float


def estimate(setup: Setup, spec: Spec, optimizer: Optimizer | None, max_steps: int) -> Estimate:
    """Estimate rho, and then the variances."""
    found = _solve(setup, setup.weighted(spec.scale), spec, optimizer, max_steps)
    rho = found.rho[0]
    sigma2 = form(setup.totals(spec.scale).gram, rho)
    shape = rho.shape if setup.names else ()
    return Estimate(
        params={"rho": rho.reshape(shape), "sigma2": sigma2},
        status=found.status[0],
        boundary={"rho": np.full(shape, found.boundary[0]), "sigma2": np.zeros(len(sigma2), bool)},
    )


def _covariance(setup: Setup, spec: Spec, errors: Errors, found: Estimate) -> Floats:
    """The joint covariance of rho and the variances. A rho on the boundary is held fixed."""
    periods, n = setup.returns.values.shape
    rho = np.atleast_1d(found.params["rho"])
    sigma2 = found.params["sigma2"]
    k = len(rho)
    if found.boundary["rho"].any():
        own = Sensitivity(np.zeros((periods, k)), np.eye(k))
        through_rho = np.zeros((k + n, k))
    else:
        own = sensitivity(setup, setup.weighted(spec.scale), rho, spec)
        through_rho = np.vstack([np.eye(k), form_slopes(setup.totals(spec.scale).gram, rho)])
    if errors.kind == "robust":
        effects = own.effects @ through_rho.T
        effects[:, k:] += (setup.scaled(spec.scale).residuals(rho) ** 2 - sigma2) / periods
        return errors.covariance(None, effects)
    cov = through_rho @ own.covariance(errors) @ through_rho.T
    cov[k:, k:] += np.diag(2 * sigma2**2 / periods)
    return cov


def fit(setup: Setup, spec: Spec, optimizer: Optimizer | None, max_steps: int) -> Solved:
    """The estimates, their covariance, and the Gaussian log-likelihood at them."""
    errors = errors_of(spec, len(setup.returns.periods))
    found = estimate(setup, spec, optimizer, max_steps)
    loglik = float(core.total_loglik(found.params, setup.totals(spec.scale)))
    return Solved(
        estimate=found,
        cov=_covariance(setup, spec, errors, found),
        loglik=loglik + setup.log_jacobian(spec.scale),
    )


def fit_windows(setup: Setup, spec: Spec, stops: Ints, window: int) -> tuple[Floats, Floats]:
    """The estimates of rho and their standard errors, in the windows that end at these stops."""
    sample = setup.weighted(spec.scale)
    errors = errors_of(spec, window)
    samples = [sample.window(stop - window, stop) for stop in stops]
    if spec.method == "gmm":
        sums = gmm.running_sums(sample.quad)
        found = gmm.solve_windows(sums[stops] - sums[stops - window], setup.ball)
    else:
        each = [_solve(setup, part, spec, None, STEP_LIMIT) for part in samples]
        found = gmm.Windows(*map(np.concatenate, zip(*each)))
    rho = np.where(found.failed[:, None], np.nan, found.rho)
    std_errors = np.full_like(rho, np.nan)
    for i in np.flatnonzero(~found.failed & ~found.boundary):
        cov = sensitivity(setup, samples[i], rho[i], spec).covariance(errors)
        std_errors[i] = np.sqrt(cov.diagonal())
    return rho, std_errors
