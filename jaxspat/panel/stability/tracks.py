"""Each period's own slopes, level and variance, free of changes in dependence and in each other."""

import functools
from collections.abc import Iterator

import numpy as np

from jaxspat.inference.changes import Track
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.changepoint import around_best_step
from jaxspat.numerics.sieve import Memory
from jaxspat.numerics.twoway import divide
from jaxspat.panel.setup import Setup
from jaxspat.panel.stability.robust import RobustMethod

_FEWEST_PERIODS = 8  # that inform a slope, for it to be tested
_CLEAR_SHOCKS = 4.0  # the common shocks' mean square, over what the errors alone would give
_VOLATILITY = 0.7  # a variance that wanders with more persistence counts as changed


def _side_means(values: Floats, weights: Floats, date: int) -> tuple[float, float]:
    """The weighted means before and after the date. A side with no weight takes the whole's."""
    means = []
    for side in (slice(None, date), slice(date, None)):
        used = side if weights[side].any() else slice(None)
        means.append(float(np.average(values[used], weights=weights[used])))
    return means[0], means[1]


class Tracker:
    """Regresses each period's shocks on its own columns, at the dependence `steps` [T, k].

    `own` is each period's own estimate of dependence. Moving a series there, to first order, frees
    it of any change in dependence that the steps miss.
    """

    def __init__(self, setup: Setup, method: RobustMethod, steps: Floats, own: Floats) -> None:
        self.setup = setup
        self.method = method
        self.names = np.array(setup.names, dtype=object)
        self.untested: list[str] = []
        self.projection, self.split = method.whole.state.project(method.sample, steps)
        self.surprise = own - steps
        self.lags = [self.projection.within_periods(lag) for lag in method.sample.lags]
        self.free = self.split.coefficients.copy()
        for surprise, lag in zip(self.surprise.T, self.lags):
            self.free -= surprise[:, None] * lag.coefficients

    def _slope(self, column: int, label: str, scale: float) -> Track:
        """A slope, shrunk to the pooled one in the periods that say little about it."""
        information = self.projection.information[:, column]
        typical = np.median(information[information > 0]) if information.any() else 1.0
        weights = np.minimum(2 * information / typical, 1.0)
        if np.count_nonzero(weights) < _FEWEST_PERIODS:
            self.untested.append(label)
        pooled = self.projection.pooled(self.split.coefficients)[column] / scale
        held = self.split.coefficients[:, column] / scale
        return Track(
            label,
            series=pooled + weights * (self.free[:, column] / scale - pooled),
            held=pooled + weights * (held - pooled),
            rivals=self.method.labels,
            sides=functools.partial(_side_means, held, weights),
            memory=self.method.memory,
        )

    def _levels(self, slopes: list[Track]) -> tuple[Floats, Floats]:
        """The intercept, and the level at the means of the regressors and of the lags."""
        regressors = self.method.regressors
        free = self.free[:, 0].copy()
        origin = np.zeros_like(free)
        for means, slope in zip(regressors.means[:, regressors.local].T, slopes):
            free -= means * slope.series
            origin += means.mean() * (slope.series - slope.series.mean())
        for surprise, lag in zip(self.surprise.T, self.lags):
            origin += lag.coefficients[:, 0].mean() * surprise
        return free, free + origin

    def _national(self, free: Floats, held: Floats) -> tuple[list[Track], Floats]:
        """The slopes of regressors that all units share, and their part of the level."""
        regressors = self.method.regressors
        varies = regressors.means.std(axis=0) > 1e-10 * np.abs(regressors.means).max(axis=0)
        shared = ~regressors.local & varies
        if shared.sum() > len(free) / 4:  # they amount to time effects
            self.untested += list(self.names[shared])
            return [], np.zeros_like(free)
        x = regressors.means[:, shared]
        inverse = np.linalg.pinv(x - x.mean(axis=0))
        slopes = inverse @ held
        rest = held - x @ slopes
        tracks = []
        for label, slope, row in zip(self.names[shared], slopes, inverse):
            if (row**2).sum() ** 2 / (row**4).sum() < _FEWEST_PERIODS / 2:
                self.untested.append(label)
            tracks.append(Track(label, slope + len(row) * row * (rest - rest.mean())))
        return tracks, x @ slopes

    def _variances(self, level: Floats) -> Iterator[Track]:
        """The errors' variance; and with it that of any common shocks that the model leaves out."""
        residuals = self.split.residuals
        squares = np.vecdot(residuals, residuals)
        weights = self.projection.freedom_left(self.split)
        variance = divide(squares, weights)
        known = variance > 0
        variance[~known] = np.median(variance[known])
        free = np.log(variance)
        lags = [lag.residuals for lag in self.lags]
        if self.method.sample.error is not None:
            lags.append(self.method.sample.error.lag(self.split.disturbances))
        for surprise, lag in zip(self.surprise.T, lags):
            free -= 2 * divide(np.vecdot(residuals, lag), squares).mean() * surprise
        memory = Memory(persistence=max(self.method.memory.persistence, _VOLATILITY))
        sides = functools.partial(_side_means, variance, weights)
        yield Track("variance", free, sides=sides, memory=memory)

        shocks = [] if self.setup.time_effects else [level]
        if not self.setup.factors:
            shocks += list(self.projection.factors(self.split).T)
        common = np.sum([around_best_step(series) ** 2 for series in shocks], axis=0)
        noise = len(shocks) * np.mean(variance / self.method.sample.present.sum(axis=1))
        if common.mean() > _CLEAR_SHOCKS * noise:
            sides = functools.partial(_side_means, variance + common, weights)
            # The fourth root of a chi-square is close to normal.
            yield Track("variance", common**0.25, sides=sides, memory=memory)

    def tracks(self) -> list[Track]:
        """The slopes that can be tested, the level and the variance."""
        regressors = self.method.regressors
        local = zip(self.names[regressors.local], regressors.scales[regressors.local])
        slopes = [self._slope(1 + j, label, scale) for j, (label, scale) in enumerate(local)]
        free, held = self._levels(slopes)
        national, explained = self._national(free, held)
        tested = [track for track in slopes + national if track.label not in self.untested]
        tested.sort(key=lambda track: list(self.names).index(track.label))
        rivals = [*self.method.labels, *(track.label for track in tested)]
        level = Track(
            "level", free - explained, held=held - explained, rivals=rivals, preferred=True
        )
        return [*tested, level, *self._variances(held - explained)]
