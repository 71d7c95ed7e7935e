"""The labelled Markov-switching spatio-temporal ARCH model."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from jaxspat.checks import check_count, check_unused
from jaxspat.inference.covariance import choose_errors
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.numerics.covariance import newey_west_bandwidth
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.results.selection import Selection, select
from jaxspat.switching import core
from jaxspat.switching.estimation import STARTS
from jaxspat.switching.fit import SwitchingFit
from jaxspat.switching.search import search
from jaxspat.switching.setup import Missing, Zeros, set_up
from jaxspat.switching.spec import COEFFICIENTS, Law, UnitMu, specify
from jaxspat.weights.piccolo import piccolo_knn

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target

_NEIGHBOURS = (3, 5, 7)


def _listed(values: int | Iterable[int]) -> list[int]:
    return np.array(list(values) if isinstance(values, Iterable) else [values]).tolist()


class SwitchingARCH(Model):
    """Volatility that spreads between units, under parameters that follow hidden regimes.

    With z = ln y^2, z_t = rho W z_t + gamma z_{t-1} + delta W z_{t-1} + mu + ln e_t^2.

    Parameters
    ----------
    returns : DataFrame or array
        Periods in rows, and units in columns.
    weights : Weights or matrix
        Matched to the columns by label.
    regimes : int
        The number of states of the hidden Markov chain.
    errors : {"quasi", "normal", "t"}
        "quasi" treats ln e^2 as normal, with a variance `sigma2`. The others are the exact
        likelihoods for normal e, and for Student's t with `nu` degrees of freedom.
    switching : list of str
        The parameters that differ between the regimes. "sigma2", "nu" and "sigma2_common" can too.
    unit_mu : bool or "shared"
        For units that differ in volatility. "shared" measures each unit's z from its own mean, so
        that a regime moves all units together. True fits a mu for each unit in each regime.
    common_shock : bool
        Whether each period adds one normal shock, of variance `sigma2_common`, to every unit's
        ln e^2. Without it, days on which the whole market moves pass for a regime.
    zeros : {"replace", "raise"}
        A zero return has no logarithm. "replace" gives it a low quantile of its unit's sizes.
    missing : {"raise", "drop_units", "drop_periods"}
        What to do about gaps.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> import jaxspat as js
    >>> weights = js.weights.lattice(4, 5)
    >>> truth = {"rho": 0.3, "gamma": 0.1, "delta": 0.0, "mu": np.array([-5.0, -3.0])}
    >>> truth["transition"] = np.array([[0.95, 0.05], [0.05, 0.95]])
    >>> draw = js.switching.simulate(jax.random.key(0), truth, weights, 250)
    >>> fit = js.SwitchingARCH(np.array(draw.y), weights).fit()
    >>> bool(np.mean(fit.most_likely_path() == np.array(draw.states[1:])) > 0.9)
    True
    """

    def __init__(
        self,
        returns: pd.DataFrame | Array,
        weights: object,
        *,
        regimes: int = 2,
        errors: Law = "quasi",
        switching: Iterable[str] = COEFFICIENTS,
        unit_mu: UnitMu = False,
        common_shock: bool = False,
        zeros: Zeros = "replace",
        missing: Missing = "raise",
    ) -> None:
        spec = specify(
            regimes=regimes,
            errors=errors,
            switching=switching,
            unit_mu=unit_mu,
            common_shock=common_shock,
        )
        self.setup, self._notes = set_up(returns, weights, spec, zeros, missing)
        self.axes = spec.axes(list(self.setup.returns.units))

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.switching.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.total(self._checked(params, self.axes), self.setup.padded)

    @in_float64
    def fit(
        self,
        *,
        seed: int = 0,
        starts: int = STARTS,
        cov: Literal["robust", "hessian"] = "robust",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> SwitchingFit:
        """Maximise the likelihood from several starts, and keep the best.

        Parameters
        ----------
        seed : int
            Of the starts.
        starts : int
            The size of a round of starts. Up to eight rounds run: one for each maximum that turns
            up, and more until the best has been reached twice. The fit warns if it never is.
        cov : {"robust", "hessian"}
            "robust" allows for another law of the errors, and for dependence across units and
            over time.
        bandwidth : float, optional
            Of the Bartlett weights of "robust". The default is Newey and West's rule of thumb.
        optimizer : optax.GradientTransformation, optional
            The default is L-BFGS.
        max_steps : int
            The most evaluations from each start.

        Returns
        -------
        SwitchingFit
        """
        usual = newey_west_bandwidth(len(self.setup.z))
        errors = choose_errors(cov, ("robust", "hessian"), bandwidth, usual)
        check_count("seed", seed, 0)
        check_count("starts", starts)
        check_optimizer(optimizer, max_steps)
        rng = np.random.default_rng(seed)
        found = search(self.setup, rng, starts=starts, optimizer=optimizer, max_steps=max_steps)
        return SwitchingFit(self, found, errors)

    @classmethod
    def select(
        cls,
        returns: pd.DataFrame | Array,
        weights: object = None,
        *,
        regimes: Iterable[int] = (1, 2, 3),
        k: Iterable[int] = _NEIGHBOURS,
        order: int = 1,
        seed: int = 0,
        **options: Any,
    ) -> Selection[SwitchingFit]:
        """Choose the number of regimes by BIC, and without `weights` the neighbours too.

        Parameters
        ----------
        returns : DataFrame or array
            As for the model.
        weights : Weights or matrix, optional
            By default, `piccolo_knn` builds them for each `k`.
        regimes : int or list of int
            The candidates.
        k : int or list of int
            The candidate numbers of neighbours, where there are no `weights`.
        order : int
            Of `piccolo_knn`, where there are no `weights`.
        seed : int
            Of each fit.
        **options
            Further arguments of the model.

        Returns
        -------
        Selection
        """
        title = "Choice of a switching model"

        def fit(count: int, matrix: object) -> SwitchingFit:
            return cls(returns, matrix, regimes=count, **options).fit(seed=seed)

        if weights is not None:
            check_unused("k", k is not _NEIGHBOURS, "where select builds the weights")
            check_unused("order", order != 1, "where select builds the weights")
            counts = pd.Index(_listed(regimes), name="regimes")
            return select(title, counts, (fit(count, weights) for count in counts), [])
        rules = {name: options[name] for name in ("zeros", "missing") if name in options}
        nearest = functools.cache(lambda near: piccolo_knn(returns, near, order, **rules))
        grid = pd.MultiIndex.from_product([_listed(regimes), _listed(k)], names=["regimes", "k"])
        return select(title, grid, (fit(count, nearest(near)) for count, near in grid), [])
