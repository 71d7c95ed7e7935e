"""Checks of the switching model's assumptions, and warnings where a failure biases the fit."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxspat.inference import residuals as tests
from jaxspat.numerics.arrays import Floats, Params
from jaxspat.numerics.markov import States
from jaxspat.results.diagnosis import Check
from jaxspat.switching import laws, regimes
from jaxspat.switching.setup import Setup
from jaxspat.switching.spec import one_regime

_LEVEL = 0.005  # of each check that can warn
_BLOCK = 10  # periods


def _centred(values: Floats) -> tests.Residuals:
    """The values less the means of their periods and units."""
    values = values - values.mean(1, keepdims=True)
    return tests.Residuals(values - values.mean(0), unit_effects=True, time_effects=True)


@dataclass(frozen=True)
class Evidence:
    """What a fit leaves behind. `scores` [T, p] are each period's, with mu's summed over units."""

    setup: Setup
    params: Params
    states: States
    scores: Floats

    @functools.cached_property
    def _by_regime(self) -> list[Floats]:
        return self.setup.residuals(self.params)

    @functools.cached_property
    def residuals(self) -> Floats:
        """ln e^2 [T, n], averaged over the regimes by their smoothed probabilities."""
        return np.einsum("stn,ts->tn", self._by_regime, self.states.smoothed)

    def _moment_test(self, name: str, by_regime: list[Floats], remedy: str) -> Check:
        """Whether a moment [T] of each regime's errors has a mean above zero (Newey 1985).

        Weighted by the filtered probabilities, its terms are uncorrelated over time. What the
        scores explain of them has been fitted away, and is left out of the variance.
        """
        moment = np.einsum("st,ts->t", by_regime, self.states.filtered)
        free = len(moment) - self.scores.shape[1] - 1
        if free < _BLOCK or not np.isfinite(self.scores).all():
            return Check(name, math.nan, math.nan, remedy)
        columns = np.column_stack([np.ones(len(moment)), self.scores])
        rest = moment - columns @ np.linalg.lstsq(columns, moment)[0]
        statistic = float(moment.mean() / math.sqrt(rest @ rest / free / len(moment)))
        return Check(name, statistic, float(special.stdtr(free, -statistic)), remedy)

    def _common_shock(self) -> Check:
        """The score test of sigma2_common = 0, from the products of different units' errors."""
        expanded = self.setup.spec.expand(self.params)
        products = []
        for state, errors in enumerate(self._by_regime):
            each = laws.level_score(errors, one_regime(expanded, state))
            products.append(each.sum(1) ** 2 - (each**2).sum(1))
        return self._moment_test("common_shock", products, "Pass common_shock=True.")

    def _heavy_tails(self) -> Check:
        """Heavy tails put the mean of ln e^2 further below ln E e^2 than the normal law does."""
        gaps = [(laws.MEAN - errors).sum(1) for errors in self._by_regime]
        return self._moment_test("heavy_tails", gaps, "Pass errors='t' or errors='quasi'.")

    def _unequal_levels(self) -> Check:
        """The F test of the units' mean residuals, beside a mean for each period."""
        periods, n = self.residuals.shape
        apart = self.residuals - self.residuals.mean(1, keepdims=True)
        between = periods * (apart.mean(0) ** 2).sum()
        statistic = float((periods - 1) * between / ((apart**2).sum() - between))
        pvalue = float(special.fdtrc(n - 1, (periods - 1) * (n - 1), statistic))
        return Check("unequal_levels", statistic, pvalue, "Pass unit_mu='shared'.")

    @functools.cached_property
    def _biasing(self) -> list[Check]:
        """The checks of what this specification leaves out, and must not."""
        spec = self.setup.spec
        checks = []
        if not spec.common_shock:
            checks.append(self._common_shock())
        if not (spec.unit_mu or spec.unit_levels):
            checks.append(self._unequal_levels())
        if spec.errors == "normal":
            checks.append(self._heavy_tails())
        return checks

    def doubts(self) -> list[str]:
        """A message for each flaw of the regimes, and each failure that biases the estimates."""
        table = regimes.table(self.setup, self.params, self.states.smoothed)
        harms = {
            "common_shock": "The units' errors move together, which inflates rho and can pass for"
            " a regime.",
            "unequal_levels": "The units differ in their level of volatility, which inflates"
            " gamma.",
            "heavy_tails": "The errors have heavier tails than the normal law, which can pass for"
            " a regime.",
        }
        return regimes.doubts(table, self.setup) + [
            f"{harms[check.name]} {check.remedy}"
            for check in self._biasing
            if check.pvalue < _LEVEL
        ]

    def checks(self) -> list[Check]:
        """All checks. The shared ones look past the periods' means, which the regimes shape."""
        matrix = self.setup.matrix
        left = _centred(self.residuals)
        # gamma has taken up the correlation with the period before, so this looks further back.
        periods, n = self.residuals.shape
        blocks = self.residuals[periods % _BLOCK :].reshape(-1, _BLOCK, n).sum(1)
        slow = _centred(blocks) if len(blocks) > 2 else left
        robust = "Keep cov='robust'"
        return [
            *self._biasing,
            tests.common_factors(left, matrix, f"{robust}, and try weights by sector."),
            tests.spatial_correlation(left, matrix, "Try other weights, or choose k with select."),
            tests.serial_correlation(slow, f"{robust}. For forecasts, use SpilloverGARCH."),
            tests.unequal_variances(left, f"{robust}, and look for units with many zero returns."),
            tests.outliers(left, "Look for false prices, and for returns that are nearly zero."),
            tests.instability(self.scores, "Try more regimes, or fit a shorter sample."),
        ]
