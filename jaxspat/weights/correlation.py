"""Neighbours by the correlation of their past returns."""

import numpy as np

from jaxspat.checks import check_count
from jaxspat.errors import InputError, warn
from jaxspat.intake.returns import check_returns
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing
from jaxspat.weights.core import Weights, built, from_links

FEWEST_SHARED = 20  # periods, for a pair of assets to have a correlation


def pairwise_correlation(values: Floats) -> Floats:
    """Each pair's correlation over the periods that it shares, or NaN if those are too few."""
    present = np.isfinite(values).astype(float)
    y = np.nan_to_num(values)
    shared = present.T @ present
    sums = y.T @ present
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = (y**2).T @ present - sums**2 / shared
        correlation = (y.T @ y - sums * sums.T / shared) / np.sqrt(spread * spread.T)
    return np.where((shared >= FEWEST_SHARED) & np.isfinite(correlation), correlation, np.nan)


def _closest(values: Floats, k: int, standardize: bool) -> Weights:
    likeness = np.nan_to_num(pairwise_correlation(values), nan=-np.inf)
    np.fill_diagonal(likeness, -np.inf)
    columns = np.argsort(-likeness, axis=1, kind="stable")[:, :k]
    rows = np.indices(columns.shape)[0]
    known = np.isfinite(likeness[rows, columns])
    return built(from_links(rows[known], columns[known], len(likeness)), None, standardize)


class CorrelationWeights(Weights):
    """Weights that know their rule, so that a backtest can build them again from its own past."""

    def __init__(self, weights: Weights, k: int, standardize: bool) -> None:
        super().__init__(weights)
        self._rule = k, standardize

    def rebuilt(self, values: Floats) -> Weights:
        """The same rule on other returns [T, n]. The result has no labels."""
        return _closest(values, *self._rule)


def correlation_knn(returns: object, k: int = 3, *, standardize: bool = True) -> Weights:
    """Link each asset to the `k` whose returns are the most correlated with its own.

    The backtest of a `SpilloverGARCH` builds these weights again at each fit, from the past alone.

    Parameters
    ----------
    returns : pandas.DataFrame or array
        Periods in rows. Each pair is judged on the periods that it shares, at least 20.
    k : int
        The number of neighbours.
    standardize : bool
        Whether each row sums to one.

    Returns
    -------
    Weights
    """
    checked = check_returns(returns, "keep", allow_keep=True)
    n = len(checked.units)
    check_count("k", k)
    if k >= n:
        raise InputError(f"k={k} needs more than {k} assets, and there are {n}. Lower k.")
    check_memory(8.0 * n * n, f"The correlations of {n:,} assets", "Use fewer assets.")
    links = _closest(np.asarray(checked.values), k, standardize)
    labelled = Weights(links, checked.units if checked.labelled else None)
    if len(labelled.islands) == n:
        raise InputError(f"No two assets share {FEWEST_SHARED} periods. Give a longer sample.")
    if labelled.islands:
        message = (
            f"The returns of {listing(labelled.islands)} share under {FEWEST_SHARED} periods with"
            " those of any other asset, so they have no neighbours."
        )
        labelled.notes = (warn(message),)
    weights = CorrelationWeights(labelled, k, standardize)
    weights.last_period = checked.periods[-1]
    return weights
