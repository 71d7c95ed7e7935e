"""How forecasts of VaR fared at each level, and the warnings that follow."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxspat.errors import InferenceWarning, warn
from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.phrases import listing
from jaxspat.risk import scores

_ALARM = 0.01  # the p-value below which a test draws a warning


def _heavy_tailed(z: Floats) -> bool:
    """Whether the kurtosis is above the normal's by enough to matter, and by more than chance."""
    excess = np.mean(z**4) / np.mean(z**2) ** 2 - 3
    return bool(excess > max(0.5, 3 * math.sqrt(24 / len(z))))


@dataclass(frozen=True)
class Record:
    """A portfolio's returns [days], and the forecasts for them [days, levels]."""

    returns: Floats
    var: Floats
    shortfall: Floats
    levels: Floats

    @functools.cached_property
    def _hits(self) -> Bools:
        return self.returns < self.var.T

    @functools.cached_property
    def _rows(self) -> list[dict[str, float | str]]:
        return [
            {
                "days": len(hits),
                "violations": hits.sum(),
                "rate": hits.mean(),
                "kupiec_p": scores.kupiec(hits, level),
                "christoffersen_p": scores.christoffersen(hits),
                "es_p": scores.shortfall_test(self.returns[hits], shortfall[hits]),
                "pinball": scores.pinball(self.returns, var, level).mean(),
                "traffic_light": scores.traffic_light(hits, level),
            }
            for level, hits, var, shortfall in zip(
                self.levels, self._hits, self.var.T, self.shortfall.T
            )
        ]

    def columns(self) -> dict[str, np.ndarray]:
        """The forecasts and their violations, as the columns of a table by day."""
        columns: dict[str, np.ndarray] = {}
        for j, level in enumerate(self.levels):
            columns[f"var_{level:g}"] = self.var[:, j]
            columns[f"es_{level:g}"] = self.shortfall[:, j]
            columns[f"violation_{level:g}"] = self._hits[j]
        return columns

    def coverage(self) -> pd.DataFrame:
        """The tests and the loss, by level."""
        return pd.DataFrame(self._rows, pd.Index(self.levels, name="level"))

    def _failed(self, test: str, where: Bools | bool = True) -> str:
        """The levels at which a test rejects."""
        rejected = np.array([row[test] for row in self._rows]) < _ALARM
        return listing(f"{level:g}" for level in self.levels[rejected & where])

    def doubts(self, quantile: str, z: Floats | None) -> list[str]:
        """Warn of each failure. A model whose variance follows the market gives `z`, all of the
        portfolio's standardised returns."""
        other_tail = "" if quantile == "filtered" else " Try quantile='filtered'."
        other_model = " SpilloverGARCH follows changes in volatility faster." if z is None else ""
        repeats = np.array([scores.repeats_exceed_chance(hits) for hits in self._hits])
        messages = []
        if levels := self._failed("kupiec_p"):
            messages.append(
                f"Kupiec's test rejects the VaR at level {levels}, so do not rely on it."
                + other_tail
            )
        elif quantile == "normal" and z is not None and _heavy_tailed(z):
            messages.append(
                "The portfolio's tails are heavier than normal, so normal quantiles understate its "
                f"rarest losses.{other_tail}"
            )
        if levels := self._failed("christoffersen_p", repeats):
            messages.append(
                f"The violations at level {levels} cluster, so the VaR is too small after a bad "
                f"day.{other_model}"
            )
        if levels := self._failed("es_p"):
            messages.append(
                f"The losses beyond the VaR at level {levels} exceed the expected shortfall."
                f"{other_tail}"
            )
        return [warn(message, InferenceWarning) for message in messages]
