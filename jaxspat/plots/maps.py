"""A value for each unit, on a lattice, on points or on polygons."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd
from matplotlib import cm, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.errors import DataWarning, InputError, warn
from jaxspat.intake.labels import own_labels, positions, with_suggestions
from jaxspat.numerics.arrays import Floats
from jaxspat.plots.style import canvas, figure_of

if TYPE_CHECKING:
    from geopandas import GeoSeries

# A lattice's (rows, cols), two columns of coordinates, or polygons.
Places: TypeAlias = "tuple[int, int] | pd.DataFrame | GeoSeries | np.ndarray | None"


def _colouring(values: pd.Series, centre: float | None) -> cm.ScalarMappable:
    low = values.min()
    high = values.max()
    if centre is None and low < 0 < high:
        centre = 0.0
    if centre is not None:
        reach = max(high - centre, centre - low) or 1.0
        return cm.ScalarMappable(colors.Normalize(centre - reach, centre + reach), "RdBu_r")
    if 0 < 10 * low < high:
        return cm.ScalarMappable(colors.LogNorm(low, high), "viridis")
    return cm.ScalarMappable(colors.Normalize(low, high), "viridis")


def _in_order(values: pd.Series, order: Sequence[Hashable]) -> Floats:
    """The values in the order of the weights' rows, with NaN for a unit that was dropped."""
    found = positions(list(order), list(values.index))
    return np.where(found >= 0, values.to_numpy(float)[found], np.nan)


def _by_unit(shapes: pd.DataFrame, units: pd.Index) -> pd.DataFrame:
    """Shapes whose index only counts them, indexed by the column that holds the units, if any.

    A column of numbers must have the units' name, since a rank can hold the same numbers.
    """
    if own_labels(shapes.index) is not None:
        return shapes
    columns = [v for name, v in shapes.items() if name == units.name]
    if units.inferred_type == "string":
        columns += [v for _, v in shapes.items() if v.dtype.kind == "O" and v.name != "geometry"]
    for labels in columns:
        if (positions(units, labels) >= 0).all():
            return shapes.set_axis(labels)
    return shapes


def _matched(values: pd.Series, places: pd.DataFrame, order: Sequence[Hashable]) -> pd.DataFrame:
    """The places in the order of the values: by label, unless they have none."""
    found = positions(list(values.index), list(places.index))
    if (found >= 0).all():
        return places.iloc[found]
    if own_labels(places.index) is None and len(places) == len(values):
        if (np.diff(positions(values.index, order)) < 0).any():
            warn(
                "The map has no labels, and the data and the weights list the units in different"
                " orders. It is taken to follow the data. Index it by unit, with set_index.",
                DataWarning,
            )
        return places
    absent = with_suggestions(list(values.index[found < 0]), list(places.index))
    raise InputError(f"The map has no place for {absent}. Index it by unit, with set_index.")


def _add_bar(ax: Axes, colouring: cm.ScalarMappable) -> None:
    bar = figure_of(ax).colorbar(colouring, ax=ax, shrink=0.8, format="{x:g}")
    low, high = colouring.get_clim()
    if isinstance(colouring.norm, colors.LogNorm) and high < 1000 * low:
        bar.locator = ticker.LogLocator(subs=(1, 2, 5))
    bar.minorticks_off()


def field(
    values: pd.Series,
    on: Places,
    ax: Axes | None,
    title: str = "",
    *,
    order: Sequence[Hashable] | None = None,
    centre: float | None = None,
) -> Figure:
    """Draw values that are indexed by unit.

    Colours diverge from `centre`, or from zero if the values have both signs. Positive values that
    span a factor of ten get a log scale. A lattice is filled row by row in `order`: the units as
    the user's weights list them, which need not be the data's order.
    """
    order = list(values.index) if order is None else order
    colouring = _colouring(values, centre)
    cmap = colouring.cmap
    norm = cast(colors.Normalize, colouring.norm)
    if isinstance(on, tuple) and np.shape(on) == (2,) and np.prod(on) == len(order):
        ax = canvas(ax, title)
        ax.imshow(_in_order(values, order).reshape(on), cmap=cmap, norm=norm)
    elif isinstance(on, pd.DataFrame | pd.Series) and hasattr(on, "geometry"):
        labelled = _by_unit(on, values.index) if isinstance(on, pd.DataFrame) else on
        shapes = _matched(values, labelled.geometry.to_frame("geometry"), order)
        ax = canvas(ax, title)
        shapes.plot(values.to_numpy(), ax=ax, cmap=cmap, norm=norm, edgecolor="0.8", linewidth=0.2)
    elif on is not None and np.shape(on)[1:] == (2,):
        east, north = _matched(values, pd.DataFrame(on), order).to_numpy(float).T
        size = np.clip(8000 / len(values), 3, 60)
        ax = canvas(ax, title)
        ax.scatter(east, north, size, values, cmap=cmap, norm=norm, edgecolor="0.8", linewidth=0.2)
        ax.set_aspect("equal")
    else:
        raise InputError(
            f"Say where to draw the {len(order):,} units with on=: a lattice's (rows, cols), two"
            " columns of coordinates, or polygons."
        )
    ax.set_axis_off()
    _add_bar(ax, colouring)
    return figure_of(ax)
