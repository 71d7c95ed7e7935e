"""Regimes, and volatility forecasts."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.checks import check_choice
from jaxspat.plots.style import BLUE, COLOURS, RED, canvas, legend, text, time_axis
from jaxspat.risk.units import Unit

if TYPE_CHECKING:
    from jaxspat.switching.forecast import Forecast

_FILLS = (RED, *COLOURS[4:], *COLOURS[2:4])  # from the most volatile regime down


def regimes(
    probabilities: pd.DataFrame, returns: pd.DataFrame, kind: str, scale: Unit, ax: Axes | None
) -> Figure:
    """The probabilities of all but the calmest regime, stacked, over the mean return."""
    title = f"{kind} probabilities of the regimes (the rest is regime 0, the calmest)"
    ax = canvas(ax, title, "Probability")
    x = time_axis(ax, probabilities.index)
    later = probabilities.iloc[:, :0:-1]
    if later.shape[1]:
        names = [f"Regime {regime}" for regime in later.columns]
        ax.stackplot(x, later.T, colors=_FILLS, alpha=0.55, linewidth=0, labels=names)
    mean = returns.mean(axis=1)
    reach = mean.abs().max() or 1.0
    size = scale.quote(reach) if scale.percent else f"{reach:.2g}"
    label = f"Mean return\n(up to ±{size})"
    ax.plot(x, -0.3 + 0.28 * mean / reach, color=BLUE, linewidth=0.5, label=label)
    ax.set(ylim=(-0.6, 1.02), yticks=(0, 0.5, 1))
    ax.yaxis.label.set_y(0.68)
    return legend(ax)


def fan(
    forecast: "Forecast", unit: Hashable, interval: str, scale: Unit, ax: Axes | None
) -> Figure:
    """A volatility forecast with its interval, for one unit or the mean of all."""
    chosen = list(forecast.volatility.columns)
    title = "Volatility forecast, mean over the units"
    if unit is not None:
        check_choice("unit", unit, chosen)
        chosen = [unit]
        title = f"Volatility forecast, {text(unit)}"
    tables = forecast.volatility, forecast.lower, forecast.upper
    mean, low, high = (scale.factor * table[chosen].mean(axis=1) for table in tables)
    ax = canvas(ax, title, f"Volatility, {scale.name}", "Steps ahead")
    x = time_axis(ax, mean.index)
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label=f"{interval} interval")
    ax.plot(x, mean, "o-", color=BLUE, markersize=4, label="Forecast")
    ax.set_ylim(bottom=0)
    return legend(ax)
