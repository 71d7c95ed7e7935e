"""A fitted model run over returns on the host: their variances, correlations and portfolios."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxspat.numerics.arrays import Floats, Ints, Params
from jaxspat.risk.portfolios import least_variance
from jaxspat.risk.trading import absent, stale
from jaxspat.spillover import core
from jaxspat.spillover.correlation import Correlation, fit_correlation
from jaxspat.spillover.lags import Lag, make_lag
from jaxspat.weights.core import Weights

SEASONED = 20  # the returns that an asset needs to enter a minimum-variance portfolio
_YOUNG = 50  # with fewer returns than this, an asset's level is its scale
_BORROWING = 10  # with fewer moves than this, its scale leans on the median asset's


@dataclass(frozen=True, eq=False)
class Fitted:
    """The estimates, with the returns [T, n] and the weights that gave them."""

    params: Params
    y: Floats
    matrices: tuple[Weights, ...]

    @functools.cached_property
    def lags(self) -> list[Lag]:
        """The weights' products."""
        return [make_lag(w) for w in self.matrices]


def _running_scale(totals: Floats, counts: Ints, moves: Ints) -> Floats:
    """Each asset's mean square, from its sum of squares and its counts of returns and moves."""
    borrowed = np.maximum(_BORROWING - moves, 0)
    if not borrowed.any():
        return totals / counts
    typical = np.median(totals[moves > 0] / counts[moves > 0])
    return (totals + borrowed * typical) / (counts + borrowed)


class History:
    """A fit followed through `y`, which starts with the periods that it was fitted to.

    Row t of `variance` is for period t, from those before it, and one more row is for the next.
    Past the fitted periods, each asset's scale goes on taking in their bounded squares.
    """

    def __init__(self, fitted: Fitted, y: Floats, earlier: "History | None" = None) -> None:
        """`earlier` is a history of the same fit, whose correlation is then not fitted again."""
        self.fitted = fitted
        self.y = y
        self._earlier = earlier
        last = len(fitted.y) - 1
        scale = core.mean_squares(fitted.y)
        totals = np.nansum(fitted.y**2, axis=0)
        counts = np.cumsum(np.isfinite(y), axis=0)
        moves = np.cumsum(np.abs(y) > 0, axis=0)
        state = core.State(np.ones(len(scale)), scale)
        variances = [state.variance]
        for t, row in enumerate(zip(*core.read_news(y, fitted.lags))):
            news = core.News(*row)
            if t > last:
                totals = totals + core.bounded_square(news.y, state.variance)
            if t >= last:
                scale = _running_scale(totals, counts[t], moves[t])
            state = core.advance(fitted.params, fitted.lags, state, news, scale)
            if t >= last:
                state = state._replace(level=np.where(counts[t] < _YOUNG, scale, state.level))
            variances.append(state.variance)
        self.variance: Floats = np.array(variances)
        self.state = state
        self.scale: Floats = np.asarray(scale)
        self.z: Floats = y / np.sqrt(self.variance[:-1])

    @functools.cached_property
    def correlation(self) -> Correlation:
        """The correlation's rule, from the fitted periods alone."""
        if self._earlier is not None:
            return self._earlier.correlation
        return fit_correlation(self.z[: len(self.fitted.y)], self.fitted.matrices)

    @functools.cached_property
    def next_correlation(self) -> Floats:
        """That of the period after the last."""
        return next(self.correlation.walk(self.z, len(self.y)))

    def _covariances(self, first: int) -> Iterator[Floats]:
        volatility = np.sqrt(self.variance[first:])
        for sizes, correlation in zip(volatility, self.correlation.walk(self.z, first)):
            yield correlation * np.outer(sizes, sizes)

    @property
    def next_covariance(self) -> Floats:
        """That of the period after the last."""
        return next(self._covariances(len(self.y)))

    def portfolios(
        self, first: int, held: Floats | None, long_only: bool = False
    ) -> tuple[Floats, Floats]:
        """The weights and the variance in each period from `first` to the one after the last.

        The weights are `held`, or those of least variance among the assets that trade. Either way
        they are chosen beforehand, and an asset that then has no return drops out for that period.
        """
        n = self.y.shape[1]
        present = np.vstack([np.isfinite(self.y), np.ones(n, bool)])
        counts = np.cumsum(present, axis=0) - present
        eligible = (counts >= SEASONED) & ~absent(self.y) & ~stale(self.y)
        weights = np.zeros((len(present) - first, n))
        variance = np.empty(len(weights))
        for i, covariance in enumerate(self._covariances(first)):
            t = first + i
            trading = eligible[t]
            if held is not None:
                weights[i] = held
            elif trading.any():
                among = covariance[np.ix_(trading, trading)]
                weights[i, trading] = least_variance(among, long_only=long_only)
            weights[i] *= present[t]
            variance[i] = weights[i] @ covariance @ weights[i]
        return weights, variance

    def standardised(self, first: int, weights: Floats, variance: Floats) -> Floats:
        """The returns of `portfolios` from `first` on over their volatility, or NaN if empty."""
        returns = np.nansum(weights[:-1] * self.y[first:], axis=1)
        return returns / np.sqrt(np.where(variance[:-1] > 0, variance[:-1], np.nan))
