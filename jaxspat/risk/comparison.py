"""Backtests side by side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats
from jaxspat.risk import scores

_FEWEST_DAYS = 30


class Entry(NamedTuple):
    """What a comparison reads of one backtest."""

    forecasts: pd.DataFrame
    levels: list[float]
    assets: pd.DataFrame
    least_variance: bool


def _pinball(forecasts: pd.DataFrame, level: float) -> Floats:
    var = forecasts[f"var_{level:g}"].to_numpy()
    return scores.pinball(forecasts["return"].to_numpy(), var, level)


def _losses(
    own: Entry, other: Entry, name: str, days: pd.Index
) -> dict[str, tuple[Floats, Floats]]:
    """Both backtests' daily losses, by each measure under which they can be compared."""
    mine = own.forecasts.loc[days]
    theirs = other.forecasts.loc[days]
    if np.allclose(mine["return"], theirs["return"], atol=1e-6 * mine["return"].std()):
        levels = [level for level in own.levels if level in other.levels]
        if not levels:
            raise InputError(f"{name!r} shares no level with this backtest. Give both the same.")
        return {f"pinball_{x:g}": (_pinball(mine, x), _pinball(theirs, x)) for x in levels}
    left, right = own.assets.loc[days].align(other.assets.loc[days])
    same_assets = np.allclose(left, right, atol=0, equal_nan=True)
    if own.least_variance and other.least_variance and same_assets:
        return {
            "squared_return": (mine["return"].to_numpy() ** 2, theirs["return"].to_numpy() ** 2)
        }
    raise InputError(
        f"The portfolio of {name!r} has other returns than this one, so their losses cannot be "
        "compared. Give both backtests the same data, in the same unit, and the same portfolio."
    )


def side_by_side(own: Entry, others: Mapping[str, Entry]) -> pd.DataFrame:
    """The mean losses and their Diebold-Mariano tests, on the days that all backtests share."""
    if not others:
        raise InputError("There is nothing to compare. Pass a backtest, or a dict of them.")
    days = own.forecasts.index
    for other in others.values():
        days = days[days.isin(other.forecasts.index)]
    if len(days) < _FEWEST_DAYS:
        raise InputError(
            f"The backtests share {len(days)} days, and a comparison needs {_FEWEST_DAYS}. Run them"
            " on the same periods."
        )
    rows = []
    for name, other in others.items():
        for measure, (mine, theirs) in _losses(own, other, name, days).items():
            statistic, pvalue = scores.diebold_mariano(mine - theirs)
            rows.append((name, measure, len(days), mine.mean(), theirs.mean(), statistic, pvalue))
    columns = ["model", "measure", "days", "loss", "other_loss", "statistic", "pvalue"]
    return pd.DataFrame(rows, columns=columns).set_index(["model", "measure"])
