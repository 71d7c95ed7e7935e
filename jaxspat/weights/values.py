"""What the numbers of a matrix mean: weights, or distances."""

import numpy as np

from jaxspat.checks import check_between
from jaxspat.weights.core import Weights, with_values

_SAMPLE = 30  # units


def looks_like_distances(weights: Weights) -> bool:
    """Whether all pairs have a value, and those obey the triangle inequality and vary widely.

    Rows may have been rescaled, as by standardising.
    """
    matrix = weights.to_sparse()
    if weights.n < 6 or matrix.nnz < weights.n * (weights.n - 1):
        return False
    block = matrix[:_SAMPLE, :_SAMPLE].toarray()
    block[1:] *= (block[0, 1:] / block[1:, 0])[:, None]
    if block.max() <= 3 * block[block > 0].min() or (np.abs(block - block.T) > 0.01 * block).any():
        return False
    detours = (block[:, :, None] + block[None]).min(axis=1)
    return bool((block <= 1.1 * detours).all())


def inverted(distances: Weights, power: float, threshold: float | None = None) -> Weights:
    """Weights of distance ** -power, up to `threshold`."""
    check_between("power", power, 0, np.inf)
    matrix = distances.to_sparse()
    near = matrix.data <= (np.inf if threshold is None else threshold)
    matrix.data = near * matrix.data**-power
    return with_values(distances, matrix)
