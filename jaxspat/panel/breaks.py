"""Labelled tests for breaks in a panel's rho."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.numerics import changepoint, laws
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.sieve import sieve_test
from jaxspat.panel import core
from jaxspat.panel.diagnostics import violations
from jaxspat.panel.sample import Sample, residual_contrast, solve
from jaxspat.panel.scan import Scan, candidates, scan
from jaxspat.results.breaks import LEVELS, Breaks, BreakTest, collect_breaks

_DRAWS = 1999
_ROBUST_PERIODS = 15


class _Outcome(NamedTuple):
    path: Array  # on the candidate dates
    date: int
    pvalue: float
    critical: Any  # level -> critical value
    distance: Array
    failed: bool


def _scan(stats: core.Stats, start: int, stop: int) -> Scan:
    """Entry k - 1 is for a break after k periods. Dates outside the window repeat its ends."""
    null = solve(stats)
    dates = np.clip(np.arange(1, len(stats.nobs)), start + 1, stop - 1)
    found = jax.device_get(scan(stats, dates, null.estimate.params["rho"], null.loglik))
    return found._replace(failed=found.failed | ~null.estimate.converged)


def _plain(found: Scan, dates: Array, trim: float | None) -> _Outcome:
    path = found.ratio[dates - 1]
    peak, date, failed = path.max(), int(dates[path.argmax()]), found.failed[dates - 1].any()
    if trim is None:
        return _Outcome(
            path, date, special.chdtrc(1, peak), lambda a: special.chdtri(1, a), None, failed
        )
    pvalue = laws.sup_lr_sf(peak, 1, trim)
    return _Outcome(
        path, date, pvalue, lambda a: laws.sup_lr_critical(a, 1, trim), peak - found.ratio, failed
    )


def _reweighted(sample: Sample, window: Array, breaks: list[int]) -> tuple[Array, Array, bool]:
    """Fit with each period weighted by its inverse residual variance: rho, scores and failure.

    A period's score, (W y)'e / e'e, has the same mean whatever that period's variance is.
    """
    precision = window
    for _ in range(3):
        stats = sample.stats(breaks, precision)
        found = solve(stats).estimate
        contrast = residual_contrast(found.params)
        ssr = np.where(window > 0, ((stats.roots @ contrast) ** 2).sum(axis=1), 1.0)
        precision = precision / ssr
    return found.params["rho"], stats.lag_cross @ contrast / ssr, not found.converged


def _robust(sample: Sample, start: int, stop: int, dates: Array, seed: int) -> _Outcome:
    _, scores, failed = _reweighted(sample, sample.window(start, stop), [])
    scores = scores[start:stop]
    path, maxima = sieve_test(scores[:, None], dates - start, _DRAWS, seed)
    date = int(dates[path.argmax()])
    pvalue = (1 + (maxima >= path.max()).sum()) / (_DRAWS + 1)
    distance = changepoint.date_distance(scores[:, None], date - start)
    return _Outcome(path, date, pvalue, lambda a: np.quantile(maxima, 1 - a), distance, failed)


def _check_robust(sample: Sample) -> None:
    periods, n = sample.y.shape
    if periods < _ROBUST_PERIODS or n < 4:
        raise InputError(
            f"The robust test needs at least {_ROBUST_PERIODS} periods and 4 units, and there are "
            f"{periods} and {n}. Use a longer sample."
        )


def _segment_fit(
    sample: Sample, breaks: list[int], robust: bool, failed: bool
) -> tuple[Array, list[str]]:
    """rho in each segment, and the notes on that fit."""
    notes = []
    if robust:
        rho, _, stuck = _reweighted(sample, np.ones(len(sample.y)), breaks)
    else:
        found = solve(sample.stats(breaks)).estimate
        rho, stuck = found.params["rho"], not found.converged
        notes = _assumption_notes(sample, found.params, breaks)
    return rho, notes + _failure_notes(failed or stuck)


def _assumption_notes(sample: Sample, params: Any, breaks: list[int]) -> list[str]:
    faults = violations(sample.residuals(params, breaks), sample.effects)
    message = (
        f"The errors are {faults}. The plain likelihood-ratio test then rejects far "
        "too often, and its date set is too narrow. Rely on the test with robust=True."
    )
    return [warn(message, InferenceWarning)] if faults else []


def _level_notes(sample: Sample) -> list[str]:
    """Only rho breaks, so it can stand in for a break in the intercept."""
    level = sample.wy.mean() ** 2 / (np.vdot(sample.wy, sample.wy) / sample.wy.size)
    if sample.effects in core.BY_TIME or level < 0.9:  # a mean of three standard deviations
        return []
    message = (
        "The outcome's mean is far from zero, so a shift in its level looks like a break in rho, "
        "and the result depends on where its zero lies. Use growth rates, or time effects."
    )
    return [warn(message, InferenceWarning)]


def _failure_notes(failed: bool) -> list[str]:
    message = (
        "Some fits behind this test did not converge, so do not rely on it. Look for outliers."
    )
    return [warn(message, ConvergenceWarning)] if failed else []


def _params_at(stats: core.Stats, rho: Array, date: int) -> dict[str, Array]:
    """The whole estimate for a break at the date, from the scan's rho and the null statistics."""
    p = stats.root.shape[1] - 2
    head = stats.root[:p]
    early = np.linalg.solve(head[:, :p].T, stats.lag_cross[:date, :p].sum(axis=0))
    filtered = head[:, -1] - rho[0] * early - rho[1] * (head[:, -2] - early)
    return {"rho": rho, "beta": np.linalg.solve(head[:, :p], filtered)}


def break_test(
    sample: Sample,
    stats: core.Stats,
    periods: pd.Index,
    notes: list[str],
    *,
    trim: float,
    known: int | None,
    robust: bool,
    dating: str,
    seed: int,
) -> BreakTest:
    """Test for one break, after `known` periods or at an unknown date."""
    length = len(periods)
    dates = np.array([known] if known else candidates(length, trim))
    facts = {} if known else {"Trimming": f"{trim:g}"}
    if robust:
        _check_robust(sample)
        outcome = _robust(sample, 0, length, dates, seed)
        date, name = outcome.date, "Robust test for a break in rho"
        rho, more = _segment_fit(sample, [date], True, outcome.failed)
        facts["Robust to"] = f"serial correlation and changing variance ({_DRAWS:,} draws)"
    else:
        found = _scan(stats, 0, length)
        outcome = _plain(found, dates, None if known else trim)
        date = int(dates[found.ols_ssr[dates - 1].argmin()]) if dating == "ols" else outcome.date
        name, rho = f"{'LR' if known else 'Sup-LR'} test for a break in rho", found.rho[date - 1]
        more = _assumption_notes(sample, _params_at(stats, rho, date), [date])
        more += _failure_notes(outcome.failed)
    if np.any(stats.domain.on_edge(rho)):
        more.append(
            warn(
                "On one side, rho lies on the boundary of its range, where the test is not valid.",
                InferenceWarning,
            )
        )
    return BreakTest(
        name,
        "rho is the same in all periods",
        float(outcome.path.max()),
        float(outcome.pvalue),
        {level: float(outcome.critical(level)) for level in LEVELS},
        pd.Series(outcome.path, periods[dates - 1], name="statistic"),
        periods.tolist()[date - 1],
        periods.tolist()[date],
        pd.Series({"rho": rho[0]}),
        pd.Series({"rho": rho[1]}),
        notes + more + _level_notes(sample),
        periods,
        None if known else outcome.distance,
        facts,
    )


def find_breaks(
    sample: Sample,
    periods: pd.Index,
    notes: list[str],
    *,
    trim: float,
    level: float,
    max_breaks: int,
    robust: bool,
    seed: int,
) -> Breaks:
    """Choose the number of breaks by sequential tests. Each segment is at least trim * T long."""
    shortest = max(candidates(len(periods), trim).start, 2)
    if robust:
        _check_robust(sample)
        if level <= 1 / (_DRAWS + 1):
            raise InputError(
                f"The robust test's p-value is never below {1 / (_DRAWS + 1):g}, so level={level:g}"
                " could find no break. Raise the level."
            )
        shortest = max(shortest, _ROBUST_PERIODS // 2)
    if len(periods) <= 2 * shortest:
        raise InputError(
            f"The search needs at least {2 * shortest + 1} periods, not {len(periods)}."
        )
    failures = []

    def test(start: int, stop: int) -> tuple[float, int]:
        dates = np.arange(start + shortest, stop - shortest + 1)
        if robust:
            outcome = _robust(sample, start, stop, dates, seed)
        else:
            found = _scan(sample.stats((), sample.window(start, stop)), start, stop)
            outcome = _plain(found, dates, shortest / (stop - start))
        failures.append(outcome.failed)
        return float(outcome.pvalue), outcome.date

    found = changepoint.find_dates(test, len(periods), shortest, level, max_breaks)
    rho, more = _segment_fit(sample, list(found), robust, any(failures))
    more += _level_notes(sample)
    facts = {
        "Test": f"{'robust' if robust else 'sup-LR'}, at level {level:g}",
        "Shortest segment": shortest,
    }
    return collect_breaks(
        found, periods, pd.DataFrame({"rho": np.atleast_1d(rho)}), notes + more, facts
    )
