"""Regimes, and volatility forecasts."""

from typing import Any

import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.plots.style import BLUE, COLOURS, RED, canvas, legend, text, time_axis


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
