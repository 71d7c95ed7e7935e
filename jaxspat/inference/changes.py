"""The driver of `changes()`: one test for each thing that could change, free of the others."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from jaxspat.inference.breaks import Evidence, ScoreMethod, candidates, mean_shift
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.sieve import UNKNOWN, Memory
from jaxspat.results.breaks import LEVEL
from jaxspat.results.changes import Changes

_CLEAR = 0.01  # a rival's p-value below which it cannot be held constant
_PREFERENCE = 5.0  # the Wald statistic that a rival needs to take a shift from a preferred track


@dataclass(frozen=True)
class Track:
    """Something besides dependence that could change, such as "level", "variance" or "beta[x]".

    `series` [T] is its estimate in each period, and its mean moves with nothing else. `held` is a
    less noisy one that takes the `rivals` to be constant, and so echoes their changes. It is used
    only where no rival explains the shift better; a `preferred` track also takes a shift that could
    as well be a rival's. `sides` gives the estimates before and after a date, where those are not
    the means of the series. Of tracks that share a label, the row shows the clearest change.
    """

    label: str
    series: Floats
    held: Floats | None = None
    rivals: Sequence[str] = ()
    preferred: bool = False
    sides: Callable[[int], tuple[float, float]] | None = None
    memory: Memory = UNKNOWN


@dataclass(frozen=True)
class _Row:
    series: Floats
    found: Evidence
    before: float
    after: float


# From dependence in each period [T, k], first as steps at its breaks and then as each period's
# own noisy estimate, to the other things that could change.
Tracks = Callable[[Floats, Floats], Sequence[Track]]
_Test = Callable[[Floats, Memory], Evidence]


def holm(pvalues: Floats) -> Floats:
    """P-values adjusted for their number (Holm 1979)."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1.0)


def _row(track: Track, rows: dict[str, _Row], test: _Test) -> _Row:
    """Test the track's `held` series, unless one of its rivals among the rows stands in the way."""
    series = track.series
    found = test(series, track.memory)
    rivals = [rows[label].found for label in track.rivals]
    if track.held is not None and all(rival.pvalue >= _CLEAR for rival in rivals):
        sharper = test(track.held, track.memory)
        at = sharper.path.argmax()
        bar = max(found.path[at], _PREFERENCE) if track.preferred else found.path[at]
        if all(rival.path[at] < bar for rival in rivals):
            series = track.held
            found = sharper
    if track.sides is not None:
        return _Row(series, found, *track.sides(found.date))
    return _Row(series, found, series[: found.date].mean(), series[found.date :].mean())


def _dependence_rows(method: ScoreMethod, test: _Test) -> dict[str, _Row]:
    """Several rho's have correlated errors, so each is sharper with the others held."""
    own = pd.DataFrame(method.estimates([]) + method.scores(0, len(method.periods)))
    own.columns = pd.Index(method.labels)

    def sides(column: int, date: int) -> tuple[float, float]:
        before, after = method.estimates([date])[:, column]
        return before, after

    tracks = {
        label: Track(label, own[label].to_numpy(), sides=partial(sides, j), memory=method.memory)
        for j, label in enumerate(method.labels)
    }
    free = {label: _row(track, {}, test) for label, track in tracks.items()}
    if len(method.tested) == 1:
        return free
    rows = dict(free)
    for label in method.tested:
        rivals = [other for other in method.tested if other != label]
        others = (own[rivals] - own[rivals].mean()).to_numpy()
        # Differences leave the shifts out of this regression.
        slopes = np.linalg.lstsq(np.diff(others, axis=0), np.diff(own[label]))[0]
        held = tracks[label].series - others @ slopes
        rows[label] = _row(replace(tracks[label], held=held, rivals=rivals), free, test)
    return rows


def _steps(method: ScoreMethod, rows: dict[str, _Row]) -> tuple[Floats, Floats]:
    """Dependence in each period as steps at its breaks, and as the period's own estimate."""
    breaks: list[int] = []
    for row in sorted(rows.values(), key=lambda row: row.found.pvalue):
        apart = all(abs(row.found.date - date) >= method.shortest for date in breaks)
        if row.found.pvalue < LEVEL and apart:
            breaks = sorted([*breaks, row.found.date])
    edges = [0, *breaks, len(method.periods)]
    steps = np.repeat(method.estimates(breaks), np.diff(edges), axis=0)
    influence = [method.scores(start, stop) for start, stop in itertools.pairwise(edges)]
    return steps, steps + np.vstack(influence)


def changes(method: ScoreMethod, tracks: Tracks, notes: Sequence[str], *, trim: float) -> Changes:
    """Test dependence and each track for one change, each at a date of its own.

    A track's rivals are labels of dependence, or of tracks before it. `notes` are the model's own.
    """
    periods = method.periods
    dates = candidates(len(periods), trim, method.margin)

    def test(series: Floats, memory: Memory, draws: int = 0) -> Evidence:
        return mean_shift(series[:, None], dates, method.seed, least_draws=draws, memory=memory)

    rows = _dependence_rows(method, test)
    others = tracks(*_steps(method, rows))
    draws = 100 * len(others)  # so that an adjusted p-value can still be small
    for track in others:
        row = _row(track, rows, partial(test, draws=draws))
        if track.label not in rows or row.found.pvalue < rows[track.label].found.pvalue:
            rows[track.label] = row
    tries = Counter(track.label for track in others)
    pvalues = [row.found.pvalue * tries.get(label, 1) for label, row in rows.items()]
    table = pd.DataFrame(
        {
            "pvalue": holm(np.array(pvalues)),
            "last_before": periods[[row.found.date - 1 for row in rows.values()]],
            "before": [row.before for row in rows.values()],
            "after": [row.after for row in rows.values()],
        },
        index=pd.Index(rows, name="what"),
    )
    return Changes(
        table=table,
        notes=[*notes, *method.notes()],
        _series=pd.DataFrame({label: row.series for label, row in rows.items()}, periods),
        _dependence=method.tested,
        _facts={"Trimming": f"{trim:g}"} | method.facts(),
    )
