"""Figures of spatial ARCH."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.plots.style import GREY, canvas, legend, line

_SERIES = {
    "residual^2": "Squared residuals",
    "std_residual": "Standardised residuals",
    "std_residual^2": "Their squares",
}


def correlogram(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """Moran's I by neighbour order."""
    ax = canvas(ax, "Spatial correlogram", "Moran's I", "Order of neighbours")
    for i, (name, part) in enumerate(table.groupby(level="series")):
        part = part.droplevel("series")
        ax.plot(
            part["moran_i"],
            marker="osD"[i % 3],
            markersize=4,
            label=_SERIES[str(name)],
            **line(i),
        )
    low, high = (part["expected"] + side * part["std_error"] for side in (-1.96, 1.96))
    ax.fill_between(
        part.index,
        low,
        high,
        color=GREY,
        alpha=0.2,
        linewidth=0,
        label="95% range without\ncorrelation",
    )
    ax.set_xticks(part.index)
    return legend(ax)
