"""ln|I - rho W| as a differentiable function of one rho, for W of any size."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from jaxspat.errors import InferenceWarning, warn
from jaxspat.numerics.arrays import Array, Floats, Scalar
from jaxspat.numerics.banded import is_triangular
from jaxspat.numerics.memory import check_memory
from jaxspat.numerics.padding import bucket, pad

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

EIGEN_UP_TO = 500
_REACH = 4.7  # the interpolant covers |rho / high| <= tanh(_REACH), up to the boundary flag
_CROWDING = 1.6  # of the nodes towards rho = 0, which spares a third of them
_SPAN = _REACH / math.sinh(_CROWDING)  # atanh(rho / high) is _SPAN sinh(_CROWDING node)
_SLOPE_ERROR = 1e-7  # in the derivative, relative to tr(W'W), which bounds the shift in rho


class LogDet(NamedTuple):
    """W's eigenvalues, or a Chebyshev series in a function of rho / high; and the range of rho.

    Zeros add nothing to either form, so a padded one may hold both.
    """

    low: Scalar
    high: Scalar
    real: Array | None = None
    imag: Array | None = None  # None if W is symmetric up to the scale of its rows
    series: Array | None = None

    def __call__(self, rho: Scalar) -> jax.Array:
        """The log-determinant for each entry of rho, and -inf outside the valid range."""
        return jnp.asarray(self.at(jnp.asarray(rho)))

    def at(self, rho: Array) -> Array:
        """The same in rho's own library. A stack of P takes rho [..., P]."""
        xp = rho.__array_namespace__()
        valid = (rho > self.low) & (rho < self.high)
        safe = xp.where(valid, rho, 0.0)
        value = xp.zeros_like(safe)
        if self.real is not None:
            value += _from_eigenvalues(safe[..., None], self.real, self.imag)
        if self.series is not None:
            value += _from_series(safe / self.high, self.series)
        return xp.where(valid, value, -xp.inf)

    def trace(self, rho: Floats) -> Floats:
        """tr(W (I - rho W)^-1), which is minus the slope, in NumPy for each entry of rho."""
        if self.real is not None:
            values = self.real if self.imag is None else self.real + 1j * self.imag
            return np.asarray((values / (1 - np.multiply.outer(rho, values))).real.sum(axis=-1))
        share = rho / np.asarray(self.high)
        node = np.clip(np.arcsinh(np.arctanh(share) / _SPAN) / _CROWDING, -1, 1)
        slope = chebyshev.chebval(node, chebyshev.chebder(np.asarray(self.series)))
        return np.asarray(-slope / (_stretch(node) * self.high * (1 - share**2)))


EMPTY = LogDet(np.float64(-np.inf), np.float64(np.inf), np.zeros(1))  # of a matrix without links


def _from_eigenvalues(rho: Array, real: Array, imag: Array | None) -> Array:
    xp = rho.__array_namespace__()
    if imag is None:
        return xp.log(1 - rho * real).sum(-1)
    return 0.5 * xp.log((1 - rho * real) ** 2 + (rho * imag) ** 2).sum(-1)


def _stretch(node: Floats | float) -> Floats:
    """The slope of atanh(rho / high) in the node."""
    return np.asarray(_SPAN * _CROWDING * np.cosh(_CROWDING * node))


def _from_series(share: Array, series: Array) -> Array:
    xp = share.__array_namespace__()
    order = np.arange(series.shape[-1])
    u = xp.arctanh(share[..., None])
    inside = xp.where(xp.abs(u) < _REACH - 1e-5, u, xp.sign(u) * (_REACH - 1e-5))
    node = xp.arcsinh(inside / _SPAN) / _CROWDING
    # Past the last node the function is linear in u, as ln(1 - |rho|) is.
    slopes = order**2 * xp.where(u > 0, 1, 2 * (order % 2) - 1) / _stretch(1.0)
    return (series * (xp.cos(order * xp.arccos(node)) + slopes * (u - inside))).sum(-1)


def stack(logdets: Sequence[LogDet], size: int) -> LogDet:
    """`size` of them along a first axis, padded so that other weights give the same shapes."""
    low = pad(np.array([one.low for one in logdets]), size, fill=-1)
    high = pad(np.array([one.high for one in logdets]), size, fill=1)
    stacked = LogDet(low, high)
    if lengths := [len(one.real) for one in logdets if one.real is not None]:
        shape = size, bucket(max(lengths), least=128)
        real = _rows([one.real for one in logdets], shape)
        stacked = stacked._replace(real=real, imag=_rows([one.imag for one in logdets], shape))
    if lengths := [len(one.series) for one in logdets if one.series is not None]:
        shape = size, bucket(max(lengths), least=128)
        stacked = stacked._replace(series=_rows([one.series for one in logdets], shape))
    return stacked


def _rows(rows: Sequence[Array | None], shape: tuple[int, int]) -> Floats:
    table = np.zeros(shape)
    for target, row in zip(table, rows):
        if row is not None:
            target[: len(row)] = row
    return table


def is_small_or_dense(matrix: sparse.csr_array) -> bool:
    """Whether dense algebra suits the matrix."""
    n = matrix.shape[0]
    return n <= EIGEN_UP_TO or matrix.nnz >= n * n / 16


def make_logdet(matrix: sparse.csr_array) -> LogDet:
    """Do the one-off work on W: eigenvalues if it is small or dense, else sparse factors."""
    n = matrix.shape[0]
    if not matrix.nnz:
        return EMPTY
    if not is_small_or_dense(matrix):
        return _interpolate(matrix)
    check_memory(3.0 * n * n, f"A dense {n:,} x {n:,} weight matrix", "Use sparser weights.")
    values = _eigenvalues(matrix.toarray())
    radius = np.abs(values).max()
    if radius < 1e-6 * abs(matrix).max():  # nilpotent: any rho is valid, so bound it by the norm
        radius = matrix.sum(axis=1).max()
    real = np.abs(values.imag) < 1e-7 * radius
    least = values.real[real].min(initial=0.0)
    low = 1 / least if least < -1e-7 * radius else -1 / radius
    imag = values.imag.copy() if np.iscomplexobj(values) else None
    return LogDet(np.float64(low), np.float64(1 / radius), values.real.copy(), imag)


def _eigenvalues(dense: Floats) -> Floats:
    degree = (dense != 0).sum(axis=1)
    for scale in (np.ones(len(dense)), degree):  # symmetric, or row-standardised contiguity
        scaled = scale[:, None] * dense
        if np.allclose(scaled, scaled.T, rtol=1e-13, atol=0):
            return np.linalg.eigvalsh(np.sqrt(dense * dense.T))
    # Complex even if all happen to be real, so that weights of one kind share compiled code.
    return np.linalg.eigvals(dense).astype(complex)


def factorize(matrix: sparse.sparray, ordered: bool = False) -> "SuperLU":
    """The sparse LU of a matrix that needs no pivoting: an M-matrix, or a dominant diagonal."""
    from scipy.sparse.linalg import splu

    return splu(
        sparse.csc_array(matrix),
        permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,  # narrow supernodes and panels suit the sparse factors of a map
        panel_size=4,
        options={"SymmetricMode": True},
    )


def spectral_radius(matrix: sparse.csr_array) -> float:
    """The Perron root of a non-negative matrix, or its largest row sum if the root is zero."""
    from scipy.sparse.linalg import eigs

    n = matrix.shape[0]
    sums = matrix.sum(axis=1)
    if np.allclose(sums[sums > 0], sums.max(), atol=0) or is_triangular(matrix):
        return float(sums.max())
    if n <= EIGEN_UP_TO:
        return float(np.abs(_eigenvalues(matrix.toarray())).max())
    shift = sums.max() * (1 + 1e-6)  # the Perron root is the eigenvalue nearest to this
    return float(eigs(matrix, 1, sigma=shift, v0=np.ones(n), return_eigenvectors=False)[0].real)


def _interpolate(matrix: sparse.csr_array) -> LogDet:
    """Interpolate exact values, and double the nodes until the series' tail is negligible.

    In atanh(rho / high) the function is analytic in a strip, so the error falls geometrically.
    """
    radius = spectral_radius(matrix)
    scaled = sparse.csc_array(matrix / radius)
    eye = sparse.eye_array(matrix.shape[0], format="csc")
    allowed = _SLOPE_ERROR * (scaled.data**2).sum()
    order = np.argsort(factorize(eye - 0.5 * scaled).perm_c)  # one ordering serves every node
    scaled = scaled[order][:, order]

    def exact(node: float) -> float:
        factors = factorize(eye - np.tanh(_SPAN * np.sinh(_CROWDING * node)) * scaled, ordered=True)
        return np.log(factors.U.diagonal()).sum()

    values = np.empty(0)
    with ThreadPoolExecutor(2) as pool:
        for degree in (38, 76, 152, 304):
            nodes = np.cos(np.pi * np.arange(degree + 1) / degree)
            known = values
            values = np.empty(degree + 1)
            new = slice(1, None, 2) if known.size else slice(None)
            if known.size:
                values[::2] = known
            values[new] = list(pool.map(exact, nodes[new]))
            series = chebyshev.chebfit(nodes, values, degree)
            if np.abs(series[-2:]).max() * degree / _REACH < allowed:
                break
        else:
            warn(
                "The log-determinant of these weights could not be interpolated to full accuracy, "
                "so rho may be wrong from about its fifth decimal.",
                InferenceWarning,
            )
    return LogDet(np.float64(-1 / radius), np.float64(1 / radius), series=series)
