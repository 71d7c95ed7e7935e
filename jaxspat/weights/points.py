"""Weights from the distances between points."""

import itertools
from collections.abc import Hashable, Sequence

import numpy as np

from jaxspat.checks import check_count, check_unused
from jaxspat.errors import InputError
from jaxspat.intake.labels import key, positions
from jaxspat.phrases import listing
from jaxspat.weights.coordinates import TIE, Points
from jaxspat.weights.core import Ids, Weights, built, from_links
from jaxspat.weights.values import inverted


def knn(
    points: object, k: int, *, ids: Ids = None, lonlat: bool | None = None, standardize: bool = True
) -> Weights:
    """Link each unit to its k nearest.

    Parameters
    ----------
    points : array, DataFrame or GeoDataFrame
        A row of coordinates for each unit, or geometries, whose centroids are used.
    k : int
        The number of neighbours. A tie goes to the label that sorts first as text, or to the row.
    ids : list, optional
        The units' labels. By default a table's index gives them.
    lonlat : bool, optional
        Whether the coordinates are longitude and latitude, which gives great-circle kilometres. By
        default the columns' names or the geometries' reference system decide.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    cloud = Points(points, ids, lonlat)
    check_count("k", k)
    if k >= cloud.n:
        raise InputError(f"k={k} needs at least {k + 1} units, and there are {cloud.n}. Lower k.")
    rank = np.argsort(np.argsort([key(i) for i in cloud.ids])) if cloud.ids else np.arange(cloud.n)
    gaps, near = cloud.tree.query(cloud.xyz, k + 2)
    edge = gaps[:, k]
    cols = near[:, 1 : k + 1]
    for i in np.flatnonzero((gaps[:, k + 1] <= edge * TIE) | (gaps[:, 1] == 0)):
        rivals = np.setdiff1d(cloud.tree.query_ball_point(cloud.xyz[i], edge[i] * TIE), i)
        tied = np.linalg.norm(cloud.xyz[rivals] - cloud.xyz[i], axis=1) * TIE >= edge[i]
        cols[i] = rivals[np.lexsort((rank[rivals], tied))[:k]]
    rows = np.repeat(np.arange(cloud.n), k)
    return built(from_links(rows, cols.ravel(), cloud.n), cloud.ids, standardize, cloud.notes)


def distance_bands(
    points: object,
    edges: Sequence[float],
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> dict[str, Weights]:
    """Link units by rings of distance.

    Parameters
    ----------
    points : array, DataFrame or GeoDataFrame
        As for `knn`.
    edges : list of float
        The rings reach up to edges[0], from there to edges[1], and so on.
    ids, lonlat, standardize
        As for `knn`.

    Returns
    -------
    dict of Weights
        One for each ring, named as in "0-50".
    """
    cloud = Points(points, ids, lonlat)
    limits = [0, *np.ravel(edges).tolist()]
    if len(limits) < 2 or any(a >= b for a, b in itertools.pairwise(limits)):
        raise InputError(f"The distances must be positive and rising, not {limits[1:]}.")
    rows, cols, gaps = cloud.within(limits[-1])
    ring = np.searchsorted(np.multiply(limits[1:-1], TIE), gaps)
    return {
        f"{a:g}-{b:g}": built(
            from_links(rows[ring == i], cols[ring == i], cloud.n),
            cloud.ids,
            standardize,
            cloud.notes,
        )
        for i, (a, b) in enumerate(itertools.pairwise(limits))
    }


def distance_band(
    points: object,
    threshold: float,
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> Weights:
    """Link the units that are at most `threshold` apart.

    Parameters
    ----------
    points : array, DataFrame or GeoDataFrame
        As for `knn`.
    threshold : float
        In the units of the coordinates, or in kilometres on the globe.
    ids, lonlat, standardize
        As for `knn`.

    Returns
    -------
    Weights
    """
    rings = distance_bands(points, [threshold], ids=ids, lonlat=lonlat, standardize=standardize)
    return rings.popitem()[1]


def distances(
    points: object, threshold: float | None = None, *, ids: Ids = None, lonlat: bool | None = None
) -> Weights:
    """Hold the distances themselves, for `SpatialARCH(..., decay=True)`.

    Parameters
    ----------
    points : array, DataFrame or GeoDataFrame
        As for `knn`.
    threshold : float, optional
        The longest distance that is kept.
    ids, lonlat
        As for `knn`.

    Returns
    -------
    Weights
        Never standardised.
    """
    cloud = Points(points, ids, lonlat)
    rows, cols, gaps = cloud.within(threshold)
    if (same := np.flatnonzero((gaps == 0) & (rows < cols))).size:
        pairs = listing((f"{cloud.name(rows[i])} and {cloud.name(cols[i])}" for i in same), 3)
        raise InputError(f"Some points coincide: {pairs}. Merge them, or use knn or distance_band.")
    return built(from_links(rows, cols, cloud.n, gaps), cloud.ids, False, cloud.notes)


def inverse_distance(
    points: object,
    power: float = 1.0,
    threshold: float | None = None,
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> Weights:
    """Give weights of distance ** -power.

    Parameters
    ----------
    points : array, DataFrame, GeoDataFrame or Weights
        As for `knn`, or a `Weights` that holds the distances themselves.
    power : float
        How fast the weights fall.
    threshold : float, optional
        The longest distance that is linked.
    ids, lonlat, standardize
        As for `knn`.

    Returns
    -------
    Weights
    """
    if isinstance(points, Weights):
        check_unused("lonlat", lonlat is not None, "to coordinates")
        if points.standardized:
            raise InputError(
                "These distances are row-standardised, so their scale is lost. Read them with"
                " standardize=False."
            )
        weights = Weights(inverted(Weights(points, ids), power, threshold), values="weights")
    else:
        weights = inverted(distances(points, threshold, ids=ids, lonlat=lonlat), power)
    return weights.standardize() if standardize else weights


def oriented(
    points: object,
    origin: Hashable | Sequence[float],
    threshold: float,
    *,
    ids: Ids = None,
    lonlat: bool | None = None,
    standardize: bool = True,
) -> Weights:
    """Link each unit to those within `threshold` that are strictly nearer to the origin.

    Parameters
    ----------
    points : array, DataFrame or GeoDataFrame
        As for `knn`.
    origin : label or list of float
        A unit's label (its row, without labels), or coordinates in the columns' order.
    threshold : float
        The longest distance that is linked.
    ids, lonlat, standardize
        As for `knn`.

    Returns
    -------
    Weights
    """
    cloud = Points(points, ids, lonlat)
    place = np.asarray(origin)
    if place.ndim == 0:
        row = positions([place.item()], cloud.ids or range(cloud.n))[0]
        if row < 0:
            raise InputError(f"The origin {origin!r} is not a unit. Give a label, or coordinates.")
        centre = cloud.xyz[row]
    elif len(place) == len(cloud.axes) and place.dtype.kind in "iuf":
        centre = cloud.embed(place.astype(float)[None, np.argsort(np.argsort(cloud.axes))])[0]
    else:
        raise InputError(f"The origin must be a label or {len(cloud.axes)} numbers, not {origin}.")
    radius = np.linalg.norm(cloud.xyz - centre, axis=1)
    rows, cols, _ = cloud.within(threshold)
    inward = radius[cols] * TIE < radius[rows]
    return built(
        from_links(rows[inward], cols[inward], cloud.n), cloud.ids, standardize, cloud.notes
    )
