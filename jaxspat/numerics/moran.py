"""Moran's I."""

import math

from scipy import sparse, special

from jaxspat.numerics.arrays import Array


def moran_statistic(centred: Array, lagged: Array, total_weight: Array) -> Array:
    """I for centred values [..., n] and their spatial lag. Leading axes are pooled."""
    return centred.shape[-1] / total_weight * (centred * lagged).sum() / (centred**2).sum()


def moran_test(values: Array, matrix: sparse.csr_array) -> tuple[float, float, float, float]:
    """I, and its mean, deviation and two-sided p-value under randomisation (Cliff and Ord 1981).

    `values` is [T, n]. Its periods are pooled, as if W were repeated down a block diagonal.
    """
    z = values - values.mean()
    periods = len(values)
    n = values.size
    if not matrix.nnz or n < 4:
        return (math.nan,) * 4
    statistic = float(moran_statistic(z, z @ matrix.T, matrix.sum()))
    s0 = periods * matrix.sum()
    s1 = periods * ((matrix + matrix.T).data ** 2).sum() / 2
    s2 = periods * ((matrix.sum(axis=0) + matrix.sum(axis=1)) ** 2).sum()
    kurtosis = (z**4).mean() / (z**2).mean() ** 2
    normal = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    tails = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    mean = -1 / (n - 1)
    variance = (normal - tails) / ((n - 1.0) * (n - 2) * (n - 3) * s0**2) - mean**2
    deviation = math.sqrt(variance) if variance > 1e-15 else math.nan
    return statistic, mean, deviation, 2 * special.ndtr(-abs(statistic - mean) / deviation)
