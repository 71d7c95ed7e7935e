"""Wide tables, with periods in rows and units in columns: which column is time."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.dates import calendar, is_date
from jaxspat.intake.frames import as_frame, holds_times, numeric
from jaxspat.intake.labels import check_distinct, first_number
from jaxspat.intake.periods import as_times, check_shared_clock, time_order
from jaxspat.intake.record import Record
from jaxspat.intake.suspects import refuse_codes
from jaxspat.numerics.arrays import Bools
from jaxspat.phrases import agreeing, listing, show

TIME_NAME = re.compile(r"dates?|day|time|period|year|month|quarter|week|datum", re.IGNORECASE)
_NO_NAME = re.compile(r"column1|Unnamed: \d+|")
_SET_INDEX = "Name the one that is time with set_index (in a config, with time in [data])"


def spells_dates(values: pd.Series | pd.Index) -> bool:
    """Whether the values are dates: by their type, as text, or as YYYYMM or YYYYMMDD."""
    if holds_times(values):
        return True
    if values.dtype.kind in "iuf":
        return calendar(pd.Index(values)) is not None
    return all(is_date(show(label).strip()) for label in list(values.dropna())[:3] or [""])


def _is_whole(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" and bool((values.to_numpy(float) % 1 == 0).all())


def _is_steady(values: pd.Series) -> bool:
    """Whether the values only rise or only fall, as no price does for long."""
    return values.is_unique and (values.is_monotonic_increasing or values.is_monotonic_decreasing)


def _is_row_numbers(values: pd.Series) -> bool:
    if not (_is_whole(values) and values.is_unique):
        return False
    if _NO_NAME.fullmatch(str(values.name)):
        return True
    return len(values) >= 10 and first_number(sorted(values)) is not None


def _counts_time(values: pd.Series) -> bool:
    """Whether numbers are time: by a name that their values bear out, or as a run of years."""
    if TIME_NAME.fullmatch(str(values.name)):
        return _is_whole(values) or _evenly(values) or (len(values) >= 10 and _is_steady(values))
    return (
        len(values) > 3
        and _is_whole(values)
        and values.between(1800, 2100).all()
        and _evenly(values)
    )


def _evenly(values: pd.Series) -> bool:
    steps = np.diff(np.sort(values.to_numpy(float)))
    return bool(len(steps) > 1 and steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min())


def _suspects(table: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """The columns that could be time. Fractions under a name that says nothing cannot."""
    places = [
        j
        for j, (name, dtype, first) in enumerate(zip(table.columns, table.dtypes, table.iloc[0]))
        if dtype.kind != "f"
        or (pd.notna(first) and first % 1 == 0)
        or TIME_NAME.fullmatch(str(name))
    ]
    return {table.columns[j]: table.iloc[:, j] for j in places if table.columns[j] != j}


def time_column(table: pd.DataFrame, source: str) -> Hashable:
    """The column that is time, or None for the index. The firmest evidence that there is decides.

    That is, in turn: dates; an index with labels; numbers that count time; a first column of text;
    row numbers.
    """
    if spells_dates(table.index):
        return None
    suspects = _suspects(table)
    numbers = {name: v for name, v in suspects.items() if v.dtype.kind in "iuf"}
    found = [name for name, values in suspects.items() if spells_dates(values)]
    if not found and (table.index.name is not None or table.index.inferred_type != "integer"):
        return None
    found = found or [name for name, values in numbers.items() if _counts_time(values)]
    texts = [name for name in suspects if name not in numbers]
    found = found or [name for name in texts if TIME_NAME.fullmatch(str(name))]
    counters = [name for name, values in numbers.items() if _is_row_numbers(values)]
    first = next((name for name in table.columns if name not in counters), None)
    found = found or [name for name in texts if name == first]
    if len(found) > 1:
        raise InputError(
            f"Several columns of {source} could be time: {listing(found)}. {_SET_INDEX}, and drop"
            " the others. If they are parts of a date, join them first."
        )
    steady = [n for n, v in numbers.items() if len(v) >= 10 and _is_whole(v) and _is_steady(v)]
    unclear = [name for name in steady if name not in counters]
    if not found and len(unclear) == 1:
        raise InputError(
            f"Column {show(unclear[0])!r} of {source} only rises or only falls, so it may be time"
            f" and not a unit. {_SET_INDEX}. If there is none, name the index with rename_axis."
        )
    return next(iter(found or counters), None)


def _by_period(table: pd.DataFrame, record: Record) -> pd.DataFrame:
    """The table with time as its index, and without row numbers."""
    time = time_column(table, record.source)
    if time is not None:
        table = table.set_index(time)
        record.facts["Periods from"] = f"column {show(time)!r}"
    suspects = _suspects(table)
    if dated := [name for name, values in suspects.items() if spells_dates(values)]:
        verb = agreeing(len(dated), "holds", "hold")
        raise InputError(
            f"{listing(dated)} of {record.source} {verb} dates, and so does the index. Drop it, if"
            " all rows agree. If each unit has its own dates, join the units by date."
        )
    if counters := [name for name, values in suspects.items() if _is_row_numbers(values)]:
        record.facts["Left out"] = f"the row numbers in {listing(counters)}"
        table = table.drop(columns=counters)
    return table


def _periods(table: pd.DataFrame, record: Record) -> pd.Index:
    if isinstance(table.index, pd.MultiIndex) or table.index.hasnans:
        raise InputError(
            f"Each row of {record.source} needs one period label. Fill them in, or use to_wide."
        )
    periods = as_times(table.index, f"The periods of {record.source}", record)
    if periods.has_duplicates:
        raise InputError(
            f"There are duplicate rows in {record.source} for"
            f" {listing(periods[periods.duplicated()].unique())}. If the table is long, reshape it"
            " with to_wide. Otherwise give each row a period of its own, or remove the copies."
        )
    row_numbers = periods.name is None and periods.dtype.kind == "i" and periods.min() < 1000
    if row_numbers and not periods.is_monotonic_increasing:
        record.warn(
            f"The rows of {record.source} have numbers and no dates, and were put back in the order"
            " of those numbers. If they stood in time order, call reset_index(drop=True) first."
        )
    return periods


def wide_frame(data: object, name: str) -> pd.DataFrame:
    """A frame of floats in time order, which carries its record."""
    table = as_frame(data, name, wide=True)
    record = Record.of(table)
    if isinstance(table.columns, pd.MultiIndex) and table.shape[1] > 1:
        levels = range(table.columns.nlevels)
        constant = [i for i in levels if table.columns.get_level_values(i).nunique() == 1]
        table = table.droplevel(constant[: len(levels) - 1], axis=1)
    check_distinct(table.columns, f"The column names of {record.source}")
    table = _by_period(table, record)
    if not table.shape[1]:
        raise InputError(f"{record.source} has periods and no units. Check how it was read.")
    periods = _periods(table, record)
    if all(dtype.kind in "iuf" for dtype in table.dtypes):
        values = table.to_numpy(float, na_value=np.nan)
    else:
        advice = "If the column is no unit, drop it."
        values = np.column_stack([numeric(v, record.source, advice) for _, v in table.items()])
    order = time_order(periods, f"The periods of {record.source}", record)
    frame = pd.DataFrame(values[order], periods[order], table.columns, copy=False)
    check_shared_clock(np.isnan(frame.to_numpy()), frame.index, record.source)
    return record.attach(frame)


def check_codes(frame: pd.DataFrame, source: str) -> None:
    """Refuse codes for missing values in any column."""
    values = frame.to_numpy()
    for j in np.flatnonzero((np.abs(values) >= 99).any(axis=0)):
        refuse_codes(values[:, j], f"Column {show(frame.columns[j])!r} of {source}")


def cells_named(mask: Bools, frame: pd.DataFrame) -> str:
    """The first few marked cells, as 'unit on period'."""
    found = np.argwhere(mask)[:100]
    return listing([f"{frame.columns[j]} on {show(frame.index[t])}" for t, j in found], 4)
