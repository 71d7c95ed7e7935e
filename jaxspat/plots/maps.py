"""A value for each unit, on a lattice, on points or on polygons."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cm, colors, ticker

from jaxspat.errors import InputError
from jaxspat.intake.labels import own_labels, positions, with_suggestions
from jaxspat.plots.style import canvas


def _matched(values: pd.Series, places: Any) -> Any:
    """The places in the order of the values: by label, unless they have none."""
    order = positions(list(values.index), list(places.index))
    if (order < 0).any():
        if own_labels(places.index) is None and len(places) == len(values):
            return places
        absent = with_suggestions(list(values.index[order < 0]), list(places.index))
        raise InputError(f"The map has no place for {absent}. Index it by unit, with set_index.")
    return places.iloc[order]


def field(values: pd.Series, on: Any, ax: Any) -> Any:
    """Draw positive values, on a log scale if they span a factor of ten."""
    lattice, shapes = isinstance(on, tuple) and np.shape(on) == (2,), hasattr(on, "geometry")
    if not (shapes or (np.prod(on) == len(values) if lattice else np.shape(on)[1:] == (2,))):
        raise InputError(
            f"Say where to draw the {len(values):,} units with on=: a lattice's (rows, cols), two"
            " columns of coordinates, or polygons."
        )
    scale = colors.LogNorm if values.max() > 10 * values.min() else colors.Normalize
    style: dict[str, Any] = {"cmap": "viridis", "norm": scale(values.min(), values.max())}
    places = None if lattice else _matched(values, on.geometry if shapes else pd.DataFrame(on))
    ax = canvas(ax, "Conditional variance h")
    if places is None:
        ax.imshow(values.to_numpy().reshape(on), **style)
    elif shapes:
        places.to_frame("geometry").plot(
            values.to_numpy(), ax=ax, edgecolor="white", linewidth=0.2, **style
        )
    else:
        ax.scatter(
            *places.to_numpy(float).T,
            c=values,
            s=np.clip(8000 / len(values), 3, 60),
            linewidths=0,
            **style,
        )
        ax.set_aspect("equal")
    ax.set_axis_off()
    bar = ax.figure.colorbar(cm.ScalarMappable(**style), ax=ax, shrink=0.8, format="{x:g}")
    if scale is colors.LogNorm and values.max() < 1000 * values.min():
        bar.locator = ticker.LogLocator(subs=(1, 2, 5))
    bar.minorticks_off()
    return ax.figure
