"""The weight matrix and its labels."""

import functools
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.intake.labels import check_distinct, own_labels, positions, with_suggestions
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing, show


def _unpack(source: Any) -> tuple[Any, list[Any] | None]:
    """The values and the labels of anything that can stand for weights."""
    if isinstance(source, Weights):
        return source._matrix, source._ids
    if isinstance(source, pd.DataFrame):
        rows, cols = own_labels(source.index), own_labels(source.columns)
        if rows is None or cols is None or len(rows) != len(cols):
            return source.to_numpy(), rows or cols
        order = positions(rows, cols)
        if (order < 0).any():
            raise InputError(
                "The rows and columns of the weight matrix have different labels: no column for "
                f"{with_suggestions(list(source.index[order < 0]), list(source.columns))}."
            )
        return source.to_numpy()[:, order], list(source.index)
    for attribute in ("id_order", "unique_ids"):  # libpysal's W and Graph
        if hasattr(source, attribute) and hasattr(source, "sparse"):
            return source.sparse, list(getattr(source, attribute))
    return source, None


class Weights:
    """Non-negative spatial weights: entry (i, j) is the weight of unit j for unit i.

    `matrix` is a dense or sparse matrix, a labelled DataFrame, or a libpysal `W` or `Graph`. Its
    values are kept as given. `ids` labels its rows, in order. A `Weights` never changes.
    """

    def __init__(self, matrix: Any, ids: Iterable[Any] | None = None) -> None:
        values, labels = _unpack(matrix)
        try:
            values = values if sparse.issparse(values) else np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                "Weights must be a square matrix of numbers, a labelled DataFrame or a libpysal "
                f"object, and this {type(matrix).__name__} is none. Read a file with weights.read."
            ) from error
        if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.shape[0]:
            raise InputError(
                f"Weights must be a square matrix, not of shape {values.shape}. Read an edge list "
                "with weights.read."
            )
        self._matrix = sparse.csr_array(values, dtype=float, copy=True)
        self._matrix.sum_duplicates()
        self._matrix.eliminate_zeros()
        self._ids = labels if ids is None else list(ids)
        if self._ids is not None:
            self._ids = [i.item() if isinstance(i, np.generic) else i for i in self._ids]
            if len(self._ids) != self.n:
                raise InputError(f"There are {len(self._ids)} ids for {self.n} rows of weights.")
            check_distinct(self._ids, "The ids of the weights")
        self._check_values()

    def _check_values(self) -> None:
        data = self._matrix.data
        if (own := np.flatnonzero(self._matrix.diagonal())).size and np.isfinite(data).all():
            raise InputError(
                f"The weights have self-links for {listing(self._named(own))}. A unit is not its "
                "own neighbour: set the diagonal to zero."
            )
        for fault, mask in (("missing or infinite", ~np.isfinite(data)), ("negative", data < 0)):
            if mask.any():
                rows, cols = (self._named(axis[mask]) for axis in self._matrix.tocoo().coords)
                pairs = listing((f"{show(i)} -> {show(j)}" for i, j in zip(rows, cols)), 4)
                raise InputError(f"Some weights are {fault}: {pairs}. Use zero for no link.")

    def _named(self, rows: Array) -> list[Any]:
        ids = self.ids
        return [ids[i] for i in rows]

    @property
    def n(self) -> int:
        """The number of units."""
        return self._matrix.shape[0]

    @property
    def labelled(self) -> bool:
        """Whether the units have labels of their own."""
        return self._ids is not None

    @property
    def ids(self) -> list[Any]:
        """The units' labels in row order, or 0, 1, ... if there are none."""
        return list(range(self.n) if self._ids is None else self._ids)

    @property
    def islands(self) -> list[Any]:
        """The units that have no neighbour."""
        return self._named(np.flatnonzero(np.diff(self._matrix.indptr) == 0))

    @functools.cached_property
    def standardized(self) -> bool:
        """Whether every row, other than an island's, sums to one."""
        sums = self._matrix.sum(axis=1)
        return bool(np.allclose(sums[sums > 0], 1, rtol=1e-6))

    def to_sparse(self) -> sparse.csr_array:
        """A copy of the matrix."""
        return self._matrix.copy()

    def standardize(self) -> "Weights":
        """The weights with each row divided by its sum. Islands stay zero."""
        matrix = self.to_sparse()
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        return Weights(matrix, self._ids)

    def higher_order(self, k: int) -> "Weights":
        """The neighbours at exactly k steps, row-standardised."""
        check_count("k", k)
        step = self._matrix.astype(bool)
        seen = ring = sparse.eye_array(self.n, dtype=bool, format="csr")
        for _ in range(k):
            ring = (ring @ step) > seen
            seen = seen + ring
        return Weights(ring, self._ids).standardize()

    def subset(self, ids: Iterable[Any]) -> "Weights":
        """The weights among these units, in this order. Standardised weights stay so."""
        ids = list(ids)
        order = positions(ids, self.ids)
        if (order < 0).any():
            absent = [label for label, i in zip(ids, order) if i < 0]
            raise InputError(f"The weights have no unit {with_suggestions(absent, self.ids)}.")
        part = Weights(self._matrix[order][:, order], ids)
        return part.standardize() if len(ids) < self.n and self.standardized else part

    def __add__(self, other: Any) -> "Weights":
        """The sum, matched by label if both have labels."""
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        other = Weights(other)
        if other.n != self.n:
            raise InputError(f"Weights for {self.n} and for {other.n} units cannot be added.")
        if self.labelled and other.labelled:
            other = other.subset(self.ids)
        return Weights(self._matrix + other._matrix, self._ids or other._ids)

    __radd__ = __add__

    @functools.cached_property
    def _digest(self) -> bytes:
        parts = (
            self._matrix.data,
            self._matrix.indices.astype(int),
            self._matrix.indptr.astype(int),
        )
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Weights) and (self._digest, self._ids) == (
            other._digest,
            other._ids,
        )

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        form = "row-standardised" if self.standardized else "not standardised"
        return (
            f"Weights({self.n} units, {self._matrix.nnz} links, {len(self.islands)} islands,"
            f" {form})"
        )


def built(matrix: Any, ids: Iterable[Any] | None, standardize: bool) -> Weights:
    """The last step of every builder."""
    weights = Weights(matrix, ids)
    return weights.standardize() if standardize else weights


def from_links(rows: Array, cols: Array, n: int, values: Array = None) -> sparse.csr_array:
    """The matrix with these links, of weight one unless values are given."""
    values = np.ones(len(rows)) if values is None else values
    return sparse.csr_array((values, (rows, cols)), shape=(n, n))
