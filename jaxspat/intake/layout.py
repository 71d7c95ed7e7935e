"""Long and wide tables, and the rule for missing values."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.intake.frames import as_frame, column
from jaxspat.intake.labels import Coded, check_distinct, key
from jaxspat.intake.periods import as_times, check_shared_clock, time_order
from jaxspat.intake.record import Record, describe
from jaxspat.numerics.arrays import Bools, Ints
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import counted, listing, show

_YEAR = re.compile(r"(?<!\d)(1[5-9]|2[01])\d\d")


class Grid(NamedTuple):
    """Where the rows of a long table lie among periods and units."""

    periods: pd.Index  # in time order
    units: pd.Index  # in the order in which the table lists them
    cells: Ints  # for each row, period * len(units) + unit

    def name(self, cell: int) -> str:
        """A cell in messages, as "Ohio in 1990"."""
        period, unit = divmod(cell, len(self.units))
        when = "" if self.periods.name is None else f" in {show(self.periods[period])}"
        return f"{show(self.units[unit])}{when}"


def _factors(data: pd.DataFrame, name: Hashable) -> tuple[Ints, pd.Index]:
    codes, labels = pd.factorize(column(data, name))
    if codes.min() < 0:
        raise InputError(
            f"Column {name!r} of {describe(data)} is empty in data row {np.argmin(codes) + 1}. Fill"
            " it in. If the label is NA, read the file with read_table, which keeps it."
        )
    return codes, pd.Index(labels, name=name)


def _units(data: pd.DataFrame, unit: Hashable, record: Record) -> tuple[Ints, pd.Index]:
    if unit is None:
        return np.arange(len(data)), data.index
    rows, units = _factors(data, unit)
    if isinstance(units, pd.CategoricalIndex):
        units = pd.Index(list(units), name=unit)
    numbers = record.codes.get(str(unit), {})
    if numbers and all(label in numbers for label in units):
        coded = [Coded(label) for label in units]
        for label in coded:
            label.code = numbers[label]
        return rows, pd.Index(coded, dtype=object, name=unit)
    if units.inferred_type in ("string", "mixed", "mixed-integer"):  # merge "A" and "A "
        merged, names = pd.factorize(pd.Index([key(label) for label in units.tolist()]))
        return merged[rows], pd.Index(names, name=unit)
    return rows, units


def _periods(data: pd.DataFrame, time: Hashable, record: Record) -> tuple[Ints, pd.Index]:
    if time is None:
        return np.zeros(len(data), int), pd.RangeIndex(1)
    place = f"Column {time!r} of {record.source}"
    rows, labels = _factors(data, time)
    merged, labels = pd.factorize(as_times(labels, place, record))
    order = time_order(labels, place, record)
    return np.argsort(order)[merged][rows], labels[order].rename(time)


def in_one_order(cells: Ints, n: int) -> bool:
    """Whether every period lists its units in the order of their numbers in `cells`."""
    return bool((np.diff(cells[np.argsort(cells // n, kind="stable")]) > 0).all())


def _with_late_units_in_place(grid: Grid) -> Grid:
    """A unit that enters late appears last. Put it where all periods agree that it belongs."""
    n = len(grid.units)
    periods, units = np.divmod(grid.cells, n)
    fullest = units[periods == np.bincount(periods).argmax()]
    order = fullest if len(fullest) == n else grid.units.argsort()
    cells = periods * n + np.argsort(order)[units]
    return Grid(grid.periods, grid.units[order], cells) if in_one_order(cells, n) else grid


def _duplicates(data: pd.DataFrame, grid: Grid, twice: Ints) -> InputError:
    """Rows that share a cell are often different series, so name the columns that tell."""
    found = (
        f"There are duplicate rows in {describe(data)} for"
        f" {listing(map(grid.name, twice[:100]), 4)}."
    )
    rivals = data[grid.cells == twice[0]]
    kinds = {name: v.dtype.kind for name, v in rivals.items() if v.astype(str).nunique() > 1}
    differing = [name for name, kind in kinds.items() if kind != "f"] or list(kinds)
    if not differing:
        return InputError(f"{found} The first are exact copies. Remove the copies.")
    remedy = "Select the rows of one series (in a config, with where in [data])"
    if grid.periods.name is None:
        remedy += ", or name the period column with time="
    else:
        remedy += ", or, if they are shorter periods, join their columns into one of time"
    return InputError(f"{found} They differ in {listing(differing, 4)}. {remedy}.")


def locate_rows(
    data: pd.DataFrame, unit: Hashable, time: Hashable, record: Record | None = None
) -> Grid:
    """Place each row. With no `time` there is one period, and with no `unit` each row is one."""
    record = record or Record.of(data)
    unit_of_row, units = _units(data, unit, record)
    period_of_row, periods = _periods(data, time, record)
    check_memory(
        2.0 * len(periods) * len(units),
        f"A panel of {len(units):,} units and {len(periods):,} periods",
        "Check that unit= and time= name the right columns.",
    )
    grid = Grid(periods, units, period_of_row * len(units) + unit_of_row)
    if (twice := np.flatnonzero(np.bincount(grid.cells) > 1)).size:
        raise _duplicates(data, grid, twice)
    return grid if len(data) == len(periods) * len(units) else _with_late_units_in_place(grid)


def keep_complete(
    absent: Bools,
    periods: pd.Index,
    units: pd.Index,
    *,
    missing: str,
    allow_keep: bool,
    source: str,
    record: Record,
) -> tuple[Bools, Bools]:
    """Apply the `missing` rule to absent [T, n], and give the periods and the units to keep."""
    rules = ["raise", "drop_units", "drop_periods"]
    check_choice("missing", missing, [*rules, "keep"] if allow_keep else rules)
    rows: Bools = np.logical_or.reduce(absent, axis=1)
    cols: Bools = np.logical_or.reduce(absent, axis=0)
    if not cols.any():
        return ~rows, ~cols
    check_shared_clock(absent, periods, record.source)
    if missing == "raise":
        when = ""
        options = [f"missing='drop_units' to lose {cols.sum():,} of {len(units):,} units"]
        if len(periods) > 1:
            when = f" (periods {listing(periods[rows], 4)})"
            options.append(f"missing='drop_periods' to lose {rows.sum():,} of {len(periods):,}")
        if len(periods) > 1 and allow_keep:
            options.append("missing='keep' to use every value that there is")
        raise InputError(
            f"Found {counted(absent.sum(), 'missing value')} in {source}, for"
            f" {listing(units[cols])}{when}. Supply them, or pass {', or '.join(options)}."
        )
    if missing == "keep":
        rows = np.logical_and.reduce(absent, axis=1)
        cols = np.logical_and.reduce(absent, axis=0)
    else:
        rows &= missing == "drop_periods"
        cols &= missing == "drop_units"
    for kind, lost, labels in (("period", rows, periods), ("unit", cols, units)):
        if lost.all():
            raise InputError(
                f"All {kind}s of {source} have missing values, so {missing!r} leaves none. Leave"
                " out the emptiest units or periods first."
            )
        if lost.any():
            record.warn(
                f"Dropped {counted(lost.sum(), kind)} with missing values:"
                f" {listing(labels[lost], 20)}."
            )
    return ~rows, ~cols


def to_wide(data: object, *, unit: str, time: str, value: str) -> pd.DataFrame:
    """Reshape a long table to periods in rows and units in columns.

    Parameters
    ----------
    data : DataFrame
        A row for each unit and period.
    unit, time, value : str
        The columns that hold the units, the periods and the values.

    Returns
    -------
    pandas.DataFrame
        In time order, with NaN where the table has no row.
    """
    table = as_frame(data)
    record = Record.of(table)
    grid = locate_rows(table, unit, time, record)
    values = pd.Series(column(table, value).array, grid.cells)
    filled = values.reindex(range(len(grid.periods) * len(grid.units))).to_numpy()
    wide = pd.DataFrame(filled.reshape(len(grid.periods), -1), grid.periods, grid.units)
    return record.attach(wide)


def dated_columns(table: pd.DataFrame) -> list[Hashable]:
    """The columns whose names hold a year, if there are several."""
    dated = [name for name in table.columns if _YEAR.search(str(name))]
    return dated if len(dated) > 1 else []


def to_long(data: object, *, unit: str, time: str, value: str) -> pd.DataFrame:
    """Reshape a wide table to a row for each unit and period.

    Parameters
    ----------
    data : DataFrame
        A `unit` column and a column for each period, or a `time` column and one for each unit.
    unit, time, value : str
        One names that column, and the others are given to the new columns.

    Returns
    -------
    pandas.DataFrame
        Where the periods' columns are named by year or date, any others are repeated in each row.
    """
    table = as_frame(data, wide=True)
    record = Record.of(table)
    check_distinct(table.columns, f"The column names of {record.source}")
    check_distinct([unit, time, value], "The names unit, time and value")
    kept, spread = (time, unit) if time in (*table.columns, table.index.name) else (unit, time)
    labels = column(table, kept)
    table = table.drop(columns=kept, errors="ignore")
    values = table
    names = table.columns
    if spread == time:
        values = table[dated_columns(table) or names]
        names = as_times(pd.Index(list(values.columns)), f"The header of {record.source}", record)
    rows = np.repeat(np.arange(len(table)), len(names))
    long = pd.DataFrame(
        {
            kept: labels.array.take(rows),
            spread: names[np.tile(np.arange(len(names)), len(table))],
            value: values.to_numpy().ravel(),
        }
    )[[unit, time, value]]
    for name in table.columns.difference([*values.columns, *long.columns], sort=False):
        long[name] = table[name].array.take(rows)
    return record.attach(long)
