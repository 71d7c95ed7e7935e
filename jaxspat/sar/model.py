"""The labelled SAR with several weight matrices."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from jaxspat.checks import check_choice, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference import breaks, changes
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.returns import Returns, check_returns
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.numerics.memory import check_memory
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.phrases import subject
from jaxspat.results.breaks import Breaks, BreakTest
from jaxspat.results.changes import Changes
from jaxspat.results.estimates import Specified
from jaxspat.sar import core, estimation
from jaxspat.sar.breaks import CusumMethod
from jaxspat.sar.core import Method
from jaxspat.sar.fit import SARFit
from jaxspat.sar.forecast import WindowForecaster
from jaxspat.sar.setup import Setup, Spec
from jaxspat.sar.stability import RobustMethod
from jaxspat.weights.align import align

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target


def _mean_notes(returns: Returns) -> list[str]:
    """Warn of means that are neither small nor a matter of chance."""
    values = returns.values
    chance = 15 / len(values)
    shifted = values.mean(axis=0) ** 2 > (0.1 + chance) * values.var(axis=0)
    average = values.mean(axis=1)  # a mean that all units share passes for dependence much sooner
    if not shifted.any() and average.mean() ** 2 > (0.04 + chance) * average.var():
        shifted = values.mean(axis=0) * average.mean() > 0
    if not shifted.any():
        return []
    message = (
        f"The model has a mean of zero, but {subject(returns.units[shifted], 'does', 'do')} not."
        " If the data are returns, subtract each column's mean. If they are prices, use"
        " log_returns, and drop any column that is no asset."
    )
    return [warn(message, InferenceWarning)]


def _is_scaled(params: Params) -> bool:
    return isinstance(params, Specified) and isinstance(params.spec, Spec) and params.spec.scale


class MultiSAR(Model):
    """The SAR y_t = sum_i rho_i W_i y_t + e_t, with a variance for each unit and a mean of zero.

    Parameters
    ----------
    returns : pandas.DataFrame or array
        Periods in rows, and a column for each unit.
    weights : Weights, or a dict of them
        One matrix gives `rho`, and named ones give `rho[name]`.
    missing : {"raise", "drop_units", "drop_periods"}
        What to do about gaps in the returns.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxspat as js
    >>> W = js.weights.lattice(4, 5)
    >>> errors = np.random.default_rng(0).normal(size=(20, 1000))
    >>> returns = np.linalg.solve(np.eye(20) - 0.4 * W.to_sparse().toarray(), errors).T
    >>> fit = js.MultiSAR(returns, W).fit(scale=True)
    >>> print(round(fit.params["rho"], 1))
    0.4
    """

    def __init__(
        self,
        returns: object,
        weights: object,
        *,
        missing: Literal["raise", "drop_units", "drop_periods"] = "raise",
    ) -> None:
        data = check_returns(returns, missing)
        aligned = align(weights, data.units, data.all_units, labelled=data.labelled)
        periods, n = data.values.shape
        k = len(aligned.matrices)
        if periods < k + 2:
            raise InputError(
                f"{k} weight matrices need at least {k + 2} periods, and there are {periods}."
            )
        check_memory(
            4.0 * (k + 1) * periods * (n + k * (k + 1)) + (5.0 + k) * n * n,
            f"A SAR for {n:,} units and {k:,} matrices",
            "Use fewer of either, or SpatialPanel.",
        )
        self.setup = Setup(data, aligned.matrices, aligned.names, percent_factor(returns))
        self.axes = self.setup.axes
        self._notes = [*data.notes, *aligned.notes, *_mean_notes(data)]

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.sar.bayes import Posterior

        return Posterior

    def forecaster(self) -> WindowForecaster:
        """The model's side of `backtest_var`."""
        return WindowForecaster(self.setup)

    def _loglik(self, params: Params) -> Array:
        scale = _is_scaled(params)
        value = core.total_loglik(self._checked(params, self.axes), self.setup.totals(scale))
        return value + self.setup.log_jacobian(scale)

    def objective(self, params: Params) -> Array:
        """Evaluate the squared norm of the mean moments, which GMM minimises. It is pure.

        Parameters
        ----------
        params : dict of arrays
            Only `rho` is read. The `estimates` of a scaled fit give that fit's objective.

        Returns
        -------
        jax.Array
            A scalar, in JAX's current precision.
        """
        quad = self.setup.weighted(_is_scaled(params)).quad.mean(axis=0)
        return core.objective(self._checked(params, {"rho": self.axes["rho"]}), quad)

    @in_float64
    def fit(
        self,
        method: Method = "gmm",
        *,
        scale: bool = False,
        cov: Literal["robust", "hessian"] = "robust",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> SARFit:
        """Estimate rho, and each unit's variance.

        Parameters
        ----------
        method : {"gmm", "qml"}
            The GMM of Wied (2013), or the Gaussian quasi-likelihood.
        scale : bool
            Whether to divide each period's returns by their common volatility, and to discount
            periods far beyond it, so that a few crisis days do not decide rho.
        cov : {"robust", "hessian"}
            Robust errors allow for changing variances and serial correlation. "hessian" is for
            "qml" alone.
        bandwidth : float, optional
            Of the robust errors' Bartlett kernel. The default is ln T.
        optimizer : optax.GradientTransformation, optional
            The default is Newton's method for GMM, and L-BFGS for the likelihood.
        max_steps : int
            The most evaluations of the objective.

        Returns
        -------
        SARFit
        """
        check_choice("method", method, core.METHODS)
        check_choice("scale", scale, (False, True))
        check_optimizer(optimizer, max_steps)
        spec = Spec(method=method, scale=bool(scale), cov=cov, bandwidth=bandwidth)
        return SARFit(self, spec, estimation.fit(self.setup, spec, optimizer, max_steps))

    def _break_method(
        self, subset: Iterable[str] | None, robust: bool, bandwidth: float | None, seed: int
    ) -> breaks.BreakMethod:
        names = self.setup.names or ["rho"]
        subset = [subset] if isinstance(subset, str) else subset
        chosen = names if subset is None else list(map(str, subset))
        for name in chosen or [""]:
            check_choice("weight matrix", name, names)
        tested = [label for name, label in zip(names, self.setup.rho_labels) if name in chosen]
        if robust:
            check_unused("bandwidth", bandwidth is not None, "to CUSUM, without robust=True")
            return RobustMethod(self.setup, tested, seed)
        return CusumMethod(self.setup, tested, bandwidth)

    @in_float64
    def break_test(
        self,
        subset: Iterable[str] | None = None,
        *,
        robust: bool = False,
        trim: float | None = None,
        bandwidth: float | None = None,
        seed: int = 0,
    ) -> BreakTest:
        """Test whether rho changed, at one unknown date.

        Parameters
        ----------
        subset : list of str, optional
            The names of the matrices whose rho is tested. The default is all.
        robust : bool
            True gives a test that stays valid when volatilities, means or an untested rho change.
            False gives the CUSUM test of Wied (2013), which takes those to be constant.
        trim : float, optional
            The share of the periods at each end where the robust test seeks no break. The default
            is 0.15.
        bandwidth : float, optional
            Of CUSUM's Bartlett kernel. The default is ln T.
        seed : int
            Of the robust test's bootstrap.

        Returns
        -------
        BreakTest
        """
        check_unused("trim", trim is not None and not robust, "with robust=True")
        if robust and trim is None:
            trim = breaks.TRIM
        method = self._break_method(subset, robust, bandwidth, seed)
        return breaks.break_test(method, self.notes, trim=trim)

    @in_float64
    def find_breaks(
        self,
        trim: float = 0.15,
        *,
        level: float = 0.05,
        max_breaks: int = 5,
        subset: Iterable[str] | None = None,
        robust: bool = False,
        bandwidth: float | None = None,
        seed: int = 0,
    ) -> Breaks:
        """Find any number of breaks in rho, by repeating `break_test`.

        Parameters
        ----------
        trim : float
            The shortest segment, as a share of the periods.
        level : float
            Of each round of tests.
        max_breaks : int
            The most breaks to seek.
        subset, robust, bandwidth, seed
            As for `break_test`.

        Returns
        -------
        Breaks
        """
        method = self._break_method(subset, robust, bandwidth, seed)
        return breaks.find_breaks(method, self.notes, trim=trim, level=level, max_breaks=max_breaks)

    @in_float64
    def changes(self, trim: float = 0.15, *, seed: int = 0) -> Changes:
        """Find what changed, and when: each rho, the mean return, or the errors' variance.

        Parameters
        ----------
        trim : float
            The share of the periods at each end where no change is sought.
        seed : int
            Of the bootstrap.

        Returns
        -------
        Changes
            Its `table` has a row for each, with a p-value that is adjusted for their number.
        """
        method = RobustMethod(self.setup, None, seed)
        return changes.changes(method, method.tracks, self.notes, trim=trim)
