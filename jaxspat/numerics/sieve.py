"""A test for a shift in the mean of serially correlated series whose variance may change."""

from typing import NamedTuple

import numpy as np

from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.changepoint import around_best_step

_MOST_PERSISTENT = 0.97
_MARGIN = 3.0  # in standard errors of an autocorrelation
_CELLS = 2**15  # of bootstrap samples at once, so that they stay in the cache


class Memory(NamedTuple):
    """Bounds on a series' serial correlation, where something else than the series reveals them.

    From the series alone, several large shifts cannot be told from a random walk.
    """

    lags: int = 4
    persistence: float = _MOST_PERSISTENT  # the sum of the autoregression's coefficients


UNKNOWN = Memory()


class Sieve(NamedTuple):
    """An autoregression fitted to one series."""

    coefficients: Floats
    residuals: Floats

    def draw(self, signs: Floats) -> Floats:
        """Series [T, B] whose residuals keep their dates, and take the signs [T, B]."""
        samples = signs * self.residuals[:, None]
        backwards = self.coefficients[::-1]
        for t in range(1, len(samples)):
            order = min(t, len(backwards))
            samples[t] += backwards[-order:] @ samples[t - order : t]
        return samples


def _autoregression(series: Floats, order: int) -> Sieve:
    lags = np.column_stack([np.append(np.zeros(j), series[:-j]) for j in range(1, order + 1)])
    coefficients = np.asarray(np.linalg.lstsq(lags, series)[0], float)
    return Sieve(coefficients, series - lags @ coefficients)


def fit_sieve(series: Floats, memory: Memory = UNKNOWN) -> Sieve:
    """A stationary autoregression for a centred series, of Hannan and Quinn's (1979) order.

    It is fitted under the null: fitted around the best shift, the test would reject 14% of true
    nulls at the 5% level. But a large shift passes for persistence, so the fit around it, with a
    wide margin, bounds the coefficients' sum.
    """
    periods = len(series)
    orders = range(1, max(1, min(memory.lags, periods // 20)) + 1)

    def criterion(sieve: Sieve) -> float:
        penalty = 2 * np.log(np.log(periods)) * len(sieve.coefficients)
        return periods * np.log(sieve.residuals.var()) + penalty

    phi, residuals = min((_autoregression(series, order) for order in orders), key=criterion)
    phi[0] += 1 / periods  # the bias that centring causes
    around = _autoregression(around_best_step(series), len(phi)).coefficients.sum()
    bound = min(max(around, 0) + _MARGIN / np.sqrt(periods), memory.persistence)
    phi *= bound / max(phi.sum(), bound)
    radius = np.abs(np.roots(np.append(1, -phi))).max(initial=0.0)
    shrink = 0.98 / max(radius, 0.98)
    return Sieve(phi * shrink ** np.arange(1, len(phi) + 1), residuals)


def wald_paths(series: Floats, dates: Ints, memory: Memory = UNKNOWN) -> Floats:
    """Wald statistics [K, B] for a shift in the mean of series [T, B], with AR(1) variances."""
    periods = len(series)
    early = dates[:, None]
    late = periods - early
    x = series - series.mean(axis=0)
    total = np.cumsum(x, axis=0)[dates - 1]
    before = total / early
    after = -total / late
    gain = total * (before - after)
    squares = np.maximum((x**2).sum(axis=0) - gain, 1e-300)
    # The sum of u_t u_{t-1}, for u = x less its mean on each side.
    products = (x[1:] * x[:-1]).sum(axis=0) - gain
    products += before * (x[0] - before) + after * (x[-1] - after)
    products += (before - after) * (x[dates - 1] - x[dates]) + before * after
    phi = np.clip(products / squares, 0, _MOST_PERSISTENT)
    innovations = squares * (1 - phi**2) / (periods - 2)
    return gain * (1 - np.minimum(phi, memory.persistence)) ** 2 / innovations


def whiten(series: Floats) -> Floats:
    """The series [T, k], centred and uncorrelated. Their order and their units do not matter."""
    centred = series - series.mean(axis=0)
    left, _, right = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    return left @ right * np.sqrt(len(series))


def sieve_test(
    series: Floats,
    dates: Ints,
    draws: int,
    seed: int,
    memory: Memory = UNKNOWN,
    taper: bool = False,
) -> tuple[Floats, Floats]:
    """The Wald path for a shift in the mean of series [T, k], and draws of its maximum.

    The draws come from autoregressions whose residuals keep their dates and share random signs.
    So they have the series' serial correlation, changing variances and changing correlation.
    A `taper` moves some power from the ends of the sample to its middle.
    """
    share = dates / len(series)
    weights = np.sqrt(4 * share * (1 - share)) if taper else np.ones(len(dates))
    white = whiten(series)
    sieves = [fit_sieve(column, memory) for column in white.T]
    generator = np.random.default_rng(seed)
    batch = max(_CELLS // len(series), 250)
    maxima = []
    for done in range(0, draws, batch):
        signs = 2.0 * generator.integers(2, size=(len(series), min(batch, draws - done))) - 1
        paths = [wald_paths(sieve.draw(signs), dates, memory) for sieve in sieves]
        maxima.append((weights[:, None] * np.sum(paths, axis=0)).max(axis=0))
    return weights * wald_paths(white, dates, memory).sum(axis=1), np.concatenate(maxima)
