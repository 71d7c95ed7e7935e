"""The result that every model's `fit` returns."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from jaxspat.checks import check_between
from jaxspat.errors import ConvergenceWarning, InferenceWarning, warn
from jaxspat.numerics.arrays import Floats, Params, in_float64
from jaxspat.numerics.optimize import Estimate, Status
from jaxspat.phrases import listing
from jaxspat.results.axes import Axes, flat, labels
from jaxspat.results.diagnosis import Check, diagnosis
from jaxspat.results.estimates import Specified
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Noted(Protocol):
    @property
    def notes(self) -> list[str]: ...


_Model = TypeVar("_Model", bound=_Noted, covariant=True)


def convergence_notes(status: int) -> list[str]:
    """Warn if the optimiser failed."""
    if status == Status.CONVERGED:
        return []
    message = (
        f"The fit did not converge: {Status(status).reason}. Do not rely on its numbers. Raise "
        "max_steps, look for outliers, or simplify the model."
    )
    return [warn(message, ConvergenceWarning)]


def _sentence_layout(width: float) -> str:
    """Two decimals, or more where an interval of this width would all but vanish in two."""
    if not 0 < width < 0.02:
        return ".2f"
    return f".{1 - math.floor(math.log10(width / 2))}f"


class Fit(ABC, Generic[_Model]):
    """A fitted model.

    Attributes
    ----------
    params, std_errors, pvalues, boundary : pandas.Series
        By parameter label. An estimate on the boundary of its range has no standard error.
    cov : pandas.DataFrame
        The covariance of the estimates.
    estimates : dict of arrays
        The estimates in the form that the model's `loglik` takes.
    loglik, aic, bic : float
    nobs : int
    converged : bool
    notes : list of str
        The warnings that bear on the result.
    """

    basis: Mapping[str, Hashable] = {}  # what the likelihood is a density of, for `compare`
    _title: str
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {"sigma2": (0, math.inf)}
    _untested: ClassVar[tuple[str, ...]] = ("sigma2",)  # zero is no sensible null for these

    def __init__(
        self,
        model: _Model,
        estimate: Estimate,
        axes: Axes,
        cov: Floats,
        *,
        loglik: float,
        nobs: int,
        facts: Mapping[str, object],
        notes: Sequence[str] = (),
        extra_params: int = 0,
        spec: Hashable = None,
    ) -> None:
        """`spec` is given where the fit's likelihood is not the model's default one."""
        index = pd.Index(labels(axes))
        self.model = model
        self.axes = axes
        self.facts = facts
        self._spec = spec
        self._estimates = {name: np.array(estimate.params[name]) for name in axes}
        self._names = np.repeat(list(axes), [self._estimates[name].size for name in axes])
        self.params = pd.Series(flat(self._estimates, axes), index, name="estimate")
        self.boundary = pd.Series(flat(estimate.boundary, axes), index, name="boundary")
        self.converged = bool(estimate.converged)
        self.loglik = float(loglik)
        self.nobs = int(nobs)
        count = len(index) + extra_params
        self.aic = 2 * count - 2 * self.loglik
        self.bic = math.log(self.nobs) * count - 2 * self.loglik
        self.notes = [*model.notes, *notes, *convergence_notes(int(estimate.status))]
        edge = self.boundary.to_numpy()
        with np.errstate(invalid="ignore"):
            errors = np.where(edge, np.nan, np.sqrt(np.diag(cov)))
        self.std_errors = pd.Series(errors, index, name="std_error")
        self.cov = pd.DataFrame(
            np.where(np.isnan(errors + errors[:, None]), np.nan, cov), index, index
        )
        if edge.any():
            self._doubt(
                f"The estimates of {listing(index[edge])} lie on the boundary of the valid range. "
                "They get no standard error or z-test, and the others' hold them fixed."
            )
        if (lost := np.isnan(errors) & ~edge).any():
            self._doubt(
                f"No standard errors exist for {listing(index[lost])}: the data do not identify "
                "all parameters at this point. Simplify the model."
            )

    def _doubt(self, message: str) -> None:
        self.notes.append(warn(message, InferenceWarning))

    @property
    def estimates(self) -> Params:
        """A new copy of the estimates. The model's `loglik` gives this fit's likelihood at it."""
        values: Params = {name: value.copy() for name, value in self._estimates.items()}
        return values if self._spec is None else Specified(values, self._spec)

    def _z(self) -> pd.Series:
        return (self.params / self.std_errors).mask(np.isin(self._names, self._untested))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero. Variances and boundary estimates have none."""
        return (2 * special.ndtr(-self._z().abs())).rename("pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals, cut at the limits of variances and probabilities.

        Parameters
        ----------
        alpha : float
            One less the level of confidence.

        Returns
        -------
        pandas.DataFrame
            The columns `lower` and `upper`, by parameter.
        """
        check_between("alpha", alpha, 0, 1)
        half = special.ndtri(1 - alpha / 2) * self.std_errors
        low, high = np.array([self._limits.get(n, (-math.inf, math.inf)) for n in self._names]).T
        lower = np.maximum(self.params - half, low)
        upper = np.minimum(self.params + half, high)
        return pd.DataFrame({"lower": lower, "upper": upper})

    def _checks(self) -> list[Check]:
        """The tests of this family's assumptions."""
        raise NotImplementedError

    @functools.cached_property
    @in_float64
    def _diagnosis(self) -> pd.DataFrame:
        return diagnosis(self._checks())

    def diagnose(self) -> pd.DataFrame:
        """Test the assumptions behind this fit.

        Returns
        -------
        pandas.DataFrame
            A row for each check, with its `statistic`, its `pvalue`, and the `remedy` to apply if
            that is small. A check that the sample is too small for has no p-value.
        """
        return self._diagnosis.copy()

    @abstractmethod
    def plot(self) -> "Figure":
        """Draw the family's default figure. Each family adds arguments, among them `ax`."""

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def summary(self) -> Summary:
        """Gather the estimates with their 95% intervals, and the notes.

        Returns
        -------
        Summary
        """
        columns = [self.params, self.std_errors, self._z().rename("z"), self.pvalues]
        facts = {
            **self.facts,
            "Observations": f"{self.nobs:,}",
            "Log-likelihood": f"{self.loglik:.3f}",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
            "Converged": "yes" if self.converged else "NO",
        }
        table = pd.concat([*columns, self.conf_int()], axis=1)
        tables = {"Parameters, with 95% intervals": table, **self._more_tables()}
        return Summary(self._title, facts, tables, self.notes)

    def _quote(self, name: str) -> str:
        """A parameter's entries with their intervals, for a sentence."""
        bounds = self.conf_int()
        parts = []
        for label in self.params.index[self._names == name]:
            estimate = self.params[label]
            lower, upper = bounds.loc[label]
            layout = _sentence_layout(upper - lower)
            span = f"95% interval {lower:{layout}} to {upper:{layout}}"
            if self.boundary[label]:
                span = "on its boundary"
            elif math.isnan(lower):
                span = "no standard error"
            parts.append(f"{label} = {estimate:{layout}} ({span})")
        return listing(parts, 4)

    @abstractmethod
    def _describe(self, outcome: Outcome) -> None:
        """Give the outcome this family's finding, and add its tables and figures."""

    def outcome(self) -> Outcome:
        """The fit's part of a run's output."""
        summary = self.summary()
        names = "params", "std_errors", "boundary", "loglik", "aic", "bic", "nobs", "converged"
        outcome = Outcome(
            finding="",
            summaries=[summary],
            values=attributes(self, *names),
            tables={"params": summary.as_frame().rename_axis("parameter")},
            plots=[self.plot],
            rank=Rank.ESTIMATE,
        )
        self._describe(outcome)
        if not self.converged:
            outcome.finding = "The fit did not converge, so its numbers mean nothing."
            outcome.details = []
        return outcome

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<{self._title}: log-likelihood {self.loglik:.3f}, {state}. See summary().>"
