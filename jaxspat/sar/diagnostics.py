"""Checks of a fit's assumptions, and the warnings for those that bias rho."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxspat.errors import InferenceWarning, warn
from jaxspat.inference import residuals as tests
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.spectrum import noise_edge, top_eigenvalue
from jaxspat.phrases import counted, listing
from jaxspat.results.diagnosis import Check
from jaxspat.sar import gmm
from jaxspat.sar.moments import Sample, form
from jaxspat.sar.scaling import period_sizes, standardise
from jaxspat.sar.setup import Setup, Spec

_WARNING_LEVEL = 0.005
_CLEAR_FACTOR = 1.25  # its eigenvalue, relative to the largest that noise gives
_CLEAR_SHIFT = 0.03
_FEW = 0.01  # the share of the periods that should not decide rho
_DECISIVE = 0.04  # a shift in rho, relative to its range
_FACTOR_REMEDY = (
    "add a matrix for the units that share the shock, such as weights.complete or weights.groups;"
    " for unequal exposures, use SpatialPanel with factors="
)
_MEAN_REMEDY = "date the change with changes(), and subtract the columns' means in each part"
_BREAK_REMEDY = "date the change with changes() or find_breaks(robust=True), and fit each part"


@dataclass(frozen=True)
class Diagnostics:
    """The checks of one fit, at its estimate `rho` [k]."""

    setup: Setup
    spec: Spec
    rho: Floats

    @functools.cached_property
    def _sample(self) -> Sample:
        return self.setup.scaled(self.spec.scale)

    @functools.cached_property
    def _errors(self) -> Floats:
        return self._sample.residuals(self.rho)

    @functools.cached_property
    def _residuals(self) -> tests.Residuals:
        return tests.Residuals(standardise(self._errors))

    @functools.cached_property
    def _sizes(self) -> Floats:
        return period_sizes(self._errors)

    def _common_factors(self) -> Check:
        return tests.common_factors(self._residuals, None, _FACTOR_REMEDY)

    def _has_clear_factor(self) -> bool:
        """A glance at the plain eigenvalue spares most fits the cost of the whole test."""
        values = self._residuals.values / np.sqrt(self._sizes)[:, None]
        top = top_eigenvalue(values) / (values**2).mean()
        if top < math.sqrt(_CLEAR_FACTOR) * noise_edge(top, *values.shape)[0]:
            return False
        check = self._common_factors()
        return check.pvalue < _WARNING_LEVEL and check.statistic > _CLEAR_FACTOR

    def _instability(self) -> Check:
        """On periods of one size, so that a change in volatility is not taken for one in rho."""
        moments = form(self._sample.quad, self.rho) / self._sizes[:, None]
        return tests.instability(moments, _BREAK_REMEDY)

    def _changing_mean(self) -> Check:
        average = self._residuals.values.mean(axis=1) / np.sqrt(self._sizes)
        return tests.instability(average, _MEAN_REMEDY)._replace(name="changing_mean")

    def _second_neighbours(self) -> sparse.csr_array:
        """The estimate leaves no correlation between first neighbours, right or wrong."""
        links = sum(m @ m / norm**2 for m, norm in zip(self.setup.dense, self.setup.ball.norms))
        return sparse.csr_array(links - np.diag(np.diag(links)))

    def checks(self) -> list[Check]:
        """The rows of `diagnose`."""
        residuals = self._residuals
        scale = "use fit(scale=True)"
        if self.spec.scale:
            scale = "scale=True already keeps it from deciding rho"
        return [
            self._common_factors(),
            tests.spatial_correlation(
                residuals, self._second_neighbours(), "add a matrix, such as W.higher_order(2)"
            ),
            tests.serial_correlation(residuals, "keep cov='robust', and try a larger bandwidth"),
            tests.changing_variance(residuals, f"{scale}; test for breaks with robust=True"),
            tests.outliers(residuals, f"check the largest of fit.residuals; {scale}"),
            self._changing_mean(),
            self._instability(),
        ]

    def _decisive_periods(self) -> str | None:
        """The warning's text, if rho is far from its estimate without the most turbulent periods.

        They are chosen by the residuals' sizes, which biases nothing.
        """
        quad = self.setup.sample.quad
        ball = self.setup.ball
        order = np.argsort(-self._sizes)
        few, rest = np.split(order, [math.ceil(_FEW * len(order))])
        found = gmm.solve_windows(np.stack([quad.sum(0), quad[rest].sum(0)]), ball)
        shift = np.abs(found.rho[1] - found.rho[0])
        if found.failed.any() or (shift * ball.norms).max() < _DECISIVE:
            return None
        effects = gmm.influence(found.rho[1], quad[rest])
        ratio = shift / np.linalg.norm(effects, axis=0) * (shift * ball.norms >= _DECISIVE)
        if ratio.max() < 2.5:
            return None
        most = ratio.argmax()
        return (
            f"A few periods decide rho: without the {counted(len(few), 'most turbulent period')}"
            f" ({listing(self.setup.returns.periods[few], 3)}), GMM gives"
            f" {self.setup.rho_labels[most]} = {found.rho[1, most]:.3g} in place of"
            f" {found.rho[0, most]:.3g}. Check those returns, and use fit(scale=True)."
        )

    def notes(self) -> list[str]:
        """Warn of the failures that bias rho, which no standard error mends."""
        messages = []
        if self._has_clear_factor():
            messages.append(
                "The residuals share shocks that the weights do not describe, so rho may be biased"
                f" by them. To mend that, {_FACTOR_REMEDY}."
            )
        if not self.spec.scale and (decisive := self._decisive_periods()):
            messages.append(decisive)
        mean = self._changing_mean()
        explained = 4 * mean.statistic**2 / len(self._sizes)  # of the mean residual's variance
        if mean.pvalue < _WARNING_LEVEL and explained > _CLEAR_SHIFT:
            messages.append(
                "The mean return changes within the sample, which passes for dependence and biases"
                f" rho. To mend that, {_MEAN_REMEDY}."
            )
        if self._instability().pvalue < _WARNING_LEVEL:
            messages.append(
                "Dependence seems to change within the sample, so rho is an average that may hold"
                f" in no part of it. To mend that, {_BREAK_REMEDY}."
            )
        return [warn(message, InferenceWarning) for message in messages]
