"""What changed and when, in one figure."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.numerics.arrays import Floats
from jaxspat.plots.style import BLUE, GREY, RED, canvas, figure_of, text, time_axis
from jaxspat.results.breaks import LEVEL, movement
from jaxspat.results.formats import p_phrase

_LANES = 8
_POINTS = 150  # longer series are drawn as moving averages
_HALF_HEIGHT = 0.42


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that fit: all but the slopes with the least sign of a change."""
    slopes = table.index.str.startswith("beta[")
    priority = table["pvalue"].where(slopes, -1.0)
    return table[table.index.isin(priority.nsmallest(_LANES).index)]


def _heights(values: Floats, smooth: Floats) -> Floats:
    """Values within a lane that spans all but the wildest of the smoothed series."""
    low, high = np.quantile(smooth, [0.01, 0.99])
    return _HALF_HEIGHT * np.clip((2 * values - low - high) / (high - low), -1, 1)


def lanes(table: pd.DataFrame, series: pd.DataFrame, ax: Axes | None) -> Figure:
    """A lane for each row: its estimate in each period, and its mean, which steps at a change."""
    ax = canvas(ax, "What changed, and when")
    x = time_axis(ax, series.index)
    shown = _shown(table)
    window = max(len(x) // _POINTS, 1)
    for lane, label in enumerate(shown.index):
        values = series[label].to_numpy()
        smooth = series[label].rolling(window, center=True, min_periods=1).mean().to_numpy()
        pvalue = shown.at[label, "pvalue"]
        steps = np.full(len(x), values.mean())
        colour = BLUE
        caption = f"no change found\n({p_phrase(pvalue)})"
        if pvalue < LEVEL:
            date = shown.at[label, "last_before"]
            early = np.arange(len(x)) <= series.index.get_loc(date)
            steps = np.where(early, values[early].mean(), values[~early].mean())
            colour = RED
            moved = movement(shown.at[label, "before"], shown.at[label, "after"])
            caption = f"{moved}\nafter {text(date)} ({p_phrase(pvalue)})"
        ax.plot(x, _heights(smooth, smooth) - lane, color=GREY, linewidth=0.7, alpha=0.7)
        ax.plot(x, _heights(steps, smooth) - lane, color=colour, drawstyle="steps-mid", linewidth=2)
        beside = ax.get_yaxis_transform()
        ax.text(1.01, -lane, caption, transform=beside, va="center", color=colour, fontsize=9)
    ax.set_yticks(-np.arange(len(shown)), [text(label) for label in shown.index])
    ax.set_ylim(0.5 - len(shown), 0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(visible=False, axis="y")
    ax.margins(x=0.01)
    return figure_of(ax)
