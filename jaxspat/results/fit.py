"""The result that every model's `fit` returns."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from jaxspat.checks import check_between
from jaxspat.errors import ConvergenceWarning, InferenceWarning, warn
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.optimize import CONVERGED, REASONS, Estimate
from jaxspat.phrases import listing, show
from jaxspat.results.summary import Summary

Axes = dict[str, dict[str, list[Any]]]  # parameter -> the name and labels of each of its axes

_UNTESTED = ("sigma2", "alpha", "transition", "nu", "decay")  # zero is no sensible null for these


def labels(axes: Axes) -> list[str]:
    """One label for each scalar parameter, as ArviZ prints it: rho, beta[x], transition[0, 1]."""
    return [
        f"{name}[{', '.join(map(show, place))}]" if place else name
        for name, dims in axes.items()
        for place in itertools.product(*dims.values())
    ]


def flat(values: Params, axes: Axes) -> Array:
    """The arrays as one vector, in the order of `labels`."""
    return np.concatenate([np.ravel(values[name]) for name in axes])


def shapes(axes: Axes) -> dict[str, tuple[int, ...]]:
    """The shape of each parameter."""
    return {name: tuple(map(len, dims.values())) for name, dims in axes.items()}


def edge_rows(estimate: Estimate, axes: Axes) -> Array:
    """One row for each parameter on a boundary, to hold it fixed in `sandwich`."""
    mask = flat(estimate.boundary, axes)
    return np.eye(len(mask))[mask]


def convergence_notes(status: int) -> list[str]:
    """Warn if the optimiser failed."""
    if status == CONVERGED:
        return []
    message = (
        f"The fit did not converge: {REASONS[int(status)]}. Do not rely on its numbers. Raise "
        "max_steps, look for outliers, or simplify the model."
    )
    return [warn(message, ConvergenceWarning)]


class Fit:
    """A fitted model.

    `params`, `std_errors`, `pvalues` and `boundary` are Series, and `cov` a DataFrame, by
    parameter label. `estimates` is the dict that the model's `loglik` takes. `notes` repeats the
    warnings that bear on the result.
    """

    _title: ClassVar[str]
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {"sigma2": (0, math.inf)}

    def __init__(
        self,
        model: Any,
        estimate: Estimate,
        axes: Axes,
        cov: Array,
        *,
        loglik: float,
        nobs: int,
        facts: Mapping[str, Any],
        notes: Sequence[str] = (),
        extra_params: int = 0,
    ) -> None:
        index = pd.Index(labels(axes))
        self.model, self._axes, self._facts = model, axes, facts
        self.estimates = {name: np.asarray(estimate.params[name]) for name in axes}
        self.params = pd.Series(flat(self.estimates, axes), index, name="estimate")
        self.boundary = pd.Series(flat(estimate.boundary, axes), index, name="boundary")
        self.converged = bool(estimate.converged)
        self.loglik, self.nobs = float(loglik), int(nobs)
        count = len(index) + extra_params
        self.aic = 2 * count - 2 * self.loglik
        self.bic = math.log(self.nobs) * count - 2 * self.loglik
        self.notes = [*model._notes, *notes, *convergence_notes(estimate.status)]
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

    @functools.cached_property
    def _names(self) -> Array:
        return np.repeat(list(self._axes), [self.estimates[name].size for name in self._axes])

    def _z(self) -> pd.Series:
        return (self.params / self.std_errors).mask(np.isin(self._names, _UNTESTED))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero. Variances and boundary estimates have none."""
        return (2 * special.ndtr(-self._z().abs())).rename("pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals at level 1 - alpha, cut at the limits of variances and probabilities."""
        check_between("alpha", alpha, 0, 1)
        half = special.ndtri(1 - alpha / 2) * self.std_errors
        low, high = np.array([self._limits.get(n, (-math.inf, math.inf)) for n in self._names]).T
        return pd.DataFrame(
            {
                "lower": np.maximum(self.params - half, low),
                "upper": np.minimum(self.params + half, high),
            }
        )

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def summary(self) -> Summary:
        """The estimates with 95% intervals, and the notes."""
        columns = [
            self.params,
            self.std_errors,
            self._z().rename("z"),
            self.pvalues,
            self.conf_int(),
        ]
        facts = {
            **self._facts,
            "Observations": f"{self.nobs:,}",
            "Log-likelihood": f"{self.loglik:.3f}",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
            "Converged": "yes" if self.converged else "NO",
        }
        tables = {
            "Parameters, with 95% intervals": pd.concat(columns, axis=1),
            **self._more_tables(),
        }
        return Summary(self._title, facts, tables, self.notes)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<{self._title}: log-likelihood {self.loglik:.3f}, {state}. See summary().>"
