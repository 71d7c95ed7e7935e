"""Wide tables of returns: periods in rows, units in columns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import check_distinct, own_labels, positions, with_suggestions
from jaxspat.intake.layout import check_frame, keep_complete
from jaxspat.intake.periods import as_times, check_sequel, time_order
from jaxspat.intake.tables import describe, numeric
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing, show

_TIME_NAMES = {
    "date",
    "dates",
    "day",
    "time",
    "period",
    "year",
    "month",
    "quarter",
    "week",
    "datum",
}
_ZERO_QUANTILE = 0.05


class Returns(NamedTuple):
    """Checked returns without gaps, in time order."""

    values: Array  # [T, n]
    periods: pd.Index
    units: pd.Index
    all_units: pd.Index  # before any were dropped
    labelled: bool
    notes: list[str]
    facts: Mapping[str, str] = {}  # what was inferred, for the summary

    def frame(self, values: Array) -> pd.DataFrame:
        """Values for the last periods, with their labels."""
        return pd.DataFrame(np.asarray(values), self.periods[-len(values) :], self.units)


def _time_column(table: pd.DataFrame) -> Any:
    for position, (name, dtype) in enumerate(table.dtypes.items()):
        if (
            dtype.kind == "M"
            or isinstance(dtype, pd.PeriodDtype)
            or str(name).lower() in _TIME_NAMES
        ):
            return name
        if position == 0 and (dtype.kind == "O" or (name == "column1" and dtype.kind == "i")):
            return name
    return None


def wide_frame(data: Any, name: str) -> pd.DataFrame:
    """A numeric frame in time order. A column of dates becomes the index."""
    if not isinstance(data, pd.DataFrame):
        if isinstance(data, str) or np.ndim(data) != 2:
            raise InputError(
                f"{name} must be a DataFrame or a 2-D array, with periods in rows and units in "
                "columns. Read a file with read_table."
            )
        data = pd.DataFrame(np.asarray(data))
    check_frame(data, name)
    source = describe(data)
    check_distinct(data.columns, f"The column names of {source}")
    if data.index.name is None and data.index.inferred_type == "integer":
        time = _time_column(data)
        data = data if time is None else data.set_index(time)
    if isinstance(data.index, pd.MultiIndex) or data.index.hasnans:
        raise InputError(
            f"Each row of {source} needs one period label. Fill them in, or use to_wide."
        )
    periods = as_times(data.index, f"The periods of {source}")
    if periods.has_duplicates:
        raise InputError(
            f"There are duplicate rows in {source} for"
            f" {listing(periods[periods.duplicated()].unique())}. Keep one row a period. If the"
            " table is long, reshape it with to_wide."
        )
    if all(dtype.kind in "iuf" for dtype in data.dtypes):
        values = data.to_numpy(float, na_value=np.nan)
    else:
        values = np.column_stack([numeric(series, source) for _, series in data.items()])
    order = time_order(periods, f"The periods of {source}")
    frame = pd.DataFrame(values[order], periods[order], data.columns, copy=False)
    frame.attrs = data.attrs
    return frame


def cells_named(mask: Array, frame: pd.DataFrame) -> str:
    """The first few marked cells, as 'unit on period'."""
    found = np.argwhere(mask)[:100]
    return listing([f"{frame.columns[j]} on {show(frame.index[t])}" for t, j in found], 4)


def check_returns(data: Any, missing: str = "raise", *, allow_keep: bool = False) -> Returns:
    """Refuse returns with gaps, constant series, and prices."""
    frame = wide_frame(data, "returns")
    values = frame.to_numpy()
    if np.isinf(values).any():
        raise InputError(
            f"Returns are infinite for {cells_named(np.isinf(values), frame)}. Look for a zero"
            " price."
        )
    rows, cols, notes = keep_complete(
        np.isnan(values), frame.index, frame.columns, missing, describe(frame), allow_keep
    )
    values = np.ascontiguousarray(values[rows][:, cols] if notes else values)
    units = frame.columns[cols]
    if min(values.shape) < 2:
        raise InputError(
            f"returns has {values.shape[0]} periods and {values.shape[1]} units, and needs at least"
            " 2 of each, with periods in rows."
        )
    if (flat := np.nanmax(values, axis=0) == np.nanmin(values, axis=0)).any():
        raise InputError(f"The returns of {listing(units[flat])} are constant. Drop those columns.")
    if (positive := ~(values <= 0).any(axis=0) & ((values > 0).sum(axis=0) >= 20)).any():
        raise InputError(
            f"{listing(units[positive])} are always positive, like prices and not like returns. "
            "Convert prices with log_returns, or subtract each column's mean."
        )
    labelled = own_labels(frame.columns) is not None
    return Returns(values, frame.index[rows], units, frame.columns, labelled, notes)


def extend_returns(old: Returns, data: Any, *, allow_keep: bool = False) -> Returns:
    """The returns that follow a sample, with its units in its order. `allow_keep` keeps NaN."""
    frame = wide_frame(data, "returns")
    if old.labelled and own_labels(frame.columns):
        order = positions(list(old.units), list(frame.columns))
        if (order < 0).any():
            absent = with_suggestions(list(old.units[order < 0]), list(frame.columns))
            raise InputError(f"The new returns lack {absent}. Give every unit of the fit.")
        frame = frame.iloc[:, order]
    elif frame.shape[1] != len(old.units):
        raise InputError(
            f"The new returns have {frame.shape[1]} columns, and the fit has {len(old.units)}"
            " units."
        )
    bad = np.isinf(frame.to_numpy()) if allow_keep else ~np.isfinite(frame.to_numpy())
    if bad.any():
        raise InputError(
            f"The new returns are missing or infinite for {cells_named(bad, frame)}. Drop those"
            " periods."
        )
    numbered_anew = show(frame.index[0]) == "0"
    notes = [] if numbered_anew else check_sequel(old.periods, frame.index)
    if (
        frame.size >= 20
        and not 0.1 < np.abs(frame).mean(axis=None) / np.nanmean(np.abs(old.values)) < 10
    ):
        notes.append(
            warn(
                "The new returns differ in size from the fitted ones by a factor above 10. Use the"
                " same unit for both."
            )
        )
    return Returns(frame.to_numpy(), frame.index, old.units, old.units, old.labelled, notes)


def zero_floor(values: Array) -> Array:
    """What stands in for each unit's zero returns: a low quantile of its other absolute returns."""
    sizes = np.sort(np.abs(values), axis=0)
    zeros = (sizes == 0).sum(axis=0)
    rank = zeros + (_ZERO_QUANTILE * (len(sizes) - zeros - 1)).astype(int)
    return sizes[rank, np.arange(sizes.shape[1])]


def replace_zeros(values: Array, floor: Array = None) -> Array:
    """The absolute returns, with the floor in place of each zero."""
    if values.all():
        return np.abs(values)
    return np.where(values == 0, zero_floor(values) if floor is None else floor, np.abs(values))


def log_squares(returns: Returns, zeros: str, floor: Array = None) -> tuple[Array, list[str]]:
    """ln y^2, with zero returns replaced or refused; and the notes on that."""
    check_choice("zeros", zeros, ("replace", "raise"))
    notes = []
    if (zero := returns.values == 0).any():
        found = f"{zero.sum():,} of {zero.size:,} returns are zero"
        if zeros == "raise":
            raise InputError(
                f"{found} ({cells_named(zero, returns.frame(zero))}), and ln y² is infinite there. "
                "Drop those periods, or pass zeros='replace'."
            )
        shut = (zero.mean(axis=1) > 0.5).sum()
        notes.append(
            warn(
                f"{found}. Each was replaced by the 5th percentile of its unit's non-zero absolute "
                "returns; zeros='raise' refuses them."
                + f" In {shut} periods most are zero. Drop such holidays, or they may form a"
                " regime." * bool(shut)
            )
        )
    return 2 * np.log(replace_zeros(returns.values, floor)), notes
