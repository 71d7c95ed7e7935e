"""Long and wide tables, and the rule for missing values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import check_distinct, key
from jaxspat.intake.periods import as_times, time_order
from jaxspat.intake.tables import column, describe
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import counted, listing, show


class Grid(NamedTuple):
    """Where the rows of a long table lie among periods and units."""

    periods: pd.Index  # in time order
    units: pd.Index  # in order of first appearance
    cells: Array  # for each row, period * len(units) + unit


def check_frame(data: Any, name: str = "data") -> None:
    """Refuse anything but a DataFrame with rows."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"{name} must be a DataFrame, not a {type(data).__name__}. Read a file with read_table."
        )
    if data.empty:
        raise InputError(f"{name} has no rows. Check how it was read or filtered.")


def _codes(data: pd.DataFrame, name: Any) -> tuple[Array, pd.Index]:
    codes, labels = pd.factorize(column(data, name))
    if codes.min() < 0:
        raise InputError(
            f"Column {name!r} of {describe(data)} is empty in data row {np.argmin(codes) + 1}. Fill"
            " it in. If the label is NA, read the file with read_table, which keeps it."
        )
    return codes, pd.Index(labels, name=name)


def locate_rows(data: pd.DataFrame, unit: Any, time: Any) -> Grid:
    """Place each row. With no `time` there is one period, and with no `unit` each row is one."""
    if unit is None:
        cells, units = np.arange(len(data)), data.index
    else:
        cells, units = _codes(data, unit)
        if units.inferred_type in ("string", "mixed", "mixed-integer"):  # merge "A" and "A "
            merged, names = pd.factorize(pd.Index([key(label) for label in units]))
            cells, units = merged[cells], pd.Index(names, name=unit)
    periods = pd.RangeIndex(1)
    if time is not None:
        place = f"Column {time!r} of {describe(data)}"
        codes, labels = _codes(data, time)
        merged, labels = pd.factorize(as_times(labels, place))
        order = time_order(labels, place)
        periods = labels[order].rename(time)
        cells += (np.argsort(order)[merged] * len(units))[codes]
    check_memory(
        2.0 * len(periods) * len(units),
        f"A panel of {len(units):,} units and {len(periods):,} periods",
        "Check that unit= and time= name the right columns.",
    )
    twice = np.flatnonzero(np.bincount(cells) > 1)
    if twice.size:
        where = [
            show(units[c % len(units)]) + (f" in {show(periods[c // len(units)])}" if time else "")
            for c in twice[:100]
        ]
        raise InputError(
            f"There are duplicate rows in {describe(data)} for {listing(where, 4)}. Keep one row"
            " for each unit and period"
            + ("." if time else ", or name the period column with time=.")
        )
    return Grid(periods, units, cells)


def keep_complete(
    absent: Array,
    periods: pd.Index,
    units: pd.Index,
    missing: str,
    source: str,
    allow_keep: bool = False,
) -> tuple[Array, Array, list[str]]:
    """Apply the `missing` rule to absent [T, n]: the periods and units to keep, and a note."""
    rules = ["raise", "drop_units", "drop_periods"]
    check_choice("missing", missing, [*rules, "keep"] if allow_keep else rules)
    if missing == "keep":
        rows, cols = absent.all(axis=1), absent.all(axis=0)
        if rows.all():
            raise InputError(f"Every row of {source} has a missing value. Check the columns.")
        notes = [
            warn(
                f"Dropped {counted(lost.sum(), kind)} without values: {listing(labels[lost], 20)}."
            )
            for kind, lost, labels in (("period", rows, periods), ("unit", cols, units))
            if lost.any()
        ]
        return ~rows, ~cols, notes
    rows, cols = absent.any(axis=1), absent.any(axis=0)
    if not cols.any():
        return ~rows, ~cols, []
    if missing == "raise":
        when = f" (periods {listing(periods[rows], 4)})" if len(periods) > 1 else ""
        raise InputError(
            f"Found {counted(absent.sum(), 'missing value')} in {source}, for"
            f" {listing(units[cols])}{when}. The model needs every unit in every period. Fill them"
            f" in, or pass missing='drop_units' to lose {cols.sum():,} of {len(units):,} units"
            + (
                f", or missing='drop_periods' to lose {rows.sum():,} of {len(periods):,}."
                if when
                else "."
            )
            + (" missing='keep' uses every value that there is." if allow_keep and when else "")
        )
    kind, lost, labels = (
        ("units", cols, units) if missing == "drop_units" else ("periods", rows, periods)
    )
    if lost.all():
        raise InputError(f"All {kind} of {source} have missing values, so {missing!r} leaves none.")
    note = warn(
        f"Dropped {counted(lost.sum(), kind[:-1])} with missing values:"
        f" {listing(labels[lost], 20)}."
    )
    return ~(rows & (kind == "periods")), ~(cols & (kind == "units")), [note]


def to_wide(data: pd.DataFrame, *, unit: str, time: str, value: str) -> pd.DataFrame:
    """A long table as periods in rows, in time order, and units in columns."""
    check_frame(data)
    grid = locate_rows(data, unit, time)
    values = pd.Series(column(data, value).array, grid.cells)
    filled = values.reindex(range(len(grid.periods) * len(grid.units))).to_numpy()
    wide = pd.DataFrame(filled.reshape(len(grid.periods), -1), grid.periods, grid.units)
    wide.attrs = data.attrs
    return wide


def to_long(data: pd.DataFrame, *, unit: str, time: str, value: str) -> pd.DataFrame:
    """A wide table as one row for each unit and period.

    The wide table has a `unit` column and a column for each period, or a `time` column and a
    column for each unit. The other two names are given to the new columns.
    """
    check_frame(data)
    check_distinct(data.columns, f"The column names of {describe(data)}")
    kept, spread = (time, unit) if time in (*data.columns, data.index.name) else (unit, time)
    labels = column(data, kept).to_numpy()
    values = data.drop(columns=kept, errors="ignore")
    names = as_times(values.columns, "The header") if spread == time else values.columns
    long = pd.DataFrame(
        {
            kept: np.repeat(labels, len(names)),
            spread: names[np.tile(np.arange(len(names)), len(labels))],
            value: values.to_numpy().ravel(),
        }
    )[[unit, time, value]]
    long.attrs = data.attrs
    return long
