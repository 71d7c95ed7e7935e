"""The GMM quasi-posterior (Chernozhukov and Hong 2003), and the Gaussian posterior."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxspat.bayes import priors
from jaxspat.bayes.target import Labelled, Target
from jaxspat.checks import check_choice, check_levels
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import long_run
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import shapes
from jaxspat.sar import core, risk
from jaxspat.sar.moments import Stats, form, residuals


class _Moments(NamedTuple):
    quad: Array  # the mean over the periods
    gram: Array
    whiten: Array  # lower triangular; gives the mean moments a unit covariance
    rho: Array  # the estimate


def _quasi_loglik(params: Params, data: _Moments) -> Array:
    """Given rho, the log variances have their asymptotic normal law, so rho's marginal stays."""

    def moments(rho: Array) -> Array:
        stacked = jnp.append(form(data.quad, rho), jnp.log(form(data.gram, rho) / params["sigma2"]))
        return data.whiten @ stacked

    k, (value, change) = len(data.quad), jax.jvp(moments, (data.rho,), (params["rho"] - data.rho,))
    return -0.5 * ((moments(params["rho"])[:k] ** 2).sum() + ((value + change)[k:] ** 2).sum())


@jax.jit
def _terms(params: Params, stats: Stats) -> Array:
    relative = residuals(params["rho"], stats.lagged) ** 2 / params["sigma2"][None] - 1
    return jnp.hstack([form(stats.quad, params["rho"]), relative])


@jax.jit
def _risk(draws: Params, matrices: Array, held: Array) -> tuple[Array, Array]:
    def one(draw: Params) -> tuple[Array, Array]:
        inputs = draw["rho"], draw["sigma2"], matrices
        return risk.implied_covariance(*inputs), risk.spatial_portfolio(*inputs, held)[1]

    return jax.lax.map(one, draws)


_pointwise = jax.jit(lambda draws, stats: jax.lax.map(lambda draw: core.terms(draw, stats), draws))


class Posterior(Target):
    """`method` is "gmm" or "qml". The VaR is Gaussian, for `portfolio` or the least risky one."""

    def __init__(
        self,
        model: Any,
        method: str = "gmm",
        portfolio: Any = None,
        levels: Iterable[float] = (0.01, 0.05),
    ) -> None:
        check_choice("method", method, core.METHODS)
        self.model, self.axes, stats, returns = model, model.axes, model._stats, model._returns
        self.held, self.levels = model._portfolio(portfolio), check_levels(levels)
        self.estimate = jax.device_get(core.estimate(stats, method=method))
        self.defaults = {
            "rho": priors.dependence(stats.norms, shapes(self.axes)["rho"]),
            "sigma2": priors.variance(stats.gram[:, 0, 0]),
        }
        self.observed = Labelled(returns.values, {"period": returns.periods, "unit": returns.units})
        self.derived_size = len(returns.units) ** 2
        self.loglik, self.data = (
            (core.loglik, stats) if method == "qml" else (_quasi_loglik, self._moments())
        )
        if method == "gmm":
            self.draws = 2000  # they cost little, and mix less well than a likelihood's
            self.no_pointwise = "The GMM objective is no likelihood. Use method='qml'."

    def _moments(self) -> _Moments:
        stats = self.model._stats
        (periods, k), n = stats.quad.shape[:2], len(stats.gram)
        cov = (
            long_run(np.asarray(_terms(self.estimate.params, stats)), math.log(periods))
            / periods**2
        )
        own = np.arange(k, k + n)
        cov[own, own] *= 1 + n / periods  # so that it has an inverse when units outnumber periods
        try:
            return _Moments(
                stats.quad.mean(axis=0),
                stats.gram,
                np.linalg.inv(np.linalg.cholesky(cov)),
                self.estimate.params["rho"],
            )
        except np.linalg.LinAlgError as error:
            raise InputError(
                "The moments' covariance is singular. Use method='qml', or fewer weight matrices."
            ) from error

    def starts(self, key: Array, chains: int) -> list[Estimate]:
        return [self.estimate]

    def derived(self, draws: Params) -> dict[str, Labelled]:
        matrices, variances = jax.device_get(_risk(draws, self.model._dense(), self.held))
        units = self.observed.dims["unit"]
        return {
            "covariance": Labelled(matrices, {"unit": units, "other_unit": units}),
            "value_at_risk": Labelled(
                np.outer(np.sqrt(variances), special.ndtri(self.levels)), {"level": self.levels}
            ),
        }

    def pointwise(self, draws: Params) -> Labelled:
        return Labelled(
            _pointwise(draws, self.model._stats), {"period": self.observed.dims["period"]}
        )

    def predict(self, key: Array, draw: Params) -> Array:
        return self.model._draw(key, draw)
