"""The regimes over time."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxspat.plots.style import BLUE, COLOURS, RED, canvas, legend, time_axis
from jaxspat.risk.units import Unit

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
