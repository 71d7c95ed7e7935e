"""The weight matrix and its labels."""

import functools
import hashlib
from collections.abc import Hashable, Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError
from jaxspat.intake.frames import unmasked
from jaxspat.intake.labels import check_distinct, first_number, positions, with_suggestions
from jaxspat.numerics.arrays import Ints
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import counted, listing, show
from jaxspat.weights.sources import Labels, Source, unpack

Ids = Iterable[Hashable] | None
DISTANCE_REMEDY = (
    "As weights, distances make the farthest units weigh most. Invert them with"
    " weights.inverse_distance(Weights(matrix)), or read the file with values='distances'. If they"
    " are meant as weights, pass values='weights' to Weights or to weights.read."
)


def _square(values: object) -> sparse.csr_array:
    try:
        if sparse.issparse(values):
            matrix = sparse.csr_array(values)
        else:
            matrix = unmasked(values).astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            "Weights must be a square matrix of numbers, a labelled DataFrame or a libpysal "
            f"object, and this {type(values).__name__} is none. Read a file with weights.read."
        ) from error
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"Weights must be a square matrix, not of shape {shape}. Read an edge list with"
            " weights.read."
        )
    square = sparse.csr_array(matrix, dtype=float, copy=True)
    square.sum_duplicates()
    square.eliminate_zeros()
    return square


def _rows_for(ids: Labels, source: Source) -> Ints | None:
    """The rows of labelled weights that `ids` ask for, or None if `ids` rename them in order."""
    if source.ids is None or source.numbered:
        return None
    order = positions(ids, source.ids)
    moved = (order >= 0) & (order != np.arange(len(order)))
    if moved.any() and (order >= 0).all():
        return order
    if moved.any() and first_number(source.ids) is None:
        absent = [label for label, row in zip(ids, order) if row < 0]
        raise InputError(
            f"ids holds labels of the weights in other rows, and also"
            f" {with_suggestions(absent, source.ids)}. Correct those, or list the new names in the"
            f" weights' own order: {listing(source.ids, 4)}."
        )
    return None


class Weights:
    """Non-negative spatial weights: entry (i, j) is the weight of unit j for unit i.

    A `Weights` never changes.

    Parameters
    ----------
    matrix : array, sparse matrix, DataFrame, or libpysal W or Graph
        Its values are kept as given, and so are its labels.
    ids : list, optional
        Labels for the rows, in order. If they are the matrix's own labels in another order, each
        unit keeps its links.
    values : {"weights"}, optional
        Says that the values are meant as weights, so that no model warns that they look like
        distances.

    Attributes
    ----------
    notes : tuple of str
        The warnings from reading or building the weights, which a model repeats.
    numbered : bool
        Whether the labels are row numbers that a program made up, as libpysal does.
    last_period : label or None
        For weights that were built from returns, the last period of those.
    meant : bool
        Whether the values are known to be weights, as `values="weights"` says.
    """

    notes: tuple[str, ...] = ()
    numbered: bool = False
    last_period: Hashable = None
    meant: bool = False

    def __init__(
        self, matrix: object, ids: Ids = None, *, values: Literal["weights"] | None = None
    ) -> None:
        check_choice("values", values, (None, "weights"))
        if isinstance(matrix, Weights):
            source = Source(matrix.to_sparse(), _own_ids(matrix), matrix.numbered)
            inherit(self, matrix)
        else:
            source = matrix if isinstance(matrix, Source) else unpack(matrix)
        self._matrix = _square(source.values)
        self._ids = source.ids if ids is None else list(ids)
        self.numbered = source.numbered and ids is None
        if self._ids is not None:
            self._ids = [i.item() if isinstance(i, np.generic) else i for i in self._ids]
            if len(self._ids) != self.n:
                raise InputError(f"There are {len(self._ids)} ids for {self.n} rows of weights.")
            check_distinct(self._ids, "The ids of the weights")
        if ids is not None and (rows := _rows_for(self.ids, source)) is not None:
            self._matrix = _square(self._matrix[rows][:, rows])
        self._check_values()
        if values == "weights":
            self.meant = True
            self.notes = tuple(note for note in self.notes if DISTANCE_REMEDY not in note)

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

    def _named(self, rows: Ints) -> Labels:
        return rows.tolist() if self._ids is None else [self._ids[i] for i in rows]

    @property
    def n(self) -> int:
        """The number of units."""
        return self._matrix.shape[0]

    @property
    def labelled(self) -> bool:
        """Whether the units have labels of their own."""
        return self._ids is not None

    @property
    def ids(self) -> Labels:
        """The units' labels in row order, or 0, 1, ... if there are none."""
        return list(range(self.n) if self._ids is None else self._ids)

    @property
    def islands(self) -> Labels:
        """The units that have no neighbour."""
        return self._named(np.flatnonzero(np.diff(self._matrix.indptr) == 0))

    @functools.cached_property
    def standardized(self) -> bool:
        """Whether every row, other than an island's, sums to one."""
        sums = self._matrix.sum(axis=1)
        return bool(np.allclose(sums[sums > 0], 1, rtol=1e-6))

    def to_sparse(self) -> sparse.csr_array:
        """Copy the matrix.

        Returns
        -------
        scipy.sparse.csr_array
            In the order of `ids`.
        """
        return self._matrix.copy()

    def standardize(self) -> "Weights":
        """Divide each row by its sum.

        Returns
        -------
        Weights
            An island's row stays zero.
        """
        matrix = self.to_sparse()
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        return with_values(self, matrix)

    def higher_order(self, k: int) -> "Weights":
        """Link the units that are exactly k steps apart.

        Parameters
        ----------
        k : int
            The length of the shortest path between them.

        Returns
        -------
        Weights
            Row-standardised, with equal weights in each row.
        """
        check_count("k", k)
        if k > self.n:
            raise InputError(f"No path among {self.n:,} units has {k:,} steps. Use a lower order.")
        step = self._matrix.astype(bool)
        ring = sparse.eye_array(self.n, dtype=bool, format="csr")
        seen = ring
        for _ in range(k):
            check_memory(
                4.0 * (seen.nnz + np.diff(step.indptr)[ring.indices].sum()),
                f"Finding the neighbours of order {k:,}",
                "Use a lower order.",
            )
            ring = (ring @ step) > seen
            seen = seen + ring
            if not ring.nnz:
                break
        return with_values(self, ring).standardize()

    def subset(self, ids: Iterable[Hashable]) -> "Weights":
        """Keep some units, or put them in another order.

        Parameters
        ----------
        ids : list
            The labels of the units, in the order wanted.

        Returns
        -------
        Weights
            Row-standardised weights stay so.
        """
        ids = list(ids)
        order = positions(ids, self.ids)
        if (order < 0).any():
            absent = [label for label, i in zip(ids, order) if i < 0]
            raise InputError(f"The weights have no unit {with_suggestions(absent, self.ids)}.")
        part = inherit(Weights(self._matrix[order][:, order], ids), self)
        return part.standardize() if len(ids) < self.n and self.standardized else part

    def __add__(self, other: object) -> "Weights":
        """The sum, matched by label if both have labels."""
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        added = Weights(other)
        if added.n != self.n:
            raise InputError(f"Weights for {self.n} and for {added.n} units cannot be added.")
        if self.labelled and added.labelled:
            added = added.subset(self.ids)
        total = with_values(self if self.labelled else added, self._matrix + added.to_sparse())
        return inherit(total, self, added)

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
        return (
            isinstance(other, Weights) and self._digest == other._digest and self._ids == other._ids
        )

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        form = "row-standardised" if self.standardized else "not standardised"
        islands = counted(len(self.islands), "island")
        return f"Weights({self.n} units, {self._matrix.nnz} links, {islands}, {form})"


def _own_ids(weights: Weights) -> Labels | None:
    return weights.ids if weights.labelled else None


def inherit(new: Weights, *parents: Weights) -> Weights:
    """New weights, with the warnings, the last period and the meaning of their parents."""
    new.notes = tuple(dict.fromkeys(note for parent in parents for note in parent.notes))
    ends: list = [parent.last_period for parent in parents if parent.last_period is not None]
    new.last_period = max(ends, default=None)
    new.meant = all(parent.meant for parent in parents)
    return new


def with_values(weights: Weights, matrix: sparse.sparray) -> Weights:
    """Another matrix on the same units."""
    return inherit(Weights(Source(matrix, _own_ids(weights), weights.numbered)), weights)


def built(matrix: object, ids: Ids, standardize: bool, notes: Iterable[str] = ()) -> Weights:
    """The last step of every builder."""
    weights = Weights(matrix, ids)
    weights.notes = (*weights.notes, *notes)
    return weights.standardize() if standardize else weights


def from_links(
    rows: ArrayLike, cols: ArrayLike, n: int, values: ArrayLike | None = None
) -> sparse.csr_array:
    """The matrix with these links, of weight one unless values are given."""
    values = np.ones(np.shape(rows)) if values is None else values
    return sparse.csr_array((values, (rows, cols)), shape=(n, n))
