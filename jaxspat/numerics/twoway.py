"""A table with gaps, from whose rows and columns some directions have been projected out."""

import functools
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Bools, Floats

Matrix: TypeAlias = Floats | sparse.csr_array
_SMALL = 100  # rows, up to which SciPy's overhead outweighs all that sparsity saves


def handy(matrix: Matrix) -> Matrix:
    """A square matrix in the form that is quicker to compute with."""
    if isinstance(matrix, np.ndarray) or matrix.shape[0] > _SMALL:
        return matrix
    return matrix.toarray()


def band(size: int, offset: int = 0) -> Matrix:
    """Ones on one diagonal, in the form of `handy`."""
    if size <= _SMALL:
        return np.eye(size, k=offset)
    return sparse.eye_array(size, k=offset, format="csr")


def divide(top: Floats, bottom: np.ndarray) -> Floats:
    """The ratio, and zero where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)


@dataclass(frozen=True)
class TwoWay:
    """Methods act on each row. For the columns, call them on `flipped()`."""

    values: Floats  # [rows, columns], zero where absent
    present: Bools
    across: Floats  # [columns, k] the directions taken out of each row
    down: Floats  # [rows, m] and of each column

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and of columns."""
        return self.values.shape

    @functools.cached_property
    def free(self) -> tuple[int, int]:
        """The numbers of rows and of columns that hold data, less the directions taken out."""
        rows = int(self.present.any(axis=1).sum())
        columns = int(self.present.any(axis=0).sum())
        return rows - self.down.shape[1], columns - self.across.shape[1]

    def flipped(self) -> "TwoWay":
        """The transpose."""
        return TwoWay(self.values.T, self.present.T, across=self.down, down=self.across)

    def rows(self, kept: slice) -> "TwoWay":
        """Some of the rows."""
        part = TwoWay(self.values[kept], self.present[kept], self.across, self.down[kept])
        return part.flipped().projected().flipped()

    @functools.cached_property
    def _bases(self) -> list[Floats]:
        """Each direction, of length one on each row's cells. With gaps they are near orthogonal."""
        if not self.across.size:
            return []
        present = self.present[:1] if self.present.all() else self.present
        directions = np.linalg.qr(self.across)[0] if self.across.shape[1] > 1 else self.across
        bases = [present * direction for direction in directions.T]
        return [divide(b, np.sqrt((b * b).sum(axis=1, keepdims=True))) for b in bases]

    def leverage(self) -> Floats:
        """The share of each cell's variance that the projection of its row took."""
        return np.minimum(sum((basis**2 for basis in self._bases), np.zeros((1, 1))), 1)

    def induced(self, links: Matrix) -> Floats:
        """Each cell's part in the mean of e'Ae that the projection alone gives, for symmetric A."""
        diagonal = np.zeros((1, 1))
        for basis in self._bases:
            products = basis * (basis @ links)
            diagonal = diagonal + basis**2 * products.sum(axis=1, keepdims=True) - 2 * products
        return self.values**2 * divide(diagonal, 1 - self.leverage() - 1e-9)

    def projected(self) -> "TwoWay":
        """The table with the directions taken out of each row again."""
        values = self.values
        for basis in self._bases:
            values = values - basis * (values * basis).sum(axis=1, keepdims=True)
        return replace(self, values=values)

    def filtered(self, matrix: Matrix) -> "TwoWay":
        """Each row times the matrix, as if that had come before the projection."""
        values = (self.values @ matrix.T) * self.present
        return replace(self, values=values, across=matrix @ self.across).projected()

    def scaled(self) -> "TwoWay":
        """Columns of equal length, as if they had been so before the projection."""
        squares = divide(self.values**2, 1 - self.leverage() - 1e-9).sum(axis=0)
        scale = divide(np.ones(1), np.sqrt(squares * (squares > 1e-20 * squares.max())))
        table = replace(self, values=self.values * scale, across=self.across * scale[:, None])
        return table.projected()

    def balanced(self, clip: float) -> "TwoWay":
        """Rows of one length and columns of another, with no value beyond `clip` deviations."""
        table = self.scaled().flipped().scaled().flipped()
        limit = clip * np.sqrt((table.values**2).sum() / table.present.sum())
        table = replace(table, values=np.clip(table.values, -limit, limit))
        return table.scaled().flipped().scaled().flipped()
