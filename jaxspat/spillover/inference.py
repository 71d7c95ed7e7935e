"""The test of no spillover, and the checks of a fit's assumptions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxspat.inference import residuals
from jaxspat.inference.residuals import Residuals
from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.numerics.covariance import long_run, newey_west_bandwidth
from jaxspat.results.diagnosis import Check
from jaxspat.results.formats import p_phrase, verdict
from jaxspat.results.outcome import Outcome, Rank, attributes
from jaxspat.results.summary import Summary
from jaxspat.risk.scores import skew_corrected
from jaxspat.spillover.history import SEASONED, History

_DRAWS = 4000  # for the weights of the null law


@dataclass(frozen=True, repr=False)
class SpilloverTest:
    """The test that no asset's variance answers to its neighbours' returns.

    Attributes
    ----------
    statistic, pvalue : float
    notes : list of str
    """

    statistic: float
    pvalue: float
    notes: list[str]

    def summary(self) -> Summary:
        """Gather the statistic and its verdict.

        Returns
        -------
        Summary
        """
        facts: Mapping[str, object] = {
            "Null": "delta and delta_fall are zero",
            "Statistic": self.statistic,
            "p-value": verdict(self.pvalue),
        }
        return Summary("One-sided score test of no spillover", facts, {}, self.notes)

    def outcome(self) -> Outcome:
        """The test's part of a run's output."""
        found = "Volatility spills over" if self.pvalue < 0.05 else "No spillover is evident"
        return Outcome(
            finding=f"{found} between neighbours ({p_phrase(self.pvalue)}).",
            summaries=[self.summary()],
            values=attributes(self, "statistic", "pvalue"),
            rank=Rank.ESTIMATE,
        )

    def __repr__(self) -> str:
        return f"<Test of no spillover: {p_phrase(self.pvalue)}. See summary().>"


def one_sided_score_test(information: Floats, scores: Floats, tested: Bools) -> tuple[float, float]:
    """The statistic and p-value of Silvapulle and Silvapulle (1995), against positive values.

    The scores [T, p] are those at the null's fit. What the other parameters' scores explain is
    taken out, so those may lie on a boundary too. The null law is a mixture of chi-squares, whose
    weights are the chances that a fit to pure noise has so many positive entries.

    The statistic is the squared t-statistic of the scores along the best positive direction. They
    are skewed, as squared returns are, which would halve the test's level without a correction.
    """
    from scipy.optimize import nnls

    scale = np.sqrt(np.maximum(information.diagonal(), 1e-12 * information.diagonal().max()))
    unit = information / np.outer(scale, scale)
    others = np.linalg.pinv(unit[np.ix_(~tested, ~tested)], rcond=1e-10, hermitian=True)
    explained = others @ unit[np.ix_(~tested, tested)]
    efficient = (scores / scale)[:, tested] - (scores / scale)[:, ~tested] @ explained
    variance = efficient.T @ efficient
    root = np.linalg.cholesky(variance + 1e-10 * variance.trace() * np.eye(len(variance)))
    observed = np.linalg.solve(root, efficient.sum(axis=0))
    along = efficient @ nnls(root.T, observed)[0]
    if not along.any():
        return 0.0, 1.0
    along /= np.linalg.norm(along)
    statistic = float(max(skew_corrected(along.sum(), (along**3).sum()), 0) ** 2)
    noise = np.random.default_rng(0).normal(size=(_DRAWS, len(root)))
    degrees = np.array([np.count_nonzero(nnls(root.T, draw)[0]) for draw in noise])
    return statistic, float(special.chdtrc(degrees[degrees > 0], statistic).sum() / _DRAWS)


def _mean_check(name: str, statistic: float, series: Floats, remedy: str) -> Check:
    """A test that the periods' series has a mean of zero."""
    centred = (series - series.mean())[:, None]
    variance = long_run(centred, newey_west_bandwidth(len(series)))[0, 0]
    pvalue = 2 * special.ndtr(-abs(series.sum()) / math.sqrt(variance))
    return Check(name, float(statistic), float(pvalue), remedy)


def _heavy_tails(z: Floats) -> Check:
    """Geary's mean size against the normal's, in a form that an error in the scale leaves alone."""
    gaps = math.sqrt(2 / math.pi) * (1 + z**2) / 2 - np.abs(z)
    return _mean_check(
        "heavy_tails",
        np.nanmean(z**4) / np.nanmean(z**2) ** 2,
        np.nansum(gaps, axis=1),
        "The estimates and risk() allow for it. Use errors='t' for a closer fit, and "
        "quantile='filtered' in backtests.",
    )


def _portfolio_variance(history: History) -> Check:
    """Whether the covariance gives an equal-weight portfolio the variance that it had."""
    equal = np.ones(history.y.shape[1])
    squares = history.standardised(SEASONED, *history.portfolios(SEASONED, equal)) ** 2
    return _mean_check(
        "portfolio_variance",
        float(np.nanmean(squares)),
        squares[np.isfinite(squares)] - 1,
        "covariance() is off by this factor for an equal-weight portfolio. risk() corrects for it.",
    )


def checks(history: History, scores: Floats) -> list[Check]:
    """The rows of `diagnose`. The scores [T, p] are those of the estimates off the boundary."""
    z = history.z
    sizes = np.abs(z) - np.nanmean(np.abs(z), axis=0)
    clustering = residuals.serial_correlation(
        Residuals(sizes, unit_effects=True),
        "The assets' volatilities may follow different rules. Fit groups of like assets apart.",
    )
    market = np.nansum(sizes, axis=1, keepdims=True) / z.shape[1] * np.ones(2)
    spillover = residuals.serial_correlation(
        Residuals(market, unit_effects=True),
        "Add weights.complete to the weights, so that news can reach all assets.",
    )
    rows = [
        residuals.serial_correlation(
            Residuals(z - np.nanmean(z, axis=0), unit_effects=True),
            "Risk over several periods is understated if it is positive. If markets close at "
            "different hours or prices are stale, use weekly returns.",
        ),
        clustering._replace(name="volatility_clustering"),
        spillover._replace(name="missed_spillover"),
        _portfolio_variance(history),
        residuals.outliers(
            Residuals(z), "Look for wrong prices and splits. Blank them, or use errors='t'."
        ),
        residuals.instability(scores, "Fit the later part of the sample, and refit often."),
    ]
    if "nu" not in history.fitted.params:
        rows.append(_heavy_tails(z))
    return rows
