"""Risk, volatility and regimes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from jaxspat.checks import check_choice
from jaxspat.phrases import listing
from jaxspat.plots.style import BLUE, COLOURS, GREY, RED, canvas, legend, line, text, time_axis


def violations(forecasts: pd.DataFrame, level: float, ax: Any) -> Any:
    """A portfolio's returns against its VaR."""
    hits = forecasts[f"violation_{level:g}"].to_numpy()
    title = (
        f"{hits.sum():,} violations of the {100 * level:g}% VaR, where {level * len(hits):,.0f} are"
        " expected"
    )
    ax = canvas(ax, title, "Portfolio return")
    x = time_axis(ax, forecasts.index)
    ax.plot(x, forecasts["return"], color="#b5b5b5", linewidth=0.5, label="Return")
    ax.plot(x, forecasts[f"var_{level:g}"], color=BLUE, linewidth=0.9, label="VaR")
    ax.plot(x[hits], forecasts["return"][hits], "v", color=RED, markersize=4, label="Violation")
    return legend(ax)


def coverage(table: pd.DataFrame, ax: Any) -> Any:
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


def correlogram(table: pd.DataFrame, ax: Any) -> Any:
    """Moran's I by neighbour order."""
    ax = canvas(ax, "Spatial correlogram", "Moran's I", "Order of neighbours")
    for i, (name, part) in enumerate(table.groupby(level="series")):
        part = part.droplevel("series")
        ax.plot(
            part["moran_i"],
            marker="osD"[i % 3],
            markersize=4,
            label=name.replace("^2", "²"),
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


def criteria(table: pd.DataFrame, ax: Any) -> Any:
    """The BIC of the 15 best candidates, above the lowest."""
    excess = (table["bic"] - table["bic"].min()).nsmallest(15)
    ax = canvas(ax, "Candidates by BIC", ", ".join(table.index.names), "BIC above the lowest")
    rows = -np.arange(len(excess))
    ax.plot(excess.to_numpy(), rows, "o", color=BLUE)
    ax.set_yticks(rows, [text(listing(v) if isinstance(v, tuple) else v) for v in excess.index])
    return ax.figure


def regimes(probabilities: pd.DataFrame, returns: pd.DataFrame, kind: str, ax: Any) -> Any:
    """The probabilities of all but the calmest regime, stacked, over the mean return."""
    ax = canvas(
        ax,
        f"{kind} probabilities of the regimes (the rest is regime 0, the calmest)",
        "Probability",
    )
    x, later = time_axis(ax, probabilities.index), probabilities.iloc[:, :0:-1]
    if later.shape[1]:
        colours = [(RED, *COLOURS[4:], *COLOURS[2:4])[i % 6] for i in range(later.shape[1])]
        ax.stackplot(
            x,
            later.T,
            colors=colours,
            alpha=0.55,
            linewidth=0,
            labels=[f"Regime {r}" for r in later.columns],
        )
    mean = returns.mean(axis=1)
    reach = mean.abs().max() or 1.0
    ax.plot(
        x,
        -0.3 + 0.28 * mean / reach,
        color=BLUE,
        linewidth=0.5,
        label=f"Mean return\n(up to ±{reach:.2g})",
    )
    ax.set(ylim=(-0.6, 1.02), yticks=(0, 0.5, 1))
    ax.yaxis.label.set_y(0.68)
    return legend(ax)


def fan(forecast: Any, unit: Any, ax: Any) -> Any:
    """A volatility forecast with its interval."""
    if unit is not None:
        check_choice("unit", unit, list(forecast.volatility.columns))
    tables = forecast.volatility, forecast.lower, forecast.upper
    mean, low, high = (table.mean(axis=1) if unit is None else table[unit] for table in tables)
    title = "Volatility forecast, " + ("mean over the units" if unit is None else text(unit))
    ax = canvas(ax, title, "Standard deviation of the return", "Steps ahead")
    x = time_axis(ax, mean.index)
    ax.fill_between(
        x,
        low,
        high,
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label=f"{forecast._facts['Interval']} interval",
    )
    ax.plot(x, mean, "o-", color=BLUE, markersize=4, label="Forecast")
    ax.set_ylim(bottom=0)
    return legend(ax)
