"""The sup-LR test of Sengupta (2017), and checks that its answer is about rho."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.inference import residuals as checks
from jaxspat.inference.breaks import BreakMethod, Evidence
from jaxspat.numerics import laws
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.covariance import sandwich
from jaxspat.panel.estimation import Solved, estimate
from jaxspat.panel.information import regressors
from jaxspat.panel.moments import flat, score_test
from jaxspat.panel.scan import scan_dates
from jaxspat.panel.setup import Setup, Spec
from jaxspat.panel.stability.sample import centred_regressors
from jaxspat.results.axes import labels

_LEVEL = 0.002  # for each check, so that clean data seldom draw a warning
_SERIAL = 0.05  # a smaller autocorrelation hardly moves the test's size
_FAR_FROM_ZERO = 0.9  # the share of the lag's mean square in its mean: three standard deviations


def _error_faults(solved: Solved) -> list[str]:
    """How the residuals depart from independent errors of one variance."""
    setup = solved.setup
    residuals = checks.Residuals(
        np.where(setup.present, solved.residuals, np.nan),
        unit_effects=setup.unit_effects,
        time_effects=setup.time_effects,
        factors=solved.factors if setup.factors else None,
        loadings=solved.loadings if setup.factors else None,
    )
    faults = []
    serial = checks.serial_correlation(residuals, "")
    if serial.pvalue < _LEVEL and abs(serial.statistic) > _SERIAL:
        faults.append(f"the errors are serially correlated ({serial.statistic:.2f} at lag 1)")
    if checks.changing_variance(residuals, "").pvalue < _LEVEL:
        faults.append("the variance changes")
    if checks.common_factors(residuals, None, "").pvalue < _LEVEL:
        faults.append("the errors have common shocks or spatial correlation")
    return faults


def _shift_left_over(solved: Solved, date: int) -> float:
    """The score test's p-value for a shift at the date in the level or a slope.

    It allows for the part of such a shift that the fitted breaks in rho have absorbed.
    """
    setup = solved.setup
    at = solved.disturbances
    sigma2 = float(solved.params["sigma2"])
    contrast = (np.arange(len(setup.y)) < date) - date / len(setup.y)
    shifts = np.array([setup.present, *centred_regressors(setup)[0]]) * contrast[:, None]
    filtered = flat(at.filtered(shifts)) / sigma2
    net = flat(at.clean(shifts)) / sigma2
    cross = net @ flat(at.filtered(regressors(at))).T
    size = cross.shape[1]
    variance = sigma2 * filtered @ net.T
    variance -= cross @ sandwich(solved.information[:size, :size]) @ cross.T
    if np.isnan(variance).any():
        return math.nan
    scale = sigma2 * (filtered**2).sum(axis=1)
    return score_test(filtered @ solved.residuals.ravel(), variance, scale).pvalue


def _is_far_from_zero(setup: Setup) -> bool:
    """Then a tiny break in rho can stand in for a shift in the level, and leave no trace."""
    squares = np.einsum("tik,tik->k", setup.lags, setup.lags)
    shares = np.einsum("tik->k", setup.lags) ** 2 / (setup.present.sum() * squares)
    return not setup.time_effects and bool(shares.max() > _FAR_FROM_ZERO)


class LikelihoodMethod(BreakMethod):
    """Only rho breaks, and the errors are independent, with one variance.

    A `trim` sets the null law exactly, where the dates alone would give it rounded.
    """

    def __init__(
        self, setup: Setup, *, trim: float | None = None, known: bool = False, ols: bool = False
    ) -> None:
        if not setup.lag:
            raise InputError(
                "With lag=False there is no rho to test. With error=True, robust=True tests lambda."
            )
        super().__init__(setup.periods, labels({"rho": setup.axes(Spec())["rho"]}))
        self.name = "LR" if known else "Sup-LR"
        self.setup = setup
        self.trim = trim
        self.known = known
        self.ols = ols
        self._failed = False
        self._fits: dict[tuple[int, ...], Solved] = {}

    def evidence(self, start: int, stop: int, dates: Ints) -> Evidence:
        """The likelihood ratio at each date, against its limit law."""
        length = stop - start
        count = len(self.labels)
        whole = length == len(self.periods)
        setup = self.setup if whole else self.setup.window(start, stop)
        # The date set of a single test may reach beyond the candidates.
        scanned = dates - start if self.trim is None else np.arange(1, length)
        found = scan_dates(setup, scanned)
        chosen = np.searchsorted(scanned, dates - start)
        ratio = np.asarray(found.ratio)
        path = ratio[chosen]
        self._failed |= bool(found.failed[chosen].any())
        date = int(dates[found.ols_ssr[chosen].argmin() if self.ols else path.argmax()])
        if self.known:
            pvalue = special.chdtrc(count, path.max())
            return Evidence(path, date, pvalue, lambda level: special.chdtri(count, level), None)
        trim = self.trim or (dates[0] - start) / length
        return Evidence(
            path=path,
            date=date,
            pvalue=laws.sup_lr_sf(path.max(), count, trim),
            critical=lambda level: laws.sup_lr_critical(level, count, trim),
            distance=None if self.trim is None else path.max() - ratio,
        )

    def _fit(self, breaks: Sequence[int]) -> Solved:
        key = tuple(breaks)
        if key not in self._fits:
            self._fits[key] = estimate(self.setup, Spec(breaks=key))
        return self._fits[key]

    def estimates(self, breaks: Sequence[int]) -> Floats:
        """Each segment's rho, with all else common."""
        return np.reshape(self._fit(breaks).params["rho"], (len(breaks) + 1, -1))

    def doubt(self, breaks: Sequence[int]) -> str | None:
        """What else the data hold that this test takes for a break."""
        solved = self._fit(breaks)
        faults = _error_faults(solved)
        if any(_shift_left_over(solved, date) < _LEVEL for date in breaks):
            faults.append("a slope or the level shifts")
        elif _is_far_from_zero(self.setup):
            faults.append("the outcome's mean is so far from zero that its level can hide in rho")
        if not faults:
            return None
        return (
            "The likelihood-ratio test may take another change for a break in rho:"
            f" {'; '.join(faults)}. Rely on robust=True, and see changes()."
        )

    def notes(self) -> list[str]:
        """Give and return the warnings about all that has run."""
        notes = []
        found = [solved.estimate for solved in self._fits.values()]
        if self._failed or not all(each.converged for each in found):
            message = (
                "Some fits behind this test did not converge, so do not rely on it. Look for"
                " outliers."
            )
            notes.append(warn(message, ConvergenceWarning))
        if any(np.any(each.boundary["rho"]) for each in found):
            message = (
                "On one side, rho lies on the boundary of its range, where the test is not valid."
            )
            notes.append(warn(message, InferenceWarning))
        return notes
