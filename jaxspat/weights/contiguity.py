"""Weights from polygons that touch."""

from collections.abc import Hashable, Iterable
from os import PathLike
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, need
from jaxspat.errors import InputError
from jaxspat.intake.formats import read_shapes
from jaxspat.intake.frames import column
from jaxspat.intake.labels import own_labels
from jaxspat.intake.record import Record
from jaxspat.intake.text import existing
from jaxspat.numerics.arrays import Bools, Floats, Ints
from jaxspat.phrases import agreeing, counted, listing, show, subject
from jaxspat.weights.core import Weights, built, from_links

if TYPE_CHECKING:
    from geopandas import GeoSeries

# Lengths, as shares of the width of a typical shape:
_ROUNDING = 1e-6  # a gap that is closed by default
_POINT = 1e-4  # a common border that is no edge
_HAIR = 5e-3  # a gap that looks like a fault of the drawing


def labelled_shapes(shapes: object, ids: str | Iterable[Hashable] | None) -> "GeoSeries":
    """One geometry for each unit, indexed by its label. A panel may repeat it in every period."""
    if isinstance(shapes, str | PathLike):
        shapes = read_shapes(existing(shapes))
    if not (isinstance(shapes, pd.DataFrame | pd.Series) and hasattr(shapes, "geometry")):
        raise InputError(
            f"shapes must be a GeoDataFrame or a file of shapes, not a {type(shapes).__name__}."
        )
    geometry = shapes.geometry
    if ids is not None:
        labels = pd.Index(column(shapes, ids) if isinstance(ids, str) else list(ids))
        if len(labels) != len(geometry):
            raise InputError(f"There are {len(labels)} ids for {len(geometry)} shapes.")
        geometry = geometry.set_axis(labels)
    if geometry.index.has_duplicates:
        pairs = pd.MultiIndex.from_arrays([list(geometry.index), list(geometry.to_wkb())])
        geometry = geometry[~pairs.duplicated()]
    if geometry.index.has_duplicates:
        repeated = geometry.index[geometry.index.duplicated()].unique()
        raise InputError(
            f"{subject(repeated, 'has', 'have')} several shapes."
            " If those are parts of one unit, join them with dissolve. Otherwise label them apart."
        )
    if (empty := geometry.isna() | geometry.is_empty).any():
        raise InputError(
            f"The geometry is empty for {listing(geometry.index[empty.to_numpy()])}. Add it, or"
            " drop those units from the shapes and from the data."
        )
    return geometry


def _border(shapes: np.ndarray, pairs: Ints, reach: float) -> Floats:
    """For each pair, the length of the first's outline that is within `reach` of the second."""
    import shapely

    first, second = shapes[pairs]
    boxes = shapely.box(*(shapely.bounds(first) + 3 * reach * np.array([-1, -1, 1, 1])).T)
    near = shapely.buffer(shapely.intersection(second, boxes), reach, quad_segs=2)
    return shapely.length(shapely.intersection(shapely.boundary(first), near))


def _pairs_within(shapes: np.ndarray, reach: float) -> Ints:
    """The pairs [2, m] of shapes that are at most `reach` apart."""
    import shapely

    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=reach)
    return pairs[:, pairs[0] < pairs[1]]


def _share_an_edge(areas: np.ndarray, pairs: Ints, reach: float, width: float) -> Bools:
    """Whether outlines coincide along a line, or else run within `reach` for more than a point."""
    import shapely

    edge = shapely.relate_pattern(*areas[pairs], "****1****")
    shortest = max(4 * reach, _POINT * width)
    for order in (pairs, pairs[::-1]):  # one may lie inside the other
        edge[~edge] = _border(areas, order[:, ~edge], max(reach, _ROUNDING * width)) > shortest
    return edge


def _warn_of_near_misses(
    areas: np.ndarray, touching: Ints, hair: float, labels: pd.Index, record: Record
) -> None:
    """Warn of shapes that do not touch, and run side by side for a stretch."""
    import shapely

    close = _pairs_within(areas, hair)
    code = np.array([len(areas), 1])
    apart = close[:, ~np.isin(code @ close, code @ touching)]
    missed = apart[:, _border(areas, apart, hair) > 20 * hair]
    if missed.size:
        gap = shapely.distance(*areas[missed]).max()
        names = listing((f"{show(labels[i])} and {show(labels[j])}" for i, j in missed.T), 3)
        count = missed.shape[1]
        record.warn(
            f"{counted(count, 'pair')} of shapes {agreeing(count, 'runs', 'run')} side by side"
            f" without touching, and {agreeing(count, 'is', 'are')} not linked: {names}."
            f" If they are neighbours, pass snap={2 * gap:.1g}."
        )


def polygons(
    shapes: object,
    kind: Literal["queen", "rook"] = "queen",
    *,
    ids: str | Iterable[Hashable] | None = None,
    snap: float | None = None,
    standardize: bool = True,
) -> Weights:
    """Link the polygons that touch or overlap, whether or not they share a vertex.

    Parameters
    ----------
    shapes : GeoDataFrame, GeoSeries or path
        The polygons, or a GeoPackage, a shapefile or GeoJSON.
    kind : {"queen", "rook"}
        Whether a common point is enough, or it takes an edge.
    ids : str or list, optional
        The column of labels, or the labels. By default the index labels the units.
    snap : float, optional
        The widest gap that still counts as touching, in the units of the coordinates. By default
        it is a millionth of a typical shape's width, and a warning names narrow gaps beyond that.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    check_choice("kind", kind, ("rook", "queen"))
    if snap not in (None, 0):
        check_between("snap", snap, 0, np.inf)
    shapely = need("shapely", "geo")
    geometry = labelled_shapes(shapes, ids)
    areas = geometry.to_numpy().copy()
    if (shapely.get_dimensions(areas) < 2).any():
        raise InputError(
            "The shapes hold points or lines, and contiguity needs polygons. Link points with knn"
            " or distance_band."
        )
    invalid = ~shapely.is_valid(areas)
    areas[invalid] = shapely.make_valid(areas[invalid])
    width = float(np.sqrt(np.median(shapely.area(areas))))
    reach = _ROUNDING * width if snap is None else snap
    pairs = _pairs_within(areas, reach)
    record = Record()
    if snap is None:
        _warn_of_near_misses(areas, pairs, _HAIR * width, geometry.index, record)
    if kind == "rook":
        pairs = pairs[:, _share_an_edge(areas, pairs, reach, width)]
    links = from_links(pairs[0], pairs[1], len(areas))
    return built(links + links.T, own_labels(geometry.index), standardize, record.notes)
