"""The CUSUM test of Wied (2013), for the shared driver."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from jaxspat.checks import check_between
from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.inference.breaks import BreakMethod, Evidence
from jaxspat.inference.residuals import Residuals, changing_variance
from jaxspat.numerics import changepoint, laws
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.domains import Ball
from jaxspat.sar import gmm
from jaxspat.sar.setup import Setup

_RELIABLE = 200  # below this many periods the test rejects too often
_DOUBT_LEVEL = 0.005
UNIDENTIFIED = (
    "The covariance of the estimates is singular, so rho is not identified. Use fewer weight"
    " matrices."
)


class Segments:
    """GMM on stretches of one sample. It remembers the trouble that it met."""

    def __init__(self, quad: Floats, ball: Ball) -> None:
        self._sums = gmm.running_sums(quad)
        self._ball = ball
        self.failed = False
        self.on_edge = False

    def between(self, edges: Sequence[int]) -> Floats:
        """The estimates [len(edges) - 1, k] from each edge to the next."""
        found = gmm.solve_windows(np.diff(self._sums[list(edges)], axis=0), self._ball)
        self.failed |= bool(found.failed.any())
        self.on_edge |= bool(found.boundary.any())
        return found.rho

    def notes(self) -> list[str]:
        """Warn of the trouble met so far."""
        notes = []
        if self.failed:
            message = "Some estimates behind this test did not converge, so do not rely on it."
            notes.append(warn(message, ConvergenceWarning))
        if self.on_edge:
            message = (
                "In some part of the sample rho lies on the boundary of its range, so the"
                " estimates there and the p-value are rough."
            )
            notes.append(warn(message, InferenceWarning))
        return notes


class CusumMethod(BreakMethod):
    """Sets the estimate from the first j periods against that from all."""

    name = "CUSUM"
    shortest = 20

    def __init__(self, setup: Setup, tested: Sequence[str], bandwidth: float | None) -> None:
        super().__init__(setup.returns.periods, setup.rho_labels, tested)
        if bandwidth is not None:
            check_between("bandwidth", bandwidth, 0, len(self.periods))
        if len(self.periods) < self.shortest:
            raise InputError(
                f"The CUSUM test needs at least {self.shortest} periods, and there are"
                f" {len(self.periods)}."
            )
        self._setup = setup
        self._bandwidth = bandwidth
        self._segments = Segments(setup.sample.quad, setup.ball)
        self._fewest = len(self.periods)  # of the periods in any window tested
        self._rejected = False

    def evidence(self, start: int, stop: int, dates: Ints) -> Evidence:
        quad = self._setup.sample.quad[start:stop]
        columns = tuple(map(self.labels.index, self.tested))
        found = gmm.solve_windows(np.cumsum(quad, axis=0), self._setup.ball)
        bandwidth = self._bandwidth or math.log(stop - start)
        try:
            test = gmm.cusum_of(quad, found.rho, found.status, bandwidth, columns)
        except np.linalg.LinAlgError as error:
            raise InputError(UNIDENTIFIED) from error
        if not np.isfinite(test.statistic):
            raise InputError(UNIDENTIFIED)
        path = np.asarray(test.path)[dates - start - 1]
        date = int(dates[path.argmax()])
        pvalue = laws.bridge_sf(path.max(), len(columns))
        self._segments.failed |= not test.converged
        self._segments.on_edge |= bool(found.boundary[-1])
        self._fewest = min(self._fewest, stop - start)
        self._rejected |= pvalue < 0.05
        return Evidence(
            path=path,
            date=date,
            pvalue=pvalue,
            critical=functools.partial(laws.bridge_critical, dimension=len(columns)),
            distance=changepoint.date_distance(np.asarray(test.scores), date - start),
        )

    def estimates(self, breaks: Sequence[int]) -> Floats:
        return self._segments.between([0, *breaks, len(self.periods)])

    def doubt(self, breaks: Sequence[int]) -> str | None:
        rho = self.estimates(breaks)
        steps = np.repeat(rho, np.diff([0, *breaks, len(self.periods)]), axis=0)
        residuals = Residuals(self._setup.sample.residuals(steps))
        if changing_variance(residuals, "").pvalue < _DOUBT_LEVEL:
            return (
                "Volatility changes within the sample. CUSUM can take that for a break in rho, or"
                " miss a real one. Use robust=True."
            )
        most = self.labels[(np.ptp(rho, axis=0) * self._setup.ball.norms).argmax()]
        if self._rejected and breaks and most not in self.tested:
            return (
                f"{most} changed more than what was tested, and a large break in one rho makes"
                " CUSUM reject for the others too often. Use robust=True."
            )
        return None

    def notes(self) -> list[str]:
        notes = self._segments.notes()
        if self._fewest < _RELIABLE:
            message = (
                f"CUSUM rejects too often on fewer than {_RELIABLE} periods, and it ran on"
                f" {self._fewest}. Ask for a much smaller p-value than usual, or use robust=True."
            )
            notes.append(warn(message, InferenceWarning))
        return notes

    def facts(self) -> dict[str, object]:
        return {"Bartlett bandwidth": f"{self._bandwidth or math.log(len(self.periods)):.3g}"}
