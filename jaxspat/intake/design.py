"""From a formula and a long table to arrays by period and unit."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.coding import Coding, Origin, evaluate
from jaxspat.intake.formula import parse
from jaxspat.intake.frames import as_frame
from jaxspat.intake.labels import positions, with_suggestions
from jaxspat.intake.layout import Grid, in_one_order, keep_complete, locate_rows
from jaxspat.intake.record import Record, describe
from jaxspat.intake.suspects import warn_of_wild
from jaxspat.intake.variables import variables
from jaxspat.numerics.arrays import Array, Bools, Floats, Ints, aligned_empty
from jaxspat.phrases import counted, listing


class NewRows(NamedTuple):
    """Regressors to predict from."""

    x: Floats  # [T', n, p]
    present: Bools  # [T', n]; x is zero elsewhere
    periods: pd.Index
    labels: pd.Index  # of the table's rows
    cells: Ints

    def by_row(self, values: Array, name: str) -> pd.Series:
        """Values [T', n] as a Series on the table's rows. NaN where a regressor is missing."""
        known = np.where(self.present, values, np.nan)
        return pd.Series(known.ravel()[self.cells], self.labels, name=name)


@dataclass(frozen=True)
class Design:
    """The outcome and the regressors by period and unit, and the way back to the table's rows."""

    y: Floats  # [T, n]
    x: Floats  # [T, n, p]
    present: Bools  # [T, n]; y and x are zero elsewhere
    outcome: str
    terms: list[str]
    origins: list[Origin]  # of each regressor
    periods: pd.Index
    units: pd.Index
    all_units: pd.Index  # before any were dropped
    index: pd.Index  # of the table's rows that are in use
    cells: Ints  # for each of those rows, period * n + unit
    table: pd.DataFrame  # the formula's columns, on those rows
    coding: Coding
    unit: Hashable
    time: Hashable
    notes: list[str]
    facts: dict[str, str]  # what was inferred, for the summary

    def regressors(self, data: object) -> Floats:
        """X [rows, p] for any rows, with the categories and transforms of the fitted ones."""
        return self.coding.regressors(as_frame(data))

    def new_rows(self, data: object) -> NewRows:
        """Another long table, which needs no outcome, on the fitted units and its own periods."""
        table = as_frame(data)
        x = self.regressors(table)
        periods, units, cells = locate_rows(table, self.unit, self.time)
        place = positions(units, self.units)
        if (place < 0).any():
            strangers = with_suggestions(list(units[place < 0]), list(self.units))
            raise InputError(f"The fit has no unit {strangers}. Leave those rows out.")
        cells = cells // len(units) * len(self.units) + place[cells % len(units)]
        shape = (len(periods), len(self.units))
        whole = np.isfinite(x).all(axis=1)
        present = np.zeros(shape, bool)
        present.ravel()[cells] = whole
        arranged = _arrange(x[whole], cells[whole], shape)
        return NewRows(arranged, present, periods, labels=table.index, cells=cells)

    def row_labels(self) -> pd.Index:
        """The unit, and the period if there are several, of each row in use."""
        periods, units = np.divmod(self.cells, len(self.units))
        if len(self.periods) == 1:
            return self.units[units]
        return pd.MultiIndex.from_arrays([self.units[units], self.periods[periods]])

    def by_row(self, values: Array, name: str) -> pd.Series:
        """Values for the last periods [T', n] as a Series on the table's rows. The rest is NaN."""
        flat = np.asarray(values).ravel()
        if flat.size < self.y.size:
            flat = np.append(np.full(self.y.size - flat.size, np.nan), flat)
        return pd.Series(flat[self.cells], self.index, name=name)


def _arrange(values: Floats, cells: Ints, shape: tuple[int, int]) -> Floats:
    arranged = aligned_empty((shape[0] * shape[1], *values.shape[1:]))
    if len(cells) < len(arranged):
        arranged.fill(0)
    arranged[cells] = values
    return arranged.reshape(*shape, *values.shape[1:])


def order_in_doubt(design: Design) -> bool:
    """Whether the units' order may be an accident: it is not sorted, or differs between periods."""
    is_sorted = design.all_units.is_monotonic_increasing
    return not (is_sorted and in_one_order(design.cells, len(design.units)))


def find_unit(data: object, ids: Sequence[Hashable]) -> Hashable:
    """The column that holds these labels, or None for the index, when the user names neither."""
    table = as_frame(data)
    sides = [(None, table.index), *((n, v) for n, v in table.items() if v.dtype.kind in "iuO")]
    orders = {name: positions(values, ids) for name, values in sides if values.is_unique}
    found = {name: order for name, order in orders.items() if (order >= 0).all()}
    if len({order.tobytes() for order in found.values()}) > 1:
        names = listing("the index" if name is None else repr(name) for name in found)
        raise InputError(
            f"The weights' labels fit {names}, in different orders. Name one with unit=."
        )
    unnamed_rows = table.index.name is None and table.index.inferred_type == "integer"
    if not found and unnamed_rows:
        raise InputError(
            f"The weights have labels ({listing(ids, 3)}), and no column of {describe(table)} holds"
            " just those. Name the column of units with unit=."
        )
    return next(iter(found), None)


def _check_series(name: str, values: Floats, grid: Grid, record: Record) -> None:
    if (bad := grid.cells[~np.isfinite(values)]).size:
        cause = "not finite"
        if "log" in name:
            cause = "the log of zero, of infinity or of a negative number"
        raise InputError(
            f"{name} is {cause} in {counted(bad.size, 'row')} of {record.source}:"
            f" {listing(map(grid.name, bad[:50]), 4)}. Correct those values, drop the units, or use"
            " another transformation."
        )
    warn_of_wild(values, name, lambda row: grid.name(grid.cells[row]), record)


def build_design(
    text: str,
    data: object,
    unit: Hashable,
    time: Hashable,
    missing: str,
    intercept: bool = True,
    *,
    allow_keep: bool = False,
) -> Design:
    """Check and arrange a long table. `allow_keep` is for a model that takes missing="keep"."""
    table = as_frame(data)
    record = Record.of(table)
    formula = parse(text, table)
    full = locate_rows(table, unit, time, record)
    values = variables(formula, table, record)
    blank = values.isna().to_numpy()
    absent = np.ones((len(full.periods), len(full.units)), bool)
    absent.ravel()[full.cells] = blank.any(axis=1)
    gappy = [formula.restore(alias) for alias, gap in zip(values, blank.any(axis=0)) if gap]
    cause = f"column {listing(gappy)}" if gappy else "an unbalanced panel"
    rows, cols = keep_complete(
        absent,
        full.periods,
        full.units,
        missing=missing,
        allow_keep=allow_keep,
        source=f"{record.source} ({cause})",
        record=record,
    )
    grid = full
    index = table.index
    if absent.any():
        kept = np.outer(rows, cols).ravel()
        used = (kept & ~absent.ravel())[full.cells]
        values = values[used].reset_index(drop=True)
        index = index[used]
        grid = Grid(full.periods[rows], full.units[cols], (np.cumsum(kept) - 1)[full.cells[used]])
    y, x, coding = evaluate(formula, values, intercept)
    outcome = formula.restore(formula.left)
    for name, series in [(outcome, y), *zip(coding.names, x.T)]:
        _check_series(name, series, grid, record)
    if y.min() == y.max():
        raise InputError(
            f"{outcome} is constant, so there is nothing to explain. Check the column."
        )
    shape = (len(grid.periods), len(grid.units))
    return Design(
        y=_arrange(y, grid.cells, shape),
        x=_arrange(x, grid.cells, shape),
        present=~absent[rows][:, cols],
        outcome=outcome,
        terms=coding.names,
        origins=coding.origins,
        periods=grid.periods,
        units=grid.units,
        all_units=full.units,
        index=index,
        cells=grid.cells,
        table=values.set_axis([formula.columns[alias] for alias in values], axis=1),
        coding=coding,
        unit=unit,
        time=time,
        notes=record.notes,
        facts=record.facts,
    )
