"""Returns, checked for a model: periods in rows, units in columns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import own_labels, positions, with_suggestions
from jaxspat.intake.layout import keep_complete
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.periods import check_sequel
from jaxspat.intake.record import Record
from jaxspat.intake.suspects import warn_of_wild
from jaxspat.intake.wide import cells_named, check_codes, wide_frame
from jaxspat.numerics.arrays import Array, Floats
from jaxspat.phrases import agreeing, counted, listing, show, subject

_ZERO_QUANTILE = 0.05


class Returns(NamedTuple):
    """Checked returns in time order. They have gaps only with missing="keep"."""

    values: Floats  # [T, n]
    periods: pd.Index
    units: pd.Index
    all_units: pd.Index  # before any were dropped
    labelled: bool
    notes: list[str]
    facts: Mapping[str, str] = {}  # what was inferred, for the summary

    def frame(self, values: Array) -> pd.DataFrame:
        """Values for the last periods, with their labels."""
        return pd.DataFrame(np.asarray(values), self.periods[-len(values) :], self.units)


def _check_columns(values: Floats, units: pd.Index) -> None:
    if min(values.shape) < 2:
        raise InputError(
            f"returns has {counted(len(values), 'period')} and {counted(len(units), 'unit')}, and"
            " needs at least 2 of each, with periods in rows."
        )
    if (flat := np.fmin.reduce(values) == np.fmax.reduce(values)).any():
        raise InputError(f"The returns of {listing(units[flat])} are constant. Drop those columns.")


def _refuse_prices(returns: Returns, frame: pd.DataFrame) -> None:
    values = returns.values
    positive = (np.fmin.reduce(values) > 0) & (np.isfinite(values).sum(axis=0) >= 20)
    if positive.any() and percent_factor(frame) is None:  # not straight from log_returns
        raise InputError(
            f"{subject(returns.units[positive], 'is', 'are')} always positive, like prices and not"
            " like returns. Convert prices with log_returns (in a config, prices = true). Make a"
            " column of dates the index, and drop any column that is no unit."
        )


def _warn_of_wild(returns: Returns, record: Record) -> None:
    flat = returns.values.ravel()
    known = np.isfinite(flat)

    def where(i: int) -> str:
        period, unit = divmod(np.flatnonzero(known)[i], len(returns.units))
        return f"{show(returns.units[unit])} on {show(returns.periods[period])}"

    warn_of_wild(flat if known.all() else flat[known], "the returns", where, record)


def check_returns(data: object, missing: str = "raise", *, allow_keep: bool = False) -> Returns:
    """Refuse returns with gaps, codes or constant series, and prices.

    `allow_keep` is for a model that takes missing="keep", with which gaps stay NaN.
    """
    frame = wide_frame(data, "returns")
    record = Record.of(frame)
    values = frame.to_numpy()
    if np.isinf(values).any():
        raise InputError(
            f"Returns are infinite for {cells_named(np.isinf(values), frame)}. Look for a zero"
            " price."
        )
    check_codes(frame, record.source)
    rows, cols = keep_complete(
        np.isnan(values),
        frame.index,
        frame.columns,
        missing=missing,
        allow_keep=allow_keep,
        source=record.source,
        record=record,
    )
    if not (rows.all() and cols.all()):
        values = values[rows][:, cols]
    returns = Returns(
        values=np.ascontiguousarray(values),
        periods=frame.index[rows],
        units=frame.columns[cols],
        all_units=frame.columns,
        labelled=own_labels(frame.columns) is not None,
        notes=record.notes,
        facts=record.facts,
    )
    _check_columns(returns.values, returns.units)
    _refuse_prices(returns, frame)
    _warn_of_wild(returns, record)
    return returns


def _same_units(old: Returns, frame: pd.DataFrame) -> pd.DataFrame:
    if old.labelled and own_labels(frame.columns):
        order = positions(old.units, frame.columns)
        if (order < 0).any():
            absent = with_suggestions(list(old.units[order < 0]), list(frame.columns))
            raise InputError(f"The new returns lack {absent}. Give every unit of the fit.")
        return frame.iloc[:, order]
    if frame.shape[1] != len(old.units):
        raise InputError(
            f"The new returns have {counted(frame.shape[1], 'column')}, and the fit has"
            f" {len(old.units)} units."
        )
    return frame


def _warn_of_lost_start(old: Returns, frame: pd.DataFrame, record: Record) -> None:
    last = show(old.periods[-1])
    origin = record.origins.get(show(frame.index[0]), last)
    if origin != last:
        record.warn(
            f"The new returns start from the prices of {origin}, but earlier ones end in {last},"
            f" so the move between the two is lost. Give log_returns the prices from {last} on."
        )


def _warn_of_other_unit(old: Floats, new: Floats, record: Record) -> None:
    sizes = np.abs(new[np.abs(new) > 0])
    if not sizes.size:
        return
    ratio = sizes.mean() / np.nanmean(np.abs(old))
    least = 0.1 if sizes.size >= 20 else 0.03  # a few returns are often small by chance
    if ratio > 10 or (ratio < least and sizes.size > 1):
        record.warn(
            "The new returns differ in size from the fitted ones by a factor above 10. Check that"
            " they are returns and not prices, and use the same unit for both."
        )


def extend_returns(old: Returns, data: object, *, allow_keep: bool = False) -> Returns:
    """The returns that follow a sample, with its units in its order. `allow_keep` keeps NaN."""
    frame = _same_units(old, wide_frame(data, "returns"))
    record = Record.of(frame)
    values = frame.to_numpy()
    bad = np.isinf(values) if allow_keep else ~np.isfinite(values)
    if bad.any():
        raise InputError(
            f"The new returns are missing or infinite for {cells_named(bad, frame)}. Drop those"
            " periods."
        )
    check_codes(frame, record.source)
    if show(frame.index[0]) != "0":  # rows that are numbered anew say nothing of their time
        record.notes += check_sequel(old.periods, frame.index)
    _warn_of_lost_start(old, frame, record)
    _warn_of_other_unit(old.values, values, record)
    return Returns(
        values=values,
        periods=frame.index,
        units=old.units,
        all_units=old.units,
        labelled=old.labelled,
        notes=[note for note in record.notes if note not in old.notes],
        facts=record.facts,
    )


def zero_floor(values: Floats) -> Floats:
    """What stands in for each unit's zero returns: a low quantile of its other absolute returns."""
    sizes = np.sort(np.abs(values), axis=0)
    zeros = (sizes == 0).sum(axis=0)
    rank = zeros + (_ZERO_QUANTILE * (len(sizes) - zeros - 1)).astype(int)
    return sizes[rank, np.arange(sizes.shape[1])]


def replace_zeros(values: Floats, floor: Floats | None = None) -> Floats:
    """The absolute returns, with the floor in place of each zero."""
    if values.all():
        return np.abs(values)
    return np.where(values == 0, zero_floor(values) if floor is None else floor, np.abs(values))


def log_squares(
    returns: Returns, zeros: str, floor: Floats | None = None
) -> tuple[Floats, list[str]]:
    """ln y^2, with zero returns replaced or refused; and the notes on that."""
    check_choice("zeros", zeros, ("replace", "raise"))
    notes = []
    if (zero := returns.values == 0).any():
        verb = agreeing(zero.sum(), "is", "are")
        found = f"{zero.sum():,} of {zero.size:,} returns {verb} zero"
        if zeros == "raise":
            raise InputError(
                f"{found} ({cells_named(zero, returns.frame(zero))}), and ln y² is infinite there. "
                "Drop those periods, or pass zeros='replace'."
            )
        message = (
            f"{found}. Each was replaced by the 5th percentile of its unit's non-zero absolute "
            "returns; zeros='raise' refuses them."
        )
        if shut := (zero.mean(axis=1) > 0.5).sum():
            message += (
                f" In {counted(shut, 'period')} most are zero. Drop such holidays, or they may form"
                " a regime."
            )
        notes.append(warn(message))
    return 2 * np.log(replace_zeros(returns.values, floor)), notes
