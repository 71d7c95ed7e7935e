"""From prices to log returns, with warnings about what looks wrong."""

import re

import numpy as np
import pandas as pd

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.intake.frames import as_frame
from jaxspat.intake.percent import mark_fractions
from jaxspat.intake.record import Record
from jaxspat.intake.wide import cells_named, spells_dates, wide_frame
from jaxspat.numerics.arrays import Bools, Ints
from jaxspat.phrases import agreeing, counted, listing, show, subject

_FIELD = r"(?P<field>adj[ ._]?close|adjusted|close|open|high|low|volume)"
_FLAT_NAMES = (rf"(?:(?P<unit>.+?)[ ._])??{_FIELD}", rf"{_FIELD}[ ._](?P<unit>.+)")


def _fields(columns: pd.Index) -> tuple[list[str], list[str]] | None:
    """The field and the unit of each column, if they hold quotes: open, high, close and so on."""
    if columns.nlevels == 2:
        levels = [list(map(str, columns.get_level_values(i))) for i in range(2)]
        for fields, units in (levels, levels[::-1]):
            if any(re.fullmatch(r"(adj.?)?close", field, re.IGNORECASE) for field in fields):
                return fields, units
    for pattern in _FLAT_NAMES:
        found = [re.fullmatch(pattern, str(name), re.IGNORECASE) for name in columns]
        fields = [match["field"] if match else "" for match in found]
        kinds = {field.lower() for field in fields}
        if "close" in kinds and len(kinds - {""}) > 1:
            return fields, [(match["unit"] or match[0]) if match else "" for match in found]
    return None


def closing_prices(prices: object) -> pd.DataFrame:
    """Of a table of quotes, the adjusted close or else the close. Any other table as it is."""
    table = as_frame(prices, "prices", wide=True)
    quotes = _fields(table.columns)
    if quotes is None:
        return table
    fields, units = quotes
    record = Record.of(table)
    adjusted = [j for j, field in enumerate(fields) if field.lower().startswith("adj")]
    closes = [j for j, field in enumerate(fields) if field.lower() == "close"]
    # yfinance leaves an empty adjusted close for a ticker that it failed to fetch.
    chosen = adjusted if len(adjusted) >= len(closes) else closes
    message = f"The prices are the columns {fields[chosen[0]]!r} of {record.source}."
    if chosen is closes:
        message += " Check that they are adjusted for splits and dividends."
    record.warn(message)
    others = [j for j, field in enumerate(fields) if not re.fullmatch(_FIELD, field, re.IGNORECASE)]
    dates = [j for j in others if spells_dates(table.iloc[:, j])]
    names = [fields[j] or table.columns[j] for j in dates] + [units[j] for j in chosen]
    return record.attach(table.iloc[:, dates + chosen].set_axis(names, axis=1))


def _run_lengths(mask: Bools) -> Ints:
    """For each marked cell, the length of the run of marked cells down its column."""

    def so_far(marks: Bools) -> Ints:
        count = np.cumsum(marks, axis=0)
        return count - np.maximum.accumulate(np.where(marks, 0, count), axis=0)

    return np.where(mask, so_far(mask) + so_far(mask[::-1])[::-1] - 1, 0)


def _warn_of_carried(carried: Bools, units: pd.Index, record: Record) -> None:
    if not carried.any():
        return
    count = carried.sum()
    message = (
        f"{counted(count, 'missing price')} {agreeing(count, 'was', 'were')} carried forward, which"
        " gives zero returns."
    )
    if shut := int((carried.mean(axis=1) > 0.5).sum()):
        message += (
            f" In {counted(shut, 'period')} most units have no price, as on weekends and holidays."
            " Those zeros bias a fit: drop such rows from the prices first (in a config, with"
            " drop_thin = true)."
        )
    if carried[-1].any():
        runs = _run_lengths(carried)[-1]
        ended = [
            f"{show(unit)} ({counted(run, 'period')})" for unit, run in zip(units, runs) if run
        ]
        message += (
            f" The last prices are missing for {listing(ended)}. If that is a delisting, the zeros"
            " pass for calm: drop the column, or make those returns NaN."
        )
    record.warn(message)


def _warn_of_long(long: Bools, frame: pd.DataFrame, record: Record) -> None:
    if not long.any():
        return
    counts = zip(frame.columns, long.sum(axis=0))
    lacking = [f"{unit} ({counted(count, 'period')})" for unit, count in counts if count]
    message = (
        f"Long stretches of prices are missing for {listing(lacking)}, and their returns stay "
        "missing. The model's missing= decides what becomes of them."
    )
    filled = frame.ffill().to_numpy()
    lost = np.nan_to_num(filled[1:] / filled[:-1] - 1) * long[:-1]
    if lost.any():
        t, j = np.unravel_index(np.abs(lost).argmax(), lost.shape)
        message += (
            " The return after each gap is missing too, so the move across it is lost: the largest"
            f" is {lost[t, j]:+.1%}, for {show(frame.columns[j])} on {show(frame.index[t + 1])}. To"
            " keep such moves, raise max_gap, and then take returns.where(prices.notna())."
        )
    record.warn(message)


def _warn_of_jumps(returns: pd.DataFrame, record: Record) -> None:
    sizes = returns.abs()
    large = sizes.loc[:, (sizes > 0.5).any()]
    jumps = (large > 0.5) & (large > 20 * large.where(large > 0).median())
    suspects = [
        f"{unit} ({marks.sum()}, first on {show(marks.idxmax())})"
        for unit, marks in jumps.items()
        if marks.any()
    ]
    if suspects:
        record.warn(
            f"Prices jump by a factor above 1.65 in one period for {listing(suspects)}. Check for "
            "wrong prices and unadjusted splits, since such returns dominate any fit."
        )


def log_returns(prices: object, *, max_gap: int = 20) -> pd.DataFrame:
    """Turn prices into log returns.

    Each change to the prices gives a warning, and so do jumps that look like errors or stock
    splits. The warnings reach the notes of a model that is fitted to the result.

    Parameters
    ----------
    prices : DataFrame or array
        Periods in rows, in any order, and units in columns. Of quotes such as yfinance's, the
        adjusted close is taken, or else the close.
    max_gap : int
        A price is carried forward over a gap of up to so many periods, such as a holiday. Up to as
        many first periods are dropped, until every unit has a price. Longer gaps and later starts
        stay NaN, and so does the return that follows such a gap.

    Returns
    -------
    pandas.DataFrame
        Oldest first.
    """
    check_count("max_gap", max_gap, 0)
    frame = wide_frame(closing_prices(prices), "prices")
    record = Record.of(frame)
    values = frame.to_numpy()
    if (bad := (values <= 0) | np.isinf(values)).any():
        remedy = "If these are returns already, use them as they are."
        if len(marks := np.unique(values[bad])) == 1:
            remedy = f"If {marks[0]:g} marks a gap, name it in na_values=, or make it NaN."
        raise InputError(
            f"Prices must be positive and finite, but are not for {cells_named(bad, frame)}."
            f" {remedy}"
        )
    runs = _run_lengths(np.isnan(values))
    unborn = ~np.logical_or.accumulate(np.isfinite(values), axis=0)
    # Waiting for a unit that has no price before the last period would leave no return at all.
    long = (runs > max_gap) | (unborn & (runs >= len(frame) - 1))
    short = (runs > 0) & ~long
    start = int(runs[0][short[0]].max(initial=0))
    if len(frame) < 2 or unborn[-2].all():
        raise InputError("Returns need prices for at least 2 periods, with periods in rows.")
    if start:
        record.warn(
            f"Returns start after {show(frame.index[start])}, because "
            f"{subject(frame.columns[short[0]], 'has', 'have')} no price at first."
        )
    _warn_of_carried(short[start:], frame.columns, record)
    _warn_of_long(long, frame, record)
    returns = np.log(frame.ffill().mask(long)).diff().iloc[start + 1 :]
    _warn_of_jumps(returns, record)
    record.origins = {show(returns.index[0]): show(frame.index[start])}
    record.attach(returns)
    mark_fractions(returns)
    return returns
