"""Candidate models side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.phrases import listing
from jaxspat.plots.style import BLUE, canvas, figure_of, text


def criteria(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """The BIC of the 15 best candidates, above the lowest."""
    excess = (table["bic"] - table["bic"].min()).nsmallest(15)
    ax = canvas(ax, "Candidates by BIC", ", ".join(table.index.names), "BIC above the lowest")
    rows = -np.arange(len(excess))
    ax.plot(excess.to_numpy(), rows, "o", color=BLUE)
    ax.set_yticks(rows, [text(listing(v) if isinstance(v, tuple) else v) for v in excess.index])
    return figure_of(ax)
