"""A panel's weights by matrix and by period, and the algebra on them, in NumPy and SciPy."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Bools, Floats, Ints
from jaxspat.numerics.logdet import LogDet, factorize, is_small_or_dense, spectral_radius
from jaxspat.weights import compiled
from jaxspat.weights.core import Weights

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

Matrix: TypeAlias = Floats | sparse.csr_array
_EXACT_PROBES = 512
_DENSE_PRODUCTS = 128


class Filter:
    """A square matrix that is factorised when first needed. A sparse one must need no pivoting."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._dense = isinstance(matrix, np.ndarray)

    @functools.cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.matrix)

    @functools.cached_property
    def _factors(self) -> "SuperLU":
        return factorize(self.matrix)

    def solve(self, b: Floats, transpose: bool = False) -> Floats:
        """The inverse, or its transpose, times b [n, m]."""
        if self._dense:
            return (self._inverse.T if transpose else self._inverse) @ b
        return self._factors.solve(b, "T" if transpose else "N")

    @property
    def logdet(self) -> float:
        """The log-determinant, and -inf past the point where it has changed sign."""
        if self._dense:
            sign, value = np.linalg.slogdet(self.matrix)
            return float(value) if sign > 0 else -np.inf
        pivots = self._factors.U.diagonal()
        return float(np.log(pivots).sum()) if (pivots > 0).all() else -np.inf


def identity_like(matrix: Matrix) -> Matrix:
    """The identity in the matrix's own format."""
    n = matrix.shape[0]
    return np.eye(n) if isinstance(matrix, np.ndarray) else sparse.eye_array(n, format="csr")


@dataclass(frozen=True, eq=False)
class Pattern:
    """The matrices of one or more periods. They are n x n, and absent units have no links."""

    weights: tuple[Weights, ...]
    present: Bools

    @functools.cached_property
    def links(self) -> tuple[sparse.csr_array, ...]:
        """The matrices in sparse form."""
        return tuple(w.to_sparse() for w in self.weights)

    @functools.cached_property
    def matrices(self) -> tuple[Matrix, ...]:
        """The matrices in the form that suits factorisation."""
        if any(map(is_small_or_dense, self.links)):
            return tuple(matrix.toarray() for matrix in self.links)
        return self.links

    @functools.cached_property
    def logdet(self) -> LogDet:
        """ln|I - rho W| of a single matrix."""
        (only,) = self.weights
        return compiled.logdet(only)

    @functools.cached_property
    def high(self) -> Floats:
        """For each matrix, the reciprocal of its spectral radius."""
        if len(self.links) == 1:
            return np.array([self.logdet.high])
        return np.array([1 / spectral_radius(m) if m.nnz else np.inf for m in self.links])

    @property
    def low(self) -> Floats:
        """For each matrix, the lower limit of its coefficient."""
        return np.array([self.logdet.low]) if len(self.links) == 1 else -self.high

    @functools.cached_property
    def averages(self) -> bool:
        """Whether the row of every present unit sums to one, in every matrix."""
        return all(np.allclose(m.sum(axis=1)[self.present], 1, rtol=1e-6) for m in self.links)

    @functools.cached_property
    def probes(self) -> Floats:
        """Columns P for which (P * (A @ P)).sum(1) is the diagonal of an operator A on these links.

        Up to 512 units they are the identity. Beyond, distant units share a column, with random
        signs, so that the small entries between them cancel (Tang and Saad 2012).
        """
        n = len(self.present)
        if n <= _EXACT_PROBES:
            return np.diag(1.0 * self.present)
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        order = reverse_cuthill_mckee(sparse.csr_array(sum(self.links[1:], self.links[0])))
        count = 251 if n <= 20_000 else 61  # primes, which no lattice's width is a multiple of
        probes = np.zeros((n, count))
        probes[order, np.arange(n) % count] = np.random.default_rng(0).choice([-1.0, 1.0], n)
        return probes * self.present[:, None]

    def combine(self, coefficients: Floats) -> Matrix:
        """The sum of coefficients[k] W_k."""
        terms = [c * matrix for c, matrix in zip(coefficients, self.matrices)]
        return sum(terms[1:], terms[0])

    def filter(self, rho: Floats) -> Filter:
        """I - sum rho_k W_k."""
        return Filter(identity_like(self.matrices[0]) - self.combine(rho))

    def traces(self, rho: Floats) -> Floats:
        """tr(W_k (I - sum rho W)^-1) [..., K], for rho [..., K]."""
        if len(self.links) == 1:
            inside = (rho > self.low) & (rho < self.high)
            if inside.all():
                return self.logdet.trace(rho)
        return np.apply_along_axis(self._traces_by_factors, -1, rho)

    def _traces_by_factors(self, rho: Floats) -> Floats:
        if isinstance(self.matrices[0], np.ndarray):
            inverse = self.filter(rho).solve(np.eye(len(self.present)))
            return np.array([(matrix * inverse.T).sum() for matrix in self.matrices])
        steps = 1e-5 * np.minimum(self.high, 1e100)
        falls = [self.filter(rho - h).logdet - self.filter(rho + h).logdet for h in np.diag(steps)]
        return np.array(falls) / (2 * steps)


@dataclass(frozen=True, eq=False)
class Network:
    """The patterns in use, and which one each period has."""

    patterns: tuple[Pattern, ...]
    index: Ints

    @property
    def size(self) -> int:
        """The number of matrices in a period."""
        return len(self.patterns[0].weights)

    @property
    def averages(self) -> bool:
        """Whether all weights are row-standardised, without islands."""
        return all(pattern.averages for pattern in self.patterns)

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The range [K] of each coefficient on its own, in all periods."""
        low = np.max([pattern.low for pattern in self.patterns], axis=0)
        high = np.min([pattern.high for pattern in self.patterns], axis=0)
        return low, high

    def groups(self) -> Iterator[tuple[Pattern, Ints]]:
        """Each pattern with its periods."""
        for number, pattern in enumerate(self.patterns):
            yield pattern, np.flatnonzero(self.index == number)

    def exposure(self, member: Bools) -> Floats:
        """How many periods of each segment [S, T] have each pattern."""
        return 1.0 * member @ (self.index[:, None] == np.arange(len(self.patterns)))

    def window(self, start: int, stop: int) -> "Network":
        """These periods alone."""
        used, index = np.unique(self.index[start:stop], return_inverse=True)
        return Network(tuple(self.patterns[number] for number in used), index)

    def among(self, present: Bools) -> "Network":
        """The links among these cells [T, n], with the weights that they have here."""
        if all((self.patterns[i].present == row).all() for i, row in zip(self.index, present)):
            return self
        weights = [self.patterns[number].weights for number in self.index]
        return make_network(weights, present, standardise=False)

    def lag(self, values: Floats, k: int = 0, transpose: bool = False) -> Floats:
        """W_k, or its transpose, times each period's values [..., T, n]."""
        n = values.shape[-1]
        lagged = np.empty(values.shape)
        for pattern, periods in self.groups():
            matrix = pattern.matrices[k] if n <= _DENSE_PRODUCTS else pattern.links[k]
            matrix = matrix.T if transpose else matrix
            for block in np.array_split(periods, 1 + len(periods) * n // 2**18):
                part = values[..., block, :]
                lagged[..., block, :] = (matrix @ part.reshape(part.size // n, n).T).T.reshape(
                    part.shape
                )
        return lagged

    def filters(self, rho: Floats) -> list[Filter]:
        """Each period's filter, for rho [T, K]. Equal ones are the same object."""
        keys = [(number, *row) for number, row in zip(self.index, rho)]
        made = {key: self.patterns[key[0]].filter(np.array(key[1:])) for key in set(keys)}
        return [made[key] for key in keys]

    def solve(self, rho: Floats, values: Floats) -> Floats:
        """(I - sum rho W)^-1 times each period's values [..., T, n], for rho [T, K]."""
        solved = np.empty(values.shape)
        for t, filter_ in enumerate(self.filters(rho)):
            part = values[..., t, :]
            solved[..., t, :] = filter_.solve(part.reshape(-1, part.shape[-1]).T).T.reshape(
                part.shape
            )
        return solved


def _restrict(weights: Weights, present: Bools, standardise: bool) -> Weights:
    """The weights without the links of absent units."""
    if present.all():
        return weights
    keep = sparse.diags_array(1.0 * present)
    part = Weights(keep @ weights.to_sparse() @ keep)
    return part.standardize() if standardise and weights.standardized else part


def make_network(
    weights: Sequence[tuple[Weights, ...]], present: Bools, standardise: bool = True
) -> Network:
    """From each period's matrices on all units, and the cells [T, n] that are present.

    With `standardise`, standardised weights stay so.
    """
    numbers: dict[tuple[tuple[Weights, ...], bytes], int] = {}
    patterns: list[Pattern] = []
    index = []
    for matrices, row in zip(weights, present):
        key = matrices, row.tobytes()
        if key not in numbers:
            numbers[key] = len(patterns)
            patterns.append(Pattern(tuple(_restrict(w, row, standardise) for w in matrices), row))
        index.append(numbers[key])
    return Network(tuple(patterns), np.array(index))
