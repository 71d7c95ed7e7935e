"""Weights from the distances between points.

`points` is an array or a DataFrame with a row for each unit; a DataFrame's index gives the labels.
Columns named like longitude and latitude, or `lonlat=True`, give great-circle kilometres.
"""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_count
from jaxspat.errors import InputError
from jaxspat.intake.labels import key, own_labels, positions
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing, show
from jaxspat.weights.core import Weights, built, from_links

_EARTH_KM = 6371.0088
_TIE = 1 + 1e-9  # distances within this ratio are equal
_DEGREES = r"(lng|lon|long|longitud.*)(?![a-z])", r"(lat|latitud.*)(?![a-z])"

Ids = Iterable[Any] | None


class Points:
    """Labelled points in a Euclidean space. Points on the globe are held in three dimensions."""

    def __init__(self, points: Any, ids: Ids, lonlat: bool | None) -> None:
        from scipy.spatial import KDTree

        frame = pd.DataFrame(
            points if isinstance(points, pd.DataFrame | pd.Series) else np.asarray(points)
        )
        names = [str(name).lower() for name in frame.columns]
        found = [[i for i, n in enumerate(names) if re.search(form, n)] for form in _DEGREES]
        axes = [*found[0], *found[1]] if all(found) and found[0] != found[1] else []
        self.lonlat = len(axes) == 2 if lonlat is None else lonlat
        self.axes = axes if self.lonlat and len(axes) == 2 else list(range(len(names)))
        self.ids = own_labels(frame.index) if ids is None else list(ids)
        self.n = len(frame)
        if self.ids is not None and len(self.ids) != self.n:
            raise InputError(f"There are {len(self.ids)} ids for {self.n} points.")
        try:
            values = frame.iloc[:, self.axes].to_numpy(float)
        except (TypeError, ValueError) as error:
            raise InputError("points must hold numbers alone. Put the labels in ids=.") from error
        if not self.axes:
            raise InputError("The points have no coordinates. Give at least one column.")
        if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
            raise InputError(
                f"Coordinates are missing for {listing(map(self.name, bad.tolist()))}. Add them."
            )
        self.xyz = self.embed(values)
        self.tree = KDTree(self.xyz)

    def name(self, row: int) -> str:
        """A point's label in messages."""
        return show(self.ids[row]) if self.ids else f"row {row}"

    def embed(self, values: Array) -> Array:
        """Coordinates [m, d] in the space where distances are straight lines."""
        if not self.lonlat:
            return values
        if values.shape[1] != 2 or (np.abs(values) > (360, 90)).any():
            raise InputError(
                "Great-circle distances need two columns in degrees: longitude, then latitude. "
                "For projected coordinates, pass lonlat=False."
            )
        lon, lat = np.radians(values).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def within(self, limit: float | None) -> tuple[Array, Array, Array]:
        """Rows, columns and distances of all ordered pairs that are at most `limit` apart."""
        reach = math.inf
        if limit is not None:
            check_between("The distance", limit, 0, math.inf)
            reach = 2 * math.sin(min(limit / _EARTH_KM, math.pi) / 2) if self.lonlat else limit
        links = self.n**2 if limit is None else self.tree.count_neighbors(self.tree, reach * _TIE)
        check_memory(10.0 * links, f"Weights with {links:,} links", "Give a shorter distance.")
        pairs = self.tree.query_pairs(reach * _TIE, output_type="ndarray")
        rows, cols = np.concatenate([pairs, pairs[:, ::-1]]).T
        chord = np.linalg.norm(self.xyz[rows] - self.xyz[cols], axis=1)
        arc = 2 * _EARTH_KM * np.arcsin(np.minimum(chord / 2, 1)) if self.lonlat else chord
        return rows, cols, arc


def knn(
    points: Any, k: int, *, ids: Ids = None, lonlat: bool | None = None, standardize: bool = True
) -> Weights:
    """Link each unit to its k nearest. A tie goes to the label that sorts first as text, or row."""
    cloud = Points(points, ids, lonlat)
    check_count("k", k)
    if k >= cloud.n:
        raise InputError(f"k={k} needs at least {k + 1} units, and there are {cloud.n}. Lower k.")
    rank = np.argsort(np.argsort([key(i) for i in cloud.ids])) if cloud.ids else np.arange(cloud.n)
    gaps, near = cloud.tree.query(cloud.xyz, k + 2)
    edge, cols = gaps[:, k], near[:, 1 : k + 1]
    for i in np.flatnonzero((gaps[:, k + 1] <= edge * _TIE) | (gaps[:, 1] == 0)):
        rivals = np.setdiff1d(cloud.tree.query_ball_point(cloud.xyz[i], edge[i] * _TIE), i)
        tied = np.linalg.norm(cloud.xyz[rivals] - cloud.xyz[i], axis=1) * _TIE >= edge[i]
        cols[i] = rivals[np.lexsort((rank[rivals], tied))[:k]]
    rows = np.repeat(np.arange(cloud.n), k)
    return built(from_links(rows, cols.ravel(), cloud.n), cloud.ids, standardize)


def distance_bands(
    points: Any,
    edges: Sequence[float],
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> dict[str, Weights]:
    """One matrix for each ring up to edges[0], (edges[0], edges[1]], ..., named as in "0-50"."""
    cloud, limits = Points(points, ids, lonlat), [0, *np.ravel(edges).tolist()]
    if len(limits) < 2 or any(a >= b for a, b in itertools.pairwise(limits)):
        raise InputError(f"The distances must be positive and rising, not {limits[1:]}.")
    rows, cols, gaps = cloud.within(limits[-1])
    ring = np.searchsorted(np.multiply(limits[1:-1], _TIE), gaps)
    return {
        f"{a:g}-{b:g}": built(
            from_links(rows[ring == i], cols[ring == i], cloud.n), cloud.ids, standardize
        )
        for i, (a, b) in enumerate(itertools.pairwise(limits))
    }


def distance_band(
    points: Any,
    threshold: float,
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> Weights:
    """Link the units that are at most `threshold` apart."""
    rings = distance_bands(points, [threshold], ids=ids, lonlat=lonlat, standardize=standardize)
    return rings.popitem()[1]


def distances(
    points: Any, threshold: float | None = None, *, ids: Ids = None, lonlat: bool | None = None
) -> Weights:
    """The distances themselves, up to `threshold`, for `SpatialARCH(..., decay=True)`."""
    cloud = Points(points, ids, lonlat)
    rows, cols, gaps = cloud.within(threshold)
    if (same := np.flatnonzero((gaps == 0) & (rows < cols))).size:
        pairs = listing((f"{cloud.name(rows[i])} and {cloud.name(cols[i])}" for i in same), 3)
        raise InputError(f"Some points coincide: {pairs}. Merge them, or use knn or distance_band.")
    return Weights(from_links(rows, cols, cloud.n, gaps), cloud.ids)


def inverse_distance(
    points: Any,
    power: float = 1.0,
    threshold: float | None = None,
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> Weights:
    """Weights of distance ** -power, up to `threshold` if it is given."""
    check_between("power", power, 0, math.inf)
    gaps = distances(points, threshold, ids=ids, lonlat=lonlat)
    matrix = gaps.to_sparse()
    matrix.data **= -power
    return built(matrix, gaps.ids if gaps.labelled else None, standardize)


def oriented(
    points: Any,
    origin: Any,
    threshold: float,
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> Weights:
    """Link each unit to those within `threshold` that are strictly nearer to the origin.

    `origin` is a unit's label (its row, without labels), or coordinates in the columns' order.
    """
    cloud = Points(points, ids, lonlat)
    if np.ndim(origin) == 0:
        row = positions([origin], cloud.ids or range(cloud.n))[0]
        if row < 0:
            raise InputError(f"The origin {origin!r} is not a unit. Give a label, or coordinates.")
        centre = cloud.xyz[row]
    elif len(origin) == len(cloud.axes) and np.asarray(origin).dtype.kind in "iuf":
        centre = cloud.embed(np.asarray(origin, float)[None, np.argsort(np.argsort(cloud.axes))])[0]
    else:
        raise InputError(f"The origin must be a label or {len(cloud.axes)} numbers, not {origin}.")
    radius = np.linalg.norm(cloud.xyz - centre, axis=1)
    rows, cols, _ = cloud.within(threshold)
    inward = radius[cols] * _TIE < radius[rows]
    return built(from_links(rows[inward], cols[inward], cloud.n), cloud.ids, standardize)
