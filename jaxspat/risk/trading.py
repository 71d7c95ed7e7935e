"""Assets that do not trade: their returns are missing, or their price is frozen."""

import numpy as np
import pandas as pd

from jaxspat.errors import warn
from jaxspat.numerics.arrays import Bools, Floats, Ints
from jaxspat.phrases import listing

ABSENT = 10  # periods without a return
STALE = 5  # zero returns since the last move


def _since(marks: Bools, reset: Bools) -> Ints:
    """[T + 1, n]: the marks before each period that follow the last reset."""
    count = np.cumsum(marks, axis=0)
    run: Ints = count - np.maximum.accumulate(np.where(reset, count, 0), axis=0)
    return np.pad(run, [(1, 0), (0, 0)])


def absent(y: Floats) -> Bools:
    """[T + 1, n]: whether an asset's returns have long been missing before each period."""
    return _since(np.isnan(y), np.isfinite(y)) >= ABSENT


def stale(y: Floats) -> Bools:
    """[T + 1, n]: whether an asset's returns before each period end in a run of zeros."""
    return _since(y == 0, np.abs(y) > 0) >= STALE


def warn_of_stale(y: Floats, units: pd.Index) -> list[str]:
    """Name the assets whose returns end in a run of zeros."""
    frozen = stale(y)[-1]
    if not frozen.any():
        return []
    message = (
        f"The returns of {listing(units[frozen])} end in {STALE} or more zeros, as after a "
        "delisting or a halt. Those pass for calm, so the risk of holding them is understated. "
        "Drop such assets, or leave those returns missing."
    )
    return [warn(message)]


def warn_of_absent(y: Floats, units: pd.Index, held: Floats, first: int) -> list[str]:
    """Name the assets that are held, and `absent` in any period from `first` on."""
    lacking = absent(y)[first:].any(axis=0) & (held != 0)
    if not lacking.any():
        return []
    message = (
        f"The portfolio holds {listing(units[lacking])}, with no return for {ABSENT} or more "
        "periods in a row. Such periods test only the rest of the portfolio, and a forecast after "
        "them rests on old returns. Hold only assets that trade."
    )
    return [warn(message)]
