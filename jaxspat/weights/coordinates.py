"""Labelled points, on a plane or on the globe."""

import math
import re

import numpy as np
import pandas as pd

from jaxspat.checks import check_between
from jaxspat.errors import InputError
from jaxspat.intake.frames import to_pandas, unmasked
from jaxspat.intake.labels import check_distinct, own_labels
from jaxspat.intake.record import Record
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing, show, subject
from jaxspat.weights.contiguity import labelled_shapes
from jaxspat.weights.core import Ids

TIE = 1 + 1e-9  # distances within this ratio are equal
_EARTH_KM = 6371.0088
_DEGREES = r"(lng|lon|long|longitud.*)(?![a-z])", r"(lat|latitud.*)(?![a-z])"
PLANE = r"(^|[\W_])c?x($|[\W_]|coord)", r"(^|[\W_])c?y($|[\W_]|coord)"  # x, _CX, POINT_X


def named_axes(columns: pd.Index, patterns: tuple[str, str] = _DEGREES) -> list[int]:
    """The columns that are named as the two axes, east first, or an empty list."""
    names = [str(name).lower() for name in columns]
    east, north = ([j for j, name in enumerate(names) if re.search(p, name)] for p in patterns)
    return [*east, *north] if len(east) == len(north) == 1 and east != north else []


def _centres(shapes: pd.DataFrame | pd.Series) -> tuple[pd.DataFrame, bool | None]:
    """The centroids of geometries, and whether their reference system is in degrees."""
    import shapely

    geometry = labelled_shapes(shapes, None)
    centres = shapely.get_coordinates(shapely.centroid(geometry.to_numpy()))
    degrees = None if geometry.crs is None else geometry.crs.is_geographic
    return pd.DataFrame(centres, geometry.index, ["x", "y"]), degrees


def _may_be_degrees(values: Floats) -> bool:
    """Whether two columns would fit the globe, at latitudes where a plane misleads.

    Whole numbers, and a box with a corner or its centre at zero, are taken to be made up.
    """
    if values.shape[1] != 2 or not (values % 1).any():
        return False
    low = values.min(axis=0)
    high = values.max(axis=0)
    sizes = np.maximum(-low, high)
    at_zero = np.minimum(np.abs(low), np.abs(low + high) / 2) < 0.15 * (high - low)
    latitude = sizes[1] if sizes[1] <= 90 else sizes[0]
    return bool(sizes.max() <= 180 and 15 < latitude <= 90 and not at_zero.all())


class Points:
    """Labelled points in a Euclidean space. Points on the globe are held in three dimensions."""

    def __init__(self, points: object, ids: Ids, lonlat: bool | None) -> None:
        from scipy.spatial import KDTree

        frame = points if isinstance(points, pd.Series) else to_pandas(points, wide=True)
        if frame is None:
            frame = pd.DataFrame(unmasked(points))
        if type(frame).__module__.startswith("geopandas") and not named_axes(
            pd.DataFrame(frame).columns
        ):
            frame, degrees = _centres(frame)
            lonlat = degrees if lonlat is None else lonlat
        frame = pd.DataFrame(frame)
        check_distinct(frame.columns, "The column names of the points")
        degree_axes = named_axes(frame.columns)
        self.lonlat = bool(degree_axes) if lonlat is None else lonlat
        self.axes = list(range(frame.shape[1]))
        if self.lonlat:
            self.axes = degree_axes or named_axes(frame.columns, PLANE) or self.axes
        self.ids = own_labels(frame.index) if ids is None else list(ids)
        self.n = len(frame)
        if self.ids is not None and len(self.ids) != self.n:
            raise InputError(f"There are {len(self.ids)} ids for {self.n} points.")
        values = self._coordinates(frame.iloc[:, self.axes])
        record = Record()
        if lonlat is None and not self.lonlat and _may_be_degrees(values):
            record.warn(
                f"The coordinates, such as ({values[0, 0]:.5g}, {values[0, 1]:.5g}), could be"
                " degrees, and were taken as points on a plane. If they are longitude and then"
                " latitude, pass lonlat=True. Otherwise pass lonlat=False."
            )
        self.notes = record.notes
        self.xyz = self.embed(values)
        self.tree = KDTree(self.xyz)

    def _coordinates(self, frame: pd.DataFrame) -> Floats:
        try:
            values = frame.to_numpy(float)
        except (TypeError, ValueError) as error:
            raise InputError("points must hold numbers alone. Put the labels in ids=.") from error
        if not frame.shape[1]:
            raise InputError("The points have no coordinates. Give at least one column.")
        if axes := named_axes(frame.columns, PLANE):
            others = frame.drop(columns=frame.columns[axes]).select_dtypes("integer")
            if labels := [name for name, column in others.items() if column.is_unique]:
                raise InputError(
                    f"{subject(labels, 'looks', 'look')} like the points' labels, and would count"
                    " as a coordinate. Make it the index. If it is one, convert it to float."
                )
        if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
            raise InputError(
                f"Coordinates are missing for {listing(map(self.name, bad.tolist()))}. Add them."
            )
        return values

    def name(self, row: int) -> str:
        """A point's label in messages."""
        return show(self.ids[row]) if self.ids else f"row {row}"

    def embed(self, values: Floats) -> Floats:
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

    def within(self, limit: float | None) -> tuple[Ints, Ints, Floats]:
        """Rows, columns and distances of all ordered pairs that are at most `limit` apart."""
        reach = math.inf
        if limit is not None:
            check_between("The distance", limit, 0, math.inf)
            reach = 2 * math.sin(min(limit / _EARTH_KM, math.pi) / 2) if self.lonlat else limit
        links = self.n**2 if limit is None else self.tree.count_neighbors(self.tree, reach * TIE)
        check_memory(10.0 * links, f"Weights with {links:,} links", "Give a shorter distance.")
        pairs = self.tree.query_pairs(reach * TIE, output_type="ndarray")
        rows, cols = np.concatenate([pairs, pairs[:, ::-1]]).T
        chord = np.linalg.norm(self.xyz[rows] - self.xyz[cols], axis=1)
        arc = 2 * _EARTH_KM * np.arcsin(np.minimum(chord / 2, 1)) if self.lonlat else chord
        return rows, cols, arc
