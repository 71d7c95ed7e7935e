"""From a formula and a long table to balanced arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake import formula as formulas
from jaxspat.intake.labels import positions, with_suggestions
from jaxspat.intake.layout import check_frame, keep_complete, locate_rows
from jaxspat.intake.tables import describe
from jaxspat.numerics.arrays import Array, aligned_empty
from jaxspat.phrases import counted, listing, show


@dataclass(frozen=True)
class Design:
    """The outcome and the regressors by period and unit, and the way back to the table's rows."""

    y: Array  # [T, n]
    x: Array  # [T, n, p]
    outcome: str
    terms: list[str]
    periods: pd.Index
    units: pd.Index
    all_units: pd.Index  # before any were dropped
    index: pd.Index  # of the table's rows that are in use
    cells: Array  # for each of those rows, period * n + unit
    notes: list[str]
    facts: dict[str, str]  # what was inferred, for the summary
    present: Array  # [T, n]; y and x are zero elsewhere
    origins: list[formulas.Origin]  # of each regressor
    coding: formulas.Coding
    table: pd.DataFrame  # the formula's columns, on the rows in use
    unit: Any
    time: Any

    def regressors(self, data: pd.DataFrame) -> Array:
        """X [rows, p] for any rows, with the categories and transforms of the fitted ones."""
        check_frame(data)
        return self.coding.regressors(data)

    def new_rows(self, data: pd.DataFrame) -> "NewRows":
        """Another long table, which needs no outcome, on the fitted units and its own periods."""
        x = self.regressors(data)
        periods, units, cells = locate_rows(data, self.unit, self.time)
        place = positions(list(units), list(self.units))
        if (place < 0).any():
            strangers = with_suggestions(list(units[place < 0]), list(self.units))
            raise InputError(f"The fit has no unit {strangers}. Leave those rows out.")
        cells = cells // len(units) * len(self.units) + place[cells % len(units)]
        shape = (len(periods), len(self.units))
        whole = np.isfinite(x).all(axis=1)
        present = np.zeros(shape, bool)
        present.ravel()[cells] = whole
        return NewRows(_arrange(x[whole], cells[whole], shape), present, periods, data.index, cells)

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


class NewRows(NamedTuple):
    """Regressors to predict from."""

    x: Array  # [T', n, p]
    present: Array  # [T', n]; x is zero elsewhere
    periods: pd.Index
    labels: pd.Index  # of the table's rows
    cells: Array

    def by_row(self, values: Array, name: str) -> pd.Series:
        """Values [T', n] as a Series on the table's rows. NaN where a regressor is missing."""
        known = np.where(self.present, values, np.nan)
        return pd.Series(known.ravel()[self.cells], self.labels, name=name)


def _arrange(values: Array, cells: Array, shape: tuple[int, int]) -> Array:
    arranged = aligned_empty((shape[0] * shape[1], *values.shape[1:]))
    if len(cells) < len(arranged):
        arranged.fill(0)
    arranged[cells] = values
    return arranged.reshape(*shape, *values.shape[1:])


def order_in_doubt(design: Design) -> bool:
    """Whether the units' order may be an accident: it is not sorted, or differs between periods."""
    n = len(design.units)
    cells = design.cells[np.argsort(design.cells // n, kind="stable")]
    return not design.all_units.is_monotonic_increasing or bool((np.diff(cells) < 0).any())


def find_unit(data: pd.DataFrame, ids: list[Any]) -> Any:
    """The column that holds these labels, or None for the index, when the user names neither."""
    check_frame(data)
    sides = [(None, data.index), *((name, v) for name, v in data.items() if v.dtype.kind in "iuO")]
    orders = {name: positions(list(values), ids) for name, values in sides if values.is_unique}
    found = {name: order for name, order in orders.items() if (order >= 0).all()}
    if len({order.tobytes() for order in found.values()}) > 1:
        names = listing("the index" if name is None else repr(name) for name in found)
        raise InputError(
            f"The weights' labels fit {names}, in different orders. Name one with unit=."
        )
    if not found and data.index.name is None and data.index.inferred_type == "integer":
        raise InputError(
            f"The weights have labels ({listing(ids, 3)}), and no column of {describe(data)} holds "
            "just those. Name the column of units with unit=."
        )
    return next(iter(found), None)


def build_design(
    text: str,
    data: pd.DataFrame,
    unit: Any,
    time: Any,
    missing: str,
    intercept: bool = True,
    *,
    allow_keep: bool = False,
) -> Design:
    """Check and arrange a long table."""
    check_frame(data)
    formula = formulas.parse(text, data)
    periods, all_units, cells = locate_rows(data, unit, time)
    values, index = formulas.variables(formula, data), data.index
    blank = {formula.columns[alias]: v.isna().to_numpy() for alias, v in values.items()}
    gappy = [name for name, mask in blank.items() if mask.any()]
    absent = np.ones((len(periods), len(all_units)), bool)
    absent.ravel()[cells] = np.any([blank[name] for name in gappy], axis=0)
    source = describe(data) + (f" (column {listing(gappy)})" if gappy else " (an unbalanced panel)")
    rows, cols, notes = keep_complete(absent, periods, all_units, missing, source, allow_keep)
    periods, units = periods[rows], all_units[cols]
    kept = np.outer(rows, cols).ravel()
    if absent.any():
        used = (kept & ~absent.ravel())[cells]
        values, index = values[used].reset_index(drop=True), index[used]
        cells = (np.cumsum(kept) - 1)[cells[used]]
    y, x, outcome, coding = formulas.evaluate(formula, values, intercept)
    terms = coding.names()
    for name, series in [(outcome, y), *zip(terms, x.T)]:
        if (bad := cells[~np.isfinite(series)]).size:
            when = [f" in {show(periods[c // len(units)])}" if time else "" for c in bad[:50]]
            where = [f"{show(units[c % len(units)])}{w}" for c, w in zip(bad, when)]
            cause = (
                "the log of zero, of infinity or of a negative number"
                if "log" in name
                else "not finite"
            )
            raise InputError(
                f"{name} is {cause} in {counted(bad.size, 'row')} of {describe(data)}:"
                f" {listing(where, 4)}. Correct those values, drop the units, or use another"
                " transformation."
            )
    if y.min() == y.max():
        raise InputError(
            f"{outcome} is constant, so there is nothing to explain. Check the column."
        )
    shape = (len(periods), len(units))
    return Design(
        y=_arrange(y, cells, shape),
        x=_arrange(x, cells, shape),
        outcome=outcome,
        terms=terms,
        periods=periods,
        units=units,
        all_units=all_units,
        index=index,
        cells=cells,
        notes=notes,
        facts={},
        present=~absent[rows][:, cols],
        origins=coding.origins(),
        coding=coding,
        table=values.rename(columns=formula.columns),
        unit=unit,
        time=time,
    )
