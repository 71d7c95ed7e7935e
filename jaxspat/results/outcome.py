"""What a result puts into a run's output: a finding, numbers, tables and figures."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from jaxspat.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Callable[..., "Figure"]  # takes ax=


class Rank(IntEnum):
    """The finding of the highest rank opens the report."""

    ASIDE = 0
    ESTIMATE = 1
    FORECAST = 2  # and a search for breaks
    PAPER_TEST = 3
    ROBUST_TEST = 4
    CHANGES = 5


@dataclass
class Outcome:
    """One step's output.

    `finding` is one short sentence, and `details` hold what would lengthen it. The first of the
    `plots` shows the finding. `maps` also take `on=`, and are drawn where the job has shapes.
    `values` go to results.json, `tables` to CSV files, and `files` are stored by their suffix.
    Of the outcomes that share a `question`, only the one of the highest rank gives a verdict.
    """

    finding: str
    summaries: list[Summary]
    values: dict[str, object]
    details: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)
    maps: list[Plot] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    rank: Rank = Rank.ASIDE
    question: Hashable = None


class Reportable(Protocol):
    """A result that a config's step can give."""

    def outcome(self) -> Outcome:
        """The result's part of the output."""


def attributes(result: object, *names: str) -> dict[str, object]:
    """The named attributes of a result, as `Outcome.values`."""
    return {name: getattr(result, name) for name in names}
