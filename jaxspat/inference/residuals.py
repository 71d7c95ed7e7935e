"""Tests of a fit's residuals, under the row names that the families' `diagnose` tables share.

Each takes time and memory in proportion to the data. Each allows for what the fit took out of the
residuals, for heavy tails, and for the other faults where it can, so that a row names one cause.
A test that the sample is too small for has no p-value.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.spectrum import noise_edge, top_eigenvalue
from jaxspat.numerics.twoway import Matrix, TwoWay, band, divide, handy
from jaxspat.results.diagnosis import Check

_CLIP = 3.0  # in typical sizes: keeps single values from passing for a pattern
_FILTER_LEVEL = 0.01  # correlation this clear is filtered out before the search for factors


@dataclass(frozen=True)
class Residuals:
    """Residuals [T, n], with NaN for absent cells, and what the fit took out of them."""

    values: Floats
    unit_effects: bool = False  # a mean for each unit
    time_effects: bool = False  # a mean for each period
    factors: Floats | None = None  # [T, k]
    loadings: Floats | None = None  # [n, k]

    @functools.cached_property
    def table(self) -> TwoWay:
        """The values, with the directions along each axis in which they cannot vary."""
        periods, n = self.values.shape
        present = np.isfinite(self.values)
        return TwoWay(
            values=np.where(present, self.values, 0.0),
            present=present,
            across=_directions(n, self.time_effects, self.loadings),
            down=_directions(periods, self.unit_effects, self.factors),
        )


def _directions(size: int, constant: bool, others: Floats | None) -> Floats:
    ones = np.ones((size, int(constant)))
    return ones if others is None else np.column_stack([ones, others])


def _untested(name: str, remedy: str) -> Check:
    return Check(name, math.nan, math.nan, remedy)


def _two_sided(z: float) -> float:
    return float(2 * special.ndtr(-abs(z)))


def _either(*pvalues: float) -> float:
    """Bonferroni's p-value for several tests of one null, of which some may be undefined."""
    known = [p for p in pvalues if not math.isnan(p)]
    return min(1.0, len(known) * min(known)) if known else math.nan


def _linked(table: TwoWay, links: Matrix, period_axis: int) -> tuple[float, float]:
    """The correlation of each row's cells with those linked to them, and its p-value.

    The variance is the larger of that for independent cells of any variances (Born and Breitung
    2011), and that for independent periods.
    """
    links = handy(links)
    both = (links + links.T) / 2
    squares = table.values**2
    products = table.values * (table.values @ both) - table.induced(both)
    variance = 2 * np.vdot(squares, squares @ both**2)
    rows = table.shape[0]
    if table.free[0] < 1 or table.free[1] < 2 or not variance > 0:
        return math.nan, math.nan
    variance *= rows / table.free[0]
    by_period = (table.values * (table.values @ links.T)).sum(axis=1 - period_axis)
    if len(by_period) > 2:
        variance = max(variance, len(by_period) * by_period.var(ddof=1))
    scale = np.vdot(squares, table.present @ abs(both))
    return float(products.sum() / scale), _two_sided(products.sum() / math.sqrt(variance))


def spatial_correlation(residuals: Residuals, matrix: Matrix, remedy: str) -> Check:
    """Moran's I, pooled over the periods. It errs on the safe side once rho has been fitted."""
    return Check("spatial_correlation", *_linked(residuals.table, matrix, 0), remedy)


def serial_correlation(residuals: Residuals, remedy: str) -> Check:
    """The correlation with the period before, less what the fitted effects alone would give."""
    table = residuals.table.flipped()
    return Check("serial_correlation", *_linked(table, band(table.shape[1], -1), 1), remedy)


def _without_spatial(table: TwoWay, matrix: Matrix) -> TwoWay:
    """The table times I - lambda W, with the lambda that leaves neighbours uncorrelated."""
    if not _linked(table, matrix, 0)[1] < _FILTER_LEVEL:
        return table
    matrix = handy(matrix) / abs(matrix).sum(axis=1).max()
    once = table.values @ matrix.T
    twice = once @ matrix.T
    induced = table.induced((matrix + matrix.T) / 2).sum()
    moment = [
        np.vdot(once, twice),
        -np.vdot(once, once) - np.vdot(table.values, twice),
        np.vdot(table.values, once) - induced,
    ]
    root = min(np.roots(moment).real, key=abs)
    return table.filtered(band(table.shape[1]) - root * matrix)


def _without_serial(table: TwoWay) -> TwoWay:
    """The table's quasi-differences in time."""
    periods = table.shape[0]
    previous = band(periods, -1)
    slope, pvalue = _linked(table.flipped(), previous, 1)
    if not pvalue < _FILTER_LEVEL:
        return table
    # Removing d directions from an AR(1) series shrinks the estimate by about 2 d / T of itself.
    slope = min(slope * periods / max(periods - 2 * table.down.shape[1], 1), 1.0)
    difference = band(periods) - slope * previous
    return table.flipped().filtered(difference).flipped().rows(slice(1, None))


def common_factors(residuals: Residuals, matrix: Matrix | None, remedy: str) -> Check:
    """Shocks that reach units far apart. The statistic is the top eigenvalue over that of noise.

    Serial correlation, and correlation between the neighbours in `matrix`, are filtered out first.
    A fitted rho absorbs most of a shock that hits all units alike, which may then hide among the
    eigenvalues, so the variance of the periods' means is tested as well.
    """
    table = residuals.table
    if min(table.free) < 3 or not table.values.any():
        return _untested("common_factors", remedy)
    if matrix is not None:
        table = _without_spatial(table, matrix)
    table = _without_serial(table).balanced(_CLIP)
    periods, n = table.free
    if min(periods, n) < 2:
        return _untested("common_factors", remedy)
    squares = (table.values**2).sum(axis=1)
    top = top_eigenvalue(table.values) * periods * n / squares.sum()
    edge, pvalue = noise_edge(top, periods, n)
    if not residuals.time_effects:
        alike = divide(table.values.sum(axis=1) ** 2, squares)[squares > 0].mean()
        pvalue = _either(pvalue, special.chdtrc(periods, periods * alike))
    return Check("common_factors", top / edge, pvalue, remedy)


def cross_dependence(residuals: Residuals, remedy: str) -> Check:
    """Pesaran's (2021) CD, from the mean correlation of all pairs of units.

    Time effects and factors bias it (Juodis and Reese 2022), so it then has no p-value.
    """
    table = residuals.table
    counts = table.present.sum(axis=0)
    centred = (table.values - divide(table.values.sum(axis=0), counts)) * table.present
    scaled = divide(centred, np.sqrt(divide((centred**2).sum(axis=0), counts)))
    units = (table.present & scaled.any(axis=0)).sum(axis=1)
    pairs = (units * (units - 1.0)).sum() / 2
    if len(scaled) < 3 or not pairs:
        return _untested("cross_dependence", remedy)
    statistic = ((scaled.sum(axis=1) ** 2).sum() - (scaled**2).sum()) / 2 / math.sqrt(pairs)
    pvalue = _two_sided(statistic * math.sqrt(1 - 1 / counts[counts > 1].mean()))
    if table.across.size:
        pvalue = math.nan
    return Check("cross_dependence", float(statistic), pvalue, remedy)


def _sizes(table: TwoWay) -> tuple[Floats, Floats]:
    """Absolute values less their row's mean, in units of it, and 1 where they exist.

    Fitted column means tie a column's sizes together. Differences of pairs of rows are untied.
    """
    present = table.present
    values = divide(table.values, np.sqrt(1 - table.leverage()))
    if table.down.size:
        end = len(values) // 2 * 2
        present = present[0:end:2] & present[1:end:2]
        values = (values[0:end:2] - values[1:end:2]) * present
    counts = present.sum(axis=1, keepdims=True)
    sizes = np.abs(values)
    sizes = np.minimum(divide(sizes * counts, sizes.sum(axis=1, keepdims=True)), _CLIP)
    centred = sizes - divide(sizes.sum(axis=1, keepdims=True), counts)
    return centred * present, present.astype(float)


def _levene(sizes: Floats, present: Floats) -> tuple[float, float]:
    """Levene's F for equal means of the columns of `_sizes`, and its p-value."""
    counts = present.sum(axis=0)
    between = np.count_nonzero(counts) - 1
    within = counts.sum() - between - np.count_nonzero(present.any(axis=1))
    explained = divide(sizes.sum(axis=0) ** 2, counts).sum()
    rest = (sizes**2).sum() - explained
    if min(between, within) < 1 or not rest > 0:
        return math.nan, math.nan
    statistic = float(explained / between / (rest / within))
    return statistic, float(special.fdtrc(between, within, statistic))


def unequal_variances(residuals: Residuals, remedy: str) -> Check:
    """Levene's F for one variance in all units, whatever the variance of each period."""
    return Check("unequal_variances", *_levene(*_sizes(residuals.table)), remedy)


def changing_variance(residuals: Residuals, remedy: str) -> Check:
    """Levene's F for one variance in all periods. The p-value also answers to a lasting shift."""
    sizes, present = _sizes(residuals.table.flipped())
    statistic, pvalue = _levene(sizes, present)
    shift = _cusum(sizes.sum(axis=0))[1]
    return Check("changing_variance", statistic, _either(pvalue, shift), remedy)


def outliers(residuals: Residuals, remedy: str) -> Check:
    """Values that stand apart from the others' tail, however heavy that is.

    In a Pareto tail, j times the log ratio of the j-th largest size to the next is exponential
    (Renyi 1953). Each such gap is set against those below it. The statistic is the largest
    residual, in standard deviations as the median size implies them.
    """
    sizes = np.abs(residuals.table.values).ravel()
    sizes = sizes[sizes > 1e-12 * sizes.max()]
    span = min(len(sizes) // 5, 100)
    if span < 3:
        return _untested("outliers", remedy)
    largest = np.sort(np.partition(sizes, -2 * span - 1)[-2 * span - 1 :])[::-1]
    ranks = np.arange(1, 2 * span + 1)
    gaps = -ranks * np.diff(np.log(largest))
    totals = np.cumsum(gaps)
    pvalues = (1 + divide(gaps[:span], totals[span:] - totals[:span])) ** -span
    shares = 1 / (ranks[:span] * (ranks[:span] + 1))  # of the level: they sum to under one
    statistic = largest[0] * special.ndtri(0.75) / np.median(sizes)
    return Check("outliers", float(statistic), min(1.0, float((pvalues / shares).min())), remedy)


def _cusum(series: Floats, least: float | None = None) -> tuple[float, float]:
    """The largest standardised partial sum, and its p-value, allowing for AR(1) correlation."""
    periods = len(series)
    centred = series - series.mean()
    shortest = 8 if least is None else 4
    if periods < shortest or not centred.std() > 1e-10 * np.abs(series).max():
        return math.nan, math.nan
    sums = np.abs(np.cumsum(centred))[:-1]
    # A shift would pass for correlation, so that is measured around the means on its two sides.
    sides = np.split(centred, [sums.argmax() + 1])
    rest = np.concatenate([side - side.mean() for side in sides])
    slope = float(divide(rest[1:] @ rest[:-1], rest @ rest))
    slope = np.clip(slope + (2 + 6 * slope) / periods, 0, 0.95)
    inflation = (1 + slope) / (1 - slope)
    if least is None:
        variance = centred @ centred * inflation
    else:
        variance = max(rest @ rest * inflation * periods / (periods - 2), least)
    statistic = sums.max() / math.sqrt(variance)
    overshoot = 0.5826 / math.sqrt(periods)  # Siegmund's correction for discrete time
    return float(statistic), float(special.kolmogorov(statistic + overshoot))


def instability(scores: Floats, remedy: str, least: Floats | None = None) -> Check:
    """A CUSUM test that each column of the periods' scores [T, p] keeps its mean.

    `least` [p] is the variance of each column's sum if the model is right. With that floor under
    it, the noise can be measured around a shift, which gives power in few periods.
    """
    columns = scores.reshape(len(scores), -1).T
    tests = [_cusum(c, None if least is None else least[j]) for j, c in enumerate(columns)]
    tests = [test for test in tests if not math.isnan(test[0])]
    if not tests:
        return _untested("instability", remedy)
    statistics, pvalues = zip(*tests)
    return Check("instability", max(statistics), _either(*pvalues), remedy)
