"""One colour-blind-safe style (Okabe and Ito 2008), set on each axes and never globally."""

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.phrases import printable, show

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#777777"
SIZE = (7.5, 3.8)


def line(i: int) -> dict[str, Any]:
    """The colour and the dashes of the i-th line."""
    return {
        "color": COLOURS[i % len(COLOURS)],
        "linestyle": ("-", "--", ":", "-.")[i // len(COLOURS) % 4],
    }


def text(label: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return printable(show(label)).replace("$", r"\$")


def canvas(ax: Axes | None, title: str, ylabel: str = "", xlabel: str = "") -> Axes:
    """The axes to draw on, styled and named."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize=11)
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    return ax


def figure_of(ax: Axes) -> Figure:
    """The whole figure that holds the axes."""
    return cast(Figure, ax.figure.figure)


def legend(ax: Axes) -> Figure:
    """Add a legend beside the axes if there is anything to name, and return the figure."""
    if count := len(ax.get_legend_handles_labels()[0]):
        ax.legend(
            frameon=False,
            fontsize=9 if count < 13 else 7,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + (count - 1) // 24,
        )
    return figure_of(ax)


def time_axis(ax: Axes, periods: pd.Index) -> np.ndarray:
    """Positions for the periods, with ticks in the user's own labels."""
    periods = pd.Index(periods)
    periods = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
    if isinstance(periods, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return periods.tz_localize(None).to_numpy()
    ax.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    if periods.dtype.kind in "iuf":
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        return periods.to_numpy()
    ax.xaxis.set_major_formatter(
        lambda x, _: text(periods[int(x)]) if 0 <= x < len(periods) else ""
    )
    return np.arange(len(periods))
