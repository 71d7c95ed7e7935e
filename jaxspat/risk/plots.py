"""Forecasts of volatility, and value at risk against what happened."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.checks import check_choice
from jaxspat.phrases import counted
from jaxspat.plots.style import BLUE, GREY, RED, canvas, legend, text, time_axis
from jaxspat.risk.units import Unit


def fan(
    middle: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
    *,
    interval: str,
    asset: Hashable,
    unit: Unit,
    ax: Axes | None,
) -> Figure:
    """A volatility forecast by step with its interval, for one asset or the mean of all."""
    chosen = list(middle.columns)
    title = "Volatility forecast, mean over the units"
    if asset is not None:
        check_choice("unit", asset, chosen)
        chosen = [asset]
        title = f"Volatility forecast, {text(asset)}"
    mean, low, high = (unit.factor * t[chosen].mean(axis=1) for t in (middle, lower, upper))
    ax = canvas(ax, title, f"Volatility, {unit.name}", "Steps ahead")
    x = time_axis(ax, mean.index)
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label=f"{interval} interval")
    ax.plot(x, mean, "o-", color=BLUE, markersize=4, label="Forecast")
    ax.set_ylim(bottom=0)
    return legend(ax)


def violations(forecasts: pd.DataFrame, level: float, unit: Unit, ax: Axes | None) -> Figure:
    """A portfolio's returns against its VaR."""
    hits = forecasts[f"violation_{level:g}"].to_numpy()
    found = counted(hits.sum(), "violation")
    title = f"{found} of the {100 * level:g}% VaR, against {level * len(hits):,.1f} expected"
    ax = canvas(ax, title, f"Portfolio return, {unit.name}")
    x = time_axis(ax, forecasts.index)
    returns = unit.factor * forecasts["return"].to_numpy()
    ax.plot(x, returns, color="#b5b5b5", linewidth=0.5, label="Return")
    ax.plot(x, unit.factor * forecasts[f"var_{level:g}"], color=BLUE, linewidth=0.9, label="VaR")
    ax.plot(x[hits], returns[hits], "v", color=RED, markersize=4, label="Violation")
    return legend(ax)


def coverage(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """The rate of violations against the level."""
    ax = canvas(ax, "Coverage of the VaR", "Rate of violations", "Level")
    levels = np.linspace(0, 1.15 * table.index.max(), 60)
    half = 1.96 * np.sqrt(levels * (1 - levels) / table["days"].iloc[0])
    ax.fill_between(
        levels,
        np.maximum(levels - half, 0),
        levels + half,
        color=GREY,
        alpha=0.2,
        linewidth=0,
        label="95% range of\na correct VaR",
    )
    ax.plot(levels, levels, color=GREY, linestyle="--")
    ax.plot(table["rate"].sort_index(), "o-", color=BLUE, label="Observed")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    return legend(ax)
