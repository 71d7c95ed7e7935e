"""The driver of every test for breaks in dependence.

A family subclasses `BreakMethod` for its paper's test, or `ScoreMethod` for a robust one. A date
is the number of periods before a break, counted from the start of the whole sample.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_count
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.numerics import changepoint
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.sieve import UNKNOWN, Memory, sieve_test, whiten
from jaxspat.results.breaks import LEVELS, Breaks, BreakTest

TRIM = 0.15
DRAWS = 1999
ROBUST_PERIODS = 15


class Evidence(NamedTuple):
    """A test on one window."""

    path: Floats  # the statistic at each candidate date
    date: int
    pvalue: float
    critical: Callable[[float], float]  # from a level to its critical value
    distance: Floats | None  # from the best likelihood ratio, after each period but the last


class BreakMethod(ABC):
    """A test and its estimator, on one sample.

    `labels` name the parameters of dependence, and `tested` those that the null holds constant.
    """

    name: str  # such as "CUSUM"
    margin = 1  # the fewest periods on a side of one break
    shortest = 2  # the fewest periods in a segment of the search
    robust = False

    def __init__(
        self, periods: pd.Index, labels: Sequence[str], tested: Sequence[str] | None = None
    ) -> None:
        self.periods = periods
        self.labels = list(labels)
        self.tested = list(labels if tested is None else tested)

    @abstractmethod
    def evidence(self, start: int, stop: int, dates: Ints) -> Evidence:
        """The test on periods[start:stop], for a break at one of the dates."""

    @abstractmethod
    def estimates(self, breaks: Sequence[int]) -> Floats:
        """The estimates [len(breaks) + 1, len(labels)] in each segment of the whole sample."""

    def doubt(self, breaks: Sequence[int]) -> str | None:
        """A warning's text, if the answer may have another cause than dependence."""
        return None

    def notes(self) -> list[str]:
        """Give and return any other warnings about all that has run."""
        return []

    def facts(self) -> dict[str, object]:
        """Lines for the summary."""
        return {}


class ScoreMethod(BreakMethod):
    """The robust test: a sieve bootstrap for a shift in the mean of the periods' scores."""

    name = "Robust"
    margin = 3
    shortest = ROBUST_PERIODS // 2
    robust = True
    memory = UNKNOWN  # of the scores
    taper = False  # whether the path counts less towards its ends

    def __init__(
        self,
        periods: pd.Index,
        labels: Sequence[str],
        tested: Sequence[str] | None = None,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(periods, labels, tested)
        check_count("seed", seed, 0)
        if len(periods) < ROBUST_PERIODS:
            raise InputError(
                f"The robust tests need at least {ROBUST_PERIODS} periods, and there are"
                f" {len(periods)}. Use a longer sample."
            )
        self.seed = seed

    @abstractmethod
    def scores(self, start: int, stop: int) -> Floats:
        """Each period's influence [stop - start, len(labels)] on the estimate from these periods.

        That is its score times the inverse of the mean score's negative slope. So the estimate
        plus a row is that period's own estimate, and a column moves with its own parameter alone.
        """

    def evidence(self, start: int, stop: int, dates: Ints) -> Evidence:
        """The test of the `tested` columns of the scores."""
        columns = [self.labels.index(label) for label in self.tested]
        scores = self.scores(start, stop)[:, columns]
        found = mean_shift(scores, dates - start, self.seed, memory=self.memory, taper=self.taper)
        return found._replace(date=start + found.date)

    def facts(self) -> dict[str, object]:
        """Lines for the summary."""
        return {"Bootstrap draws": f"{DRAWS:,}"}


def mean_shift(
    series: Floats,
    dates: Ints,
    seed: int,
    *,
    least_draws: int = 0,
    memory: Memory = UNKNOWN,
    taper: bool = False,
) -> Evidence:
    """Test series [T, k] for a shift in their mean at one of the dates."""
    if not (np.isfinite(series).all() and np.ptp(series, axis=0).all()):
        raise InputError(
            "The periods' scores do not vary or are not finite, so they cannot be tested. Look for"
            " repeated periods, or for a model that fits exactly."
        )
    draws = max(DRAWS, least_draws)
    path, maxima = sieve_test(series, dates, draws, seed, memory, taper)
    date = int(dates[path.argmax()])
    return Evidence(
        path=path,
        date=date,
        pvalue=float(1 + (maxima >= path.max()).sum()) / (draws + 1),
        critical=lambda level: float(np.quantile(maxima, 1 - level)),
        distance=changepoint.date_distance(whiten(series), date),
    )


def candidates(periods: int, trim: float, margin: int = 1) -> Ints:
    """The dates that leave the share `trim` of the periods, and `margin` of them, at each end."""
    check_between("trim", trim, 0, 0.5)
    needed = max(3, math.ceil(0.5 / trim - 1e-9))
    if periods < needed:
        remedy = "a longer sample, or a larger trim" if periods > 2 else "a longer sample"
        raise InputError(
            f"A break test with trim={trim:g} needs at least {needed} periods, and there are "
            f"{periods}. Use {remedy}."
        )
    first = math.floor(periods * trim + 1e-9)
    last = math.floor(periods * (1 - trim) + 1e-9)
    return np.arange(max(first, margin), min(last, periods - margin) + 1)


def _warnings(method: BreakMethod, breaks: Sequence[int]) -> tuple[list[str], bool]:
    """The method's notes, and whether its assumptions are in doubt."""
    doubt = method.doubt(breaks)
    notes = [warn(doubt, InferenceWarning)] if doubt else []
    return notes + method.notes(), bool(doubt)


def break_test(
    method: BreakMethod,
    notes: Sequence[str],
    *,
    trim: float | None = None,
    known: int | None = None,
) -> BreakTest:
    """Test for one break: at the `known` date, within the trimmed dates, or after any period.

    `notes` are the model's own.
    """
    periods = method.periods
    facts: dict[str, object] = {}
    if known is not None:
        if min(known, len(periods) - known) < method.margin:
            raise InputError(
                f"This test needs at least {method.margin} periods on each side of the date. Choose"
                " one further from the ends."
            )
        dates = np.array([known])
    elif trim is not None:
        dates = candidates(len(periods), trim, method.margin)
        facts["Trimming"] = f"{trim:g}"
    else:
        dates = np.arange(1, len(periods) + 1)
    found = method.evidence(0, len(periods), dates)
    before, after = method.estimates([found.date])
    more, doubted = _warnings(method, [found.date])
    last_before, first_after = periods[found.date - 1 : found.date + 1].tolist()
    subject = "lambda" if method.labels == ["lambda"] else "rho"
    verb = "is" if len(method.tested) == 1 else "are"
    return BreakTest(
        name=f"{method.name} test for a break in {subject}",
        null=f"{', '.join(method.tested)} {verb} the same in all periods",
        statistic=float(found.path.max()),
        pvalue=float(found.pvalue),
        critical_values={level: float(found.critical(level)) for level in LEVELS},
        path=pd.Series(found.path, periods[dates - 1], name="statistic"),
        last_before=last_before,
        first_after=first_after,
        before=pd.Series(before, method.labels),
        after=pd.Series(after, method.labels),
        notes=[*notes, *more],
        _periods=periods,
        _distance=found.distance if known is None else None,
        _facts=facts | method.facts(),
        _tested=tuple(method.tested),
        _robust=method.robust,
        _doubted=doubted,
    )


def find_breaks(
    method: BreakMethod, notes: Sequence[str], *, trim: float, level: float, max_breaks: int
) -> Breaks:
    """Choose the number of breaks by sequential tests. Each segment is at least trim * T long."""
    check_between("level", level, 0, 1)
    check_count("max_breaks", max_breaks)
    if method.robust and level <= 1 / (DRAWS + 1):
        raise InputError(
            f"The robust test's p-value is never below {1 / (DRAWS + 1):g}, so level={level:g}"
            " could find no break. Raise the level."
        )
    length = len(method.periods)
    shortest = max(int(candidates(length, trim)[0]), method.shortest)
    if length <= 2 * shortest:
        raise InputError(f"The search needs at least {2 * shortest + 1} periods, not {length}.")

    def test(start: int, stop: int) -> tuple[float, int]:
        found = method.evidence(start, stop, np.arange(start + shortest, stop - shortest + 1))
        return float(found.pvalue), found.date

    pvalues = changepoint.find_dates(test, length, shortest, level, max_breaks)
    estimates = pd.DataFrame(method.estimates(list(pvalues)), columns=method.labels)
    more, doubted = _warnings(method, list(pvalues))
    facts = {"Test": f"{method.name}, at level {level:g}", "Shortest segment": shortest}
    edges = np.array([0, *pvalues, length])
    first = method.periods[edges[:-1]]
    last = method.periods[edges[1:] - 1]
    segments = pd.DataFrame({"first": first, "last": last}).join(estimates)
    return Breaks(
        last_before=last[:-1].tolist(),
        pvalues=list(pvalues.values()),
        segments=segments.rename_axis("segment"),
        notes=[*notes, *more],
        _facts=facts,
        _robust=method.robust,
        _doubted=doubted,
    )
