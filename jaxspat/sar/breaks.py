"""Labelled CUSUM tests."""

import dataclasses
import itertools
import math

import jax
import numpy as np
import pandas as pd

from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.numerics import changepoint, laws
from jaxspat.numerics.arrays import Array
from jaxspat.results.breaks import LEVELS, Breaks, BreakTest, collect_breaks
from jaxspat.sar import core, gmm
from jaxspat.sar.moments import Stats

SHORTEST = 20
_RELIABLE = 200  # below this many periods the test rejects too often

_window_cusum = jax.jit(gmm.window_cusum, static_argnames=("lags", "tested"))


class Tester:
    """Runs CUSUM and GMM on stretches of one sample. Masks keep the shapes, so it compiles once."""

    def __init__(
        self,
        stats: Stats,
        periods: pd.Index,
        names: list[str],
        tested: tuple[int, ...],
        bandwidth: float | None,
    ) -> None:
        if len(periods) < SHORTEST:
            raise InputError(
                f"The CUSUM test needs at least {SHORTEST} periods, and there are {len(periods)}."
            )
        self.stats, self.periods, self.names = stats, periods, names
        self.tested, self.bandwidth = tested, bandwidth
        self.failed = self.on_edge = False

    def _mask(self, start: int, stop: int) -> Array:
        index = np.arange(len(self.periods))
        return 1.0 * ((index >= start) & (index < stop))

    def cusum(self, start: int, stop: int) -> gmm.Cusum:
        """The test on these periods."""
        bandwidth = float(self.bandwidth or math.log(stop - start))
        lags = math.ceil(self.bandwidth or math.log(len(self.periods)))
        quad, norms = self.stats.quad, self.stats.norms
        found = jax.device_get(
            _window_cusum(quad, norms, self._mask(start, stop), bandwidth, lags, self.tested)
        )
        if not np.isfinite(found.statistic):
            raise InputError(
                "The covariance of the estimates is singular, so rho is not identified. Use fewer"
                " weight matrices."
            )
        self.failed |= not found.converged
        self.on_edge |= np.abs(found.rho[-1]) @ norms > 0.9999
        return found

    def rho(self, start: int, stop: int) -> pd.Series:
        """The estimate from these periods."""
        quad = self.stats.quad * self._mask(start, stop)[:, None, None, None]
        found = jax.device_get(core.estimate(dataclasses.replace(self.stats, quad=quad)))
        self.failed |= not found.converged
        self.on_edge |= found.boundary["rho"].any()
        return pd.Series(np.atleast_1d(found.params["rho"]), self.names)

    def notes(self, shortest: int) -> list[str]:
        """Warnings about all that has run, given the length of the shortest stretch tested."""
        notes = []
        if self.failed:
            notes.append(
                warn(
                    "Some estimates behind this test did not converge, so do not rely on it.",
                    ConvergenceWarning,
                )
            )
        if self.on_edge:
            notes.append(
                warn(
                    "In some part of the sample rho lies on the boundary of its range, so the"
                    " estimates there and the p-value are rough.",
                    InferenceWarning,
                )
            )
        if shortest < _RELIABLE:
            notes.append(
                warn(
                    f"CUSUM rejects too often on fewer than {_RELIABLE} periods, and it ran on"
                    f" {shortest}. Ask for a much smaller p-value than usual.",
                    InferenceWarning,
                )
            )
        return notes

    def break_test(self, notes: list[str]) -> BreakTest:
        """Test for one break."""
        length, dimension = len(self.periods), len(self.tested)
        found = self.cusum(0, length)
        date = int(found.date)
        before, after = pd.Series(found.rho[date - 1], self.names), self.rho(date, length)
        pvalue = laws.bridge_sf(float(found.statistic), dimension)
        tested = tuple(self.names[i] for i in self.tested)
        most = self.names[(after - before).abs().argmax()]
        if pvalue < 0.05 and most not in tested:
            message = (
                f"{most} changed more than what was tested, and a large break in one"
                " rho makes the tests of the others reject too often. Test it too."
            )
            notes = [*notes, warn(message, InferenceWarning)]
        return BreakTest(
            "CUSUM test for a break in rho",
            f"{', '.join(tested)} constant in all periods",
            float(found.statistic),
            pvalue,
            {level: laws.bridge_critical(level, dimension) for level in LEVELS},
            pd.Series(found.path, self.periods, name="statistic"),
            self.periods.tolist()[date - 1],
            self.periods.tolist()[date],
            before,
            after,
            notes + self.notes(length),
            self.periods,
            changepoint.date_distance(found.scores, date),
            {"Bartlett bandwidth": f"{self.bandwidth or math.log(length):.3g}"},
            tested,
        )

    def find_breaks(self, notes: list[str], trim: float, level: float, max_breaks: int) -> Breaks:
        """Choose the number of breaks by sequential tests."""
        length = len(self.periods)
        shortest, lengths = max(int(trim * length), SHORTEST), []
        if length <= 2 * shortest:
            raise InputError(f"The search needs at least {2 * shortest + 1} periods, not {length}.")

        def test(start: int, stop: int) -> tuple[float, int]:
            path = self.cusum(start, stop).path[start + shortest - 1 : stop - shortest]
            lengths.append(stop - start)
            return laws.bridge_sf(path.max(), len(self.tested)), start + shortest + int(
                path.argmax()
            )

        found = changepoint.find_dates(test, length, shortest, level, max_breaks)
        edges = [0, *found, length]
        rho = pd.DataFrame([self.rho(a, b) for a, b in itertools.pairwise(edges)])
        facts = {"Test": f"CUSUM, at level {level:g}", "Shortest segment": shortest}
        return collect_breaks(found, self.periods, rho, notes + self.notes(min(lengths)), facts)
