"""From prices to log returns, with warnings about what looks wrong."""

from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_count
from jaxspat.errors import InputError, warn
from jaxspat.intake.returns import cells_named, wide_frame
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing, show


def _run_lengths(mask: Array) -> Array:
    """For each marked cell, the length of the run of marked cells down its column."""

    def so_far(marks: Array) -> Array:
        count = np.cumsum(marks, axis=0)
        return count - np.maximum.accumulate(np.where(marks, 0, count), axis=0)

    return np.where(mask, so_far(mask) + so_far(mask[::-1])[::-1] - 1, 0)


def log_returns(prices: Any, *, max_gap: int = 20) -> pd.DataFrame:
    """Log returns, oldest first, from a table of prices with periods in rows.

    A price is carried forward over a gap of up to `max_gap` periods, such as a holiday. Up to as
    many first periods are dropped, until every unit has a price. Longer gaps stay missing. Each of
    these steps gives a warning, and so do jumps that look like errors or stock splits.
    """
    check_count("max_gap", max_gap, 0)
    frame = wide_frame(prices, "prices")
    values = frame.to_numpy()
    if (bad := (values <= 0) | np.isinf(values)).any():
        raise InputError(
            f"Prices must be positive and finite, but are not for {cells_named(bad, frame)}. Leave "
            "a missing price empty. If these are returns already, use them as they are."
        )
    runs = _run_lengths(np.isnan(values))
    long = runs > max_gap
    start = int(runs[0][~long[0]].max(initial=0))
    if len(frame) - start < 2:
        raise InputError("Returns need prices for at least 2 periods, with periods in rows.")
    if start:
        warn(
            f"Returns start after {show(frame.index[start])}, because "
            f"{listing(frame.columns[(runs[0] > 0) & ~long[0]])} have no price at first."
        )
    if carried := ((runs > 0) & ~long)[start:].sum():
        warn(f"{carried:,} missing prices were carried forward, which gives zero returns.")
    if long.any():
        lacking = [f"{u} ({c:,} periods)" for u, c in zip(frame.columns, long.sum(axis=0)) if c]
        warn(
            f"Long stretches of prices are missing for {listing(lacking)}, and their returns stay "
            "missing. Drop those columns, or pass missing='drop_units' to the model."
        )
    returns = np.log(frame.ffill().mask(long)).diff().iloc[start + 1 :]
    sizes = returns.abs()
    jumps = (sizes > 0.5) & (sizes > 20 * sizes.where(sizes > 0).median())
    suspects = [
        f"{unit} ({marks.sum()}, first on {show(marks.idxmax())})"
        for unit, marks in jumps.loc[:, jumps.any()].items()
    ]
    if suspects:
        warn(
            f"Prices jump by a factor above 1.65 in one period for {listing(suspects)}. Check for "
            "wrong prices and unadjusted splits, since such returns dominate any fit."
        )
    returns.attrs = frame.attrs
    return returns
