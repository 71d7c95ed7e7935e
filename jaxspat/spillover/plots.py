"""Volatility over time, the news that moves it, and who bears the risk."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.checks import check_choice
from jaxspat.numerics.arrays import Params
from jaxspat.plots.style import BLUE, GREY, canvas, legend, line, text, time_axis
from jaxspat.risk.units import Unit
from jaxspat.weights.core import Weights

_MOST_BARS = 25


def volatility(table: pd.DataFrame, asset: Hashable, unit: Unit, ax: Axes | None) -> Figure:
    """One asset's volatility, or the median asset's with the middle 80%."""
    table = unit.factor * table
    if asset is not None:
        check_choice("unit", asset, list(table.columns))
    title = "Volatility of the assets" if asset is None else f"Volatility of {text(asset)}"
    ax = canvas(ax, title, f"Each period, {unit.name}")
    x = time_axis(ax, table.index)
    if asset is None:
        low, middle, high = np.nanquantile(table, [0.1, 0.5, 0.9], axis=1)
        ax.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0, label="Middle 80%")
        ax.plot(x, middle, color=BLUE, linewidth=0.9, label="Median")
    else:
        ax.plot(x, table[asset], color=BLUE, linewidth=0.9)
    ax.set_ylim(bottom=0)
    return legend(ax)


def news(
    params: Params, matrices: Sequence[Weights], names: Sequence[str] | None, ax: Axes | None
) -> Figure:
    """What a return adds to the next fast part, if it is the asset's own or all its neighbours'."""
    ax = canvas(
        ax,
        "How returns move the next period's variance",
        "Rise, as a share of the level",
        "Return, in standard deviations",
    )
    z = np.linspace(-3, 3, 121)
    ax.plot(z, (params["alpha"] + params["gamma"] * (z < 0)) * z**2, label="Its own", **line(0))
    slopes = zip(matrices, np.ravel(params["delta"]), np.ravel(params["delta_fall"]))
    for i, (weights, delta, delta_fall) in enumerate(slopes):
        reach = weights.to_sparse().sum() / (weights.n - len(weights.islands))
        label = f"Neighbours: {text(names[i])}" if names else "Its neighbours'"
        ax.plot(z, reach * (delta + delta_fall * (z < 0)) * z**2, label=label, **line(i + 1))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return legend(ax)


def contributions(assets: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """The weights and the shares of the risk, for the assets with the largest shares."""
    gross = assets["weight"].abs().sum()
    net = assets["weight"].sum()
    total = net if net > 0.1 * gross else gross  # a hedged portfolio has no net size
    held = assets[assets["weight"] != 0]
    shown = held.loc[held["share"].abs().nlargest(_MOST_BARS).index]
    shown = shown.sort_values("share", ascending=False)
    cut = f"The {len(shown)} largest of {len(held)} shares" if len(shown) < len(held) else ""
    ax = canvas(ax, title, "Share", cut)
    x = np.arange(len(shown))
    if np.allclose(shown["weight"] / total, shown["share"], atol=1e-3):  # at minimum variance
        ax.bar(x, shown["share"], 0.7, color=BLUE)
        ax.set_ylabel("Share of the portfolio and of its risk")
    else:
        ax.bar(x - 0.2, shown["weight"] / total, 0.4, color=GREY, label="Of the portfolio")
        ax.bar(x + 0.2, shown["share"], 0.4, color=BLUE, label="Of the risk")
    ax.set_xticks(x, [text(label) for label in shown.index], rotation=90, fontsize=8)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return legend(ax)
