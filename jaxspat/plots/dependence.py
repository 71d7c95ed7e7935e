"""Spatial dependence over time, and its breaks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.plots.style import BLUE, GREY, RED, canvas, figure_of, legend, line, text, time_axis
from jaxspat.results.formats import p_value

if TYPE_CHECKING:
    from jaxspat.results.breaks import BreakTest
    from jaxspat.results.fit import Fit


def test_path(test: "BreakTest", found: bool, ax: Axes | None) -> Figure:
    """A break test's statistic at each date, and the break if one was `found`."""
    ax = canvas(
        ax, f"{test.name} (p = {p_value(test.pvalue)})", "Statistic", "Last period before the break"
    )
    x = time_axis(ax, test.path.index)
    ax.plot(x, test.path, color=BLUE, marker="o" if len(x) < 30 else None, markersize=4)
    ax.axhline(test.critical_values[0.05], color=GREY, linestyle="--", label="5% critical value")
    label = f"{'Break' if found else 'Best candidate'}\nafter {text(test.last_before)}"
    ax.axvline(
        x[test.path.index.get_loc(test.last_before)],
        color=RED,
        linestyle="-" if found else ":",
        label=label,
    )
    ax.set_ylim(bottom=0)
    return legend(ax)


def segments(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """Each segment's estimates as steps."""
    ax = canvas(ax, "Spatial dependence between the breaks", "Estimate")
    x = time_axis(ax, [period for ends in zip(table["first"], table["last"]) for period in ends])
    for i, (name, values) in enumerate(table.drop(columns=["first", "last"]).items()):
        ax.plot(
            x, np.repeat(values.to_numpy(), 2), drawstyle="steps-post", label=text(name), **line(i)
        )
    return legend(ax)


def rolling(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """Estimates in rolling windows. The table's second half holds the standard errors."""
    ax = canvas(
        ax,
        "Spatial dependence in rolling windows, with 95% bands",
        "Estimate",
        "Last period of the window",
    )
    x = time_axis(ax, table.index)
    count = table.shape[1] // 2
    for i, name in enumerate(table.columns[:count]):
        values = table.iloc[:, i]
        half = 1.96 * table.iloc[:, count + i]
        ax.plot(x, values, label=text(name), linewidth=1.2, **line(i))
        ax.fill_between(
            x, values - half, values + half, color=line(i)["color"], alpha=0.18, linewidth=0
        )
    return legend(ax)


def estimates(fit: "Fit", ax: Axes | None) -> Figure:
    """The first 25 estimates with their intervals."""
    values = fit.params.iloc[:25]
    bounds = fit.conf_int().iloc[:25]
    ax = canvas(ax, "Estimates, with 95% intervals")
    rows = -np.arange(len(values))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, bounds["lower"], bounds["upper"], color=BLUE)
    ax.plot(values, rows, "o", color=BLUE, markersize=4)
    ax.set_yticks(rows, [text(name) for name in values.index], fontsize=9)
    return figure_of(ax)


def date_posterior(probabilities: pd.Series, no_break: float, ax: Axes | None) -> Figure:
    """The posterior probability of each date."""
    title = f"Posterior of the break date (probability of no break: {no_break:.3f})"
    ax = canvas(ax, title, "Probability", "Last period before the break")
    x = time_axis(ax, probabilities.index)
    ax.vlines(x, 0, probabilities, color=BLUE, linewidth=np.clip(300 / len(x), 1, 12))
    ax.set_ylim(bottom=0)
    return figure_of(ax)
