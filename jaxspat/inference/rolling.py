"""Estimates in moving windows."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats, Ints


def rolling(
    fit_windows: Callable[[Ints, int], tuple[Floats, Floats]],
    periods: pd.Index,
    names: Sequence[str],
    window: int,
    *,
    shortest: int,
    most: int | None = None,
) -> pd.DataFrame:
    """Estimates and their standard errors, by each window's last period.

    `fit_windows(stops, window)` gives both as [len(stops), len(names)], for the windows that end
    after `stops` periods, with NaN where one failed. There are at `most` that many, evenly spaced.
    """
    check_count("window", window, shortest)
    if window > len(periods):
        raise InputError(f"window={window} needs at least {window} periods, not {len(periods)}.")
    stops = np.arange(window, len(periods) + 1)
    if most is not None:
        stops = np.unique(np.linspace(window, len(periods), most).round().astype(int))
    columns = [*names, *(f"{name}_se" for name in names)]
    return pd.DataFrame(np.hstack(fit_windows(stops, window)), periods[stops - 1], columns)
