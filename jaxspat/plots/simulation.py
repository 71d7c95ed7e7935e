"""Sampling distributions and power curves."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats
from jaxspat.plots.style import BLUE, RED, canvas, legend, line, text

_BINS = 400


def densities(samples: Mapping[str, Floats], quantity: str, ax: Axes | None) -> Figure:
    """A kernel density for each sample, reflected at the ends of their common range."""
    samples = {name: values for name, values in samples.items() if len(values)}
    if not samples:
        raise InputError("Every replication failed, so there is nothing to draw.")
    ax = canvas(ax, f"Distribution of {text(quantity)}", "Density", text(quantity))
    ends = np.array([np.quantile(values, (0.001, 0.999)) for values in samples.values()])
    edges = np.histogram_bin_edges(ends, _BINS)
    width = edges[1] - edges[0]
    for i, (name, values) in enumerate(samples.items()):
        heights = np.histogram(values, edges)[0] / (len(values) * width)
        smooth = gaussian_filter1d(
            heights, max(values.std() * len(values) ** -0.2 / width, 1), mode="reflect"
        )
        ax.plot(edges[1:] - width / 2, smooth, label=text(name), linewidth=1.2, **line(i))
    ax.set_ylim(bottom=0)
    return legend(ax)


def curves(table: pd.DataFrame, against: str, label: str, ax: Axes | None) -> Figure:
    """Means `y` against `x`, for each `line`, with 95% Monte Carlo intervals."""
    ax = canvas(ax, f"{text(label)}, with 95% Monte Carlo intervals", text(label), text(against))
    for i, (name, part) in enumerate(table.groupby("line", sort=False)):
        part = part.sort_values("x")
        x = part["x"] if part["x"].dtype.kind in "iuf" else part["x"].map(text)
        ax.errorbar(
            x,
            part["y"],
            1.96 * part["error"],
            marker="o",
            markersize=4,
            label=text(name),
            **line(i),
        )
    return legend(ax)


def against_law(
    samples: Mapping[str, Floats], law: Callable[[float], float], ax: Axes | None
) -> Figure:
    """The empirical distribution functions of a statistic, and the limit that they should reach."""
    ax = canvas(
        ax, "The statistic's distribution against its limit", "Share at or below", "Statistic"
    )
    x = np.linspace(0, max(np.quantile(values, 0.995) for values in samples.values()), 80)
    for i, (name, values) in enumerate(samples.items()):
        ax.plot(
            x,
            np.searchsorted(np.sort(values), x) / len(values),
            label=text(name or "Simulated"),
            linewidth=1,
            **line(i),
        )
    ax.plot(x, [law(value) for value in x], color="black", linestyle="--", label="Limit")
    return legend(ax)


def null_distribution(null: Floats, statistic: float, ax: Axes | None) -> Figure:
    """A statistic against its draws under the null."""
    ax = canvas(ax, "The statistic against its permutation distribution", "Density", "Statistic")
    ax.hist(null, 50, density=True, color=BLUE, alpha=0.6, label="Permuted")
    ax.axvline(statistic, color=RED, label="Observed")
    return legend(ax)
