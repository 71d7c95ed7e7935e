"""The GMM quasi-posterior (Chernozhukov and Hong 2003), and the Gaussian posterior."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target, generator
from jaxspat.checks import check_choice, check_levels
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import long_run
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate
from jaxspat.numerics.padding import bucket, pad
from jaxspat.results.axes import shapes
from jaxspat.risk.portfolios import Portfolio, held_weights
from jaxspat.sar import core, estimation
from jaxspat.sar.core import Method
from jaxspat.sar.forecast import portfolios
from jaxspat.sar.moments import Totals, contrast, form
from jaxspat.sar.setup import Setup, Spec

if TYPE_CHECKING:
    from jaxspat.sar.model import MultiSAR


class _Moments(NamedTuple):
    quad: Array  # the mean over the periods
    gram: Array
    whiten: Array  # lower triangular; gives the mean moments a unit covariance
    rho: Array  # the estimate


def _moments(setup: Setup, params: Params) -> _Moments:
    """The moments of rho and of the log variances, with their covariance at the estimates."""
    periods, n = setup.returns.values.shape
    rho = np.atleast_1d(params["rho"])
    relative = setup.sample.residuals(rho) ** 2 / params["sigma2"] - 1
    terms = np.hstack([form(setup.sample.quad, rho), relative])
    cov = np.array(long_run(terms, math.log(periods))) / periods**2
    own = len(rho) + np.arange(n)
    cov[own, own] *= 1 + n / periods  # so that it has an inverse when units outnumber periods
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(cov))
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The moments' covariance is singular. Use method='qml', or fewer weight matrices."
        ) from error
    totals = setup.totals()
    return _Moments(totals.quad, totals.gram, whiten, rho)


def _quasi_loglik(params: Params, data: _Moments) -> Array:
    """Given rho, the log variances have their asymptotic normal law, so rho's marginal stays."""

    def moments(rho: Array) -> Array:
        stacked = jnp.append(form(data.quad, rho), jnp.log(form(data.gram, rho) / params["sigma2"]))
        return data.whiten @ stacked

    rho = jnp.atleast_1d(params["rho"])
    k = len(rho)
    value, change = jax.jvp(moments, (data.rho,), (rho - data.rho,))
    return -0.5 * ((moments(rho)[:k] ** 2).sum() + ((value + change)[k:] ** 2).sum())


@kernel()
def _pointwise(draws: Params, lagged: Array, totals: Totals) -> Array:
    def terms(draw: Params) -> Array:
        residuals = (contrast(jnp.atleast_1d(draw["rho"]))[:, None] * lagged).sum(1)
        return core.period_loglik(draw, residuals**2, totals)

    return jax.lax.map(terms, draws)


class Posterior(Target):
    """`method` is "gmm" or "qml". The VaR is Gaussian, for `portfolio` or the least risky one."""

    def __init__(
        self,
        model: "MultiSAR",
        method: Method = "gmm",
        portfolio: Portfolio | None = None,
        levels: Iterable[float] = (0.01, 0.05),
    ) -> None:
        check_choice("method", method, core.METHODS)
        setup = model.setup
        returns = setup.returns
        self.setup = setup
        self.axes = setup.axes
        self.held = None if portfolio is None else held_weights(portfolio, returns.units)
        self.levels = check_levels(levels)
        self.estimate = estimation.estimate(setup, Spec(method), None, STEP_LIMIT)
        self.defaults = {
            "rho": priors.dependence(setup.ball, shapes(self.axes)["rho"]),
            "sigma2": priors.variance(setup.totals().gram[:, 0, 0]),
        }
        self.observed = Labelled(returns.values, {"period": returns.periods, "unit": returns.units})
        self.derived_size = len(returns.units) ** 2
        if method == "qml":
            self.loglik = core.total_loglik
            self.data = setup.totals()
        else:
            self.loglik = _quasi_loglik
            self.data = _moments(setup, self.estimate.params)
            self.draws = 2000  # they cost little, and mix less well than a likelihood's
            self.no_pointwise = "The GMM objective is no likelihood. Use method='qml'."

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        return [self.estimate]

    def derived(self, draws: Params) -> dict[str, Labelled]:
        sigma2 = np.asarray(draws["sigma2"])
        rho = np.reshape(draws["rho"], (len(sigma2), -1))
        _, variances = portfolios(self.setup, rho, sigma2, self.held)
        value_at_risk = np.outer(np.sqrt(variances), special.ndtri(self.levels))
        units = self.setup.returns.units
        covariance = self.setup.covariance(rho, sigma2)
        return {
            "covariance": Labelled(covariance, {"unit": units, "other_unit": units}),
            "value_at_risk": Labelled(value_at_risk, {"level": self.levels}),
        }

    def pointwise(self, draws: Params) -> Labelled:
        periods = self.setup.returns.periods
        lagged = pad(self.setup.sample.lagged, bucket(len(periods), steps=4))
        terms = np.asarray(_pointwise(draws, lagged, self.setup.totals()))
        return Labelled(terms[:, : len(periods)], {"period": periods})

    def predict(self, key: Array, draw: Params) -> Array:
        noise = generator(key).normal(size=self.observed.values.shape)
        return self.setup.draw(draw["rho"], draw["sigma2"], noise)
