"""The largest eigenvalue of a table's cross-products, and its law when the table is noise."""

import math

import numpy as np
from scipy import special

from jaxspat.numerics.arrays import Floats

_DENSE = 300  # up to this size of the shorter side, a full decomposition is the quicker
# The Tracy-Widom law is close to a shifted gamma law (Chiani 2014).
_SHAPE = 46.446
_SCALE = 0.186054
_SHIFT = 9.84801


def top_eigenvalue(values: Floats) -> float:
    """The largest eigenvalue of values' values."""
    wide = values if values.shape[0] <= values.shape[1] else values.T
    if len(wide) <= _DENSE:
        return float(np.linalg.eigvalsh(wide @ wide.T)[-1])
    from scipy.sparse.linalg import svds

    start = np.random.default_rng(0).standard_normal(len(wide))
    return float(svds(wide, k=1, tol=1e-2, v0=start, return_singular_vectors=False)[0] ** 2)


def noise_edge(top: float, rows: int, columns: int) -> tuple[float, float]:
    """Where the eigenvalues of standard noise end, and the p-value of `top` (Johnstone 2001)."""
    roots = np.sqrt([rows - 0.5, columns - 0.5])
    edge = roots.sum() ** 2
    spread = math.sqrt(edge) * (1 / roots).sum() ** (1 / 3)
    gamma = max((top - edge) / spread + _SHIFT, 0) / _SCALE
    return float(edge), float(special.gammaincc(_SHAPE, gamma))
