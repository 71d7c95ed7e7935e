"""The labelled GARCH with spillovers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import jax
import numpy as np

from jaxspat.checks import check_choice
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.covariance import choose_errors
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.returns import Returns, check_returns
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, in_float64
from jaxspat.numerics.covariance import newey_west_bandwidth
from jaxspat.numerics.memory import check_memory
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.phrases import subject
from jaxspat.risk.protocol import Forecaster
from jaxspat.risk.trading import stale, warn_of_stale
from jaxspat.spillover import core
from jaxspat.spillover.estimation import estimate
from jaxspat.spillover.fit import SpilloverFit
from jaxspat.spillover.setup import SHORTEST, YEAR, Setup
from jaxspat.weights.align import align
from jaxspat.weights.correlation import CorrelationWeights

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target


def _doubts(returns: Returns) -> list[str]:
    """Warn of returns that would give a wrong volatility."""
    y = np.asarray(returns.values)
    counts = np.isfinite(y).sum(axis=0)
    messages = []
    if len(y) < YEAR:
        messages.append(
            f"{len(y)} periods tell little of a memory of months, so the estimates are rough. "
            f"Use at least {YEAR}."
        )
    shifted = np.nanmean(y, axis=0) ** 2 > (0.1 + 15 / counts) * np.nanvar(y, axis=0)
    if shifted.any():
        messages.append(
            f"The model has a mean of zero, but {subject(returns.units[shifted], 'does', 'do')}"
            " not. Subtract each column's mean."
        )
    still = np.lib.stride_tricks.sliding_window_view(y == 0, 20, axis=0).all(axis=2).any(axis=0)
    still &= ~stale(y)[-1]
    if still.any():
        messages.append(
            f"{subject(returns.units[still], 'has', 'have')} 20 or more zero returns in a row, "
            "which pass for calm. If there was no trade then, leave those returns missing."
        )
    return [warn(message, InferenceWarning) for message in messages] + warn_of_stale(
        y, returns.units
    )


class SpilloverGARCH(Model):
    """Volatility with memory, which answers to an asset's own returns and to its neighbours'.

    Each asset's variance is a level times a fast part. The fast part answers to its own squared
    return (`alpha`), more so after a fall (`gamma`), to its neighbours' (`delta`, `delta_fall`),
    and to its past (`beta`). The level follows the squared returns (`kappa`), and returns to their
    mean (`mu`). All assets share these parameters. Their correlation moves, and is shrunk toward
    that of a SAR on the same weights.

    Parameters
    ----------
    returns : pandas.DataFrame or array
        Periods in rows and assets in columns, with a mean of about zero.
    weights : Weights or dict of Weights
        Each matrix has its own spillovers.
    errors : {"normal", "t"}
        The law in the likelihood. The estimates under "normal" hold for heavy tails too.
    missing : {"keep", "raise", "drop_units", "drop_periods"}
        What to do with assets that start late, end early or have gaps.
    percent : bool, optional
        Whether the returns are in percent (True) or fractions (False). This is known for what
        `log_returns` gave. Summaries and plots show risk in percent only if it is known.

    Examples
    --------
    >>> import jaxspat as js
    >>> prices, weights, _ = js.datasets.sp500()
    >>> fit = js.SpilloverGARCH(js.log_returns(prices["2010":"2017"]), weights["market"]).fit()
    >>> print(fit.params[["gamma", "delta_fall"]].round(2).tolist())
    [0.04, 0.14]
    >>> fit.covariance().shape
    (20, 20)
    """

    def __init__(
        self,
        returns: object,
        weights: object,
        *,
        errors: Literal["normal", "t"] = "normal",
        missing: Literal["keep", "raise", "drop_units", "drop_periods"] = "keep",
        percent: bool | None = None,
    ) -> None:
        check_choice("errors", errors, core.ERRORS)
        check_choice("percent", percent, (None, True, False))
        data = check_returns(returns, missing, allow_keep=True)
        aligned = align(weights, data.units, data.all_units, labelled=data.labelled)
        periods, n = data.values.shape
        if periods < SHORTEST:
            raise InputError(
                f"A SpilloverGARCH needs at least {SHORTEST} periods, and there are {periods}."
            )
        check_memory(
            (40.0 + 8 * len(aligned.matrices)) * periods * n + 50.0 * n * n,
            f"A SpilloverGARCH for {n:,} assets and {periods:,} periods",
            "Use fewer of either.",
        )
        given = weights.values() if isinstance(weights, Mapping) else [weights]
        self.setup = Setup(
            returns=data,
            matrices=aligned.matrices,
            names=aligned.names,
            rules={i: w for i, w in enumerate(given) if isinstance(w, CorrelationWeights)},
            errors=errors,
            percent=percent_factor(returns, percent),
        )
        self.stats = self.setup.prepare(self.setup.y, aligned.matrices)
        self._notes = [*data.notes, *aligned.notes, *_doubts(data)]
        self.axes = {name: {} for name in self.stats.names}
        if aligned.names:
            self.axes |= {name: {"matrix": aligned.names} for name in core.SPILLOVERS}

    @classmethod
    def target_class(cls) -> "type[Target]":
        """The family's posterior."""
        from jaxspat.spillover.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.loglik(self._checked(params, self.axes), self.stats)

    def forecaster(self) -> Forecaster:
        """The model's side of `backtest_var`."""
        return self.setup

    @in_float64
    def fit(
        self,
        *,
        cov: Literal["robust"] = "robust",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> SpilloverFit:
        """Maximise the sum of the assets' likelihoods.

        Parameters
        ----------
        cov : {"robust"}
            The assets are not independent, so there is one kind of standard error. It takes each
            period's scores together.
        bandwidth : float, optional
            Of the Bartlett kernel over the periods. The default is Newey and West's.
        optimizer : optax.GradientTransformation, optional
            The default is L-BFGS.
        max_steps : int
            The most evaluations of the likelihood.

        Returns
        -------
        SpilloverFit
        """
        errors = choose_errors(cov, ("robust",), bandwidth, newey_west_bandwidth(len(self.setup.y)))
        check_optimizer(optimizer, max_steps)
        found = estimate(self.stats, optimizer=optimizer, max_steps=max_steps)
        return SpilloverFit(self, jax.device_get(found), errors)
