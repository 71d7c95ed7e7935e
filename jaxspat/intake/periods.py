"""Period labels: their order in time, finding one, and gaps between them."""

import contextlib
import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxspat.errors import InputError, warn
from jaxspat.intake.dates import calendar, full_years, matches, parse_times
from jaxspat.intake.record import Record
from jaxspat.numerics.arrays import Bools, Ints
from jaxspat.phrases import listing, show

_TEXT = ("string", "mixed", "mixed-integer")


def as_times(labels: pd.Index, place: str, record: Record) -> pd.Index:
    """The labels as dates, periods or numbers where they spell those, and otherwise unchanged."""
    if isinstance(labels, pd.CategoricalIndex):
        times = as_times(pd.Index(list(labels), name=labels.name), place, record)
        return labels if labels.ordered and times.inferred_type in _TEXT else times
    if labels.inferred_type in ("date", "datetime"):  # objects, perhaps of several time zones
        local = [pd.Timestamp(label).tz_localize(None) for label in labels]
        return pd.DatetimeIndex(local, name=labels.name)
    if labels.inferred_type != "string":
        return labels
    texts = [label.strip() for label in labels]
    if found := matches(r"(-?\d+(?:\.\d+)?)(?: \[YR\1\])?", texts):  # 2001, or 2001 [YR2001]
        return pd.Index(pd.to_numeric([match[1] for match in found]), name=labels.name)
    times = parse_times(texts, place, record)
    return labels if times is None else times.rename(labels.name)


def _crosses_a_century(years: Ints) -> bool:
    """Whether numbers run on from 99 to 0, and have a hole elsewhere, as two-digit years do."""
    seen = np.unique(years)
    if len(seen) < 3 or seen[0] < 0 or seen[-1] > 99:
        return False
    steps = np.sort(np.diff(seen))
    usual = steps[(len(steps) - 1) // 2]
    return bool(seen[0] + 100 - seen[-1] <= 2 * usual and steps[-1] >= max(10, 5 * usual))


def _check_numbers(labels: pd.Index, place: str) -> None:
    """Refuse whole numbers that spell dates and do not sort as those."""
    numbers = labels.to_numpy(np.int64)
    heads, years = np.divmod(numbers, 10_000)
    year_last = heads.min() > 0 and years.min() >= 1900 and years.max() <= 2100
    if year_last and np.ptp(heads) > 0 and np.ptp(years) > 0:
        fault = "dates that end with the year"
    elif any(_crosses_a_century(numbers // scale) for scale in (1, 100, 10_000)):
        fault = "two-digit years on both sides of 2000"
    else:
        return
    raise InputError(
        f"{place} holds {labels.min()} to {labels.max()}, which look like {fault}. Write them with"
        " the full year first. If they only count the periods, number them 1, 2, 3 and so on."
    )


def _spelled_order(texts: list[str], place: str, record: Record) -> Ints | None:
    """The order of labels that differ in one number (t9, t10), or start with a year (2001-W05)."""
    parts = [re.split(r"(\d+)", text) for text in texts]
    if len({tuple(part[::2]) for part in parts}) > 1 or len(parts[0]) == 1:
        return None
    digits = np.array([part[1::2] for part in parts])
    widths = set(map(len, digits[:, 0]))
    if digits.shape[1] > 1 and widths != {4}:
        return None
    numbers = digits.astype(float)
    if widths == {2} and _crosses_a_century(numbers[:, 0].astype(int)):
        return np.argsort(full_years(numbers[:, 0].astype(int), place, record))
    return np.lexsort(numbers.T[::-1])


def time_order(labels: pd.Index, place: str, record: Record) -> Ints:
    """The positions that sort distinct labels from `as_times` in time."""
    categories = isinstance(labels, pd.CategoricalIndex)
    if labels.dtype.kind in "iu":
        _check_numbers(labels, place)
    if len(labels) == 1 or not (categories or labels.inferred_type in _TEXT):
        return labels.argsort()
    texts = [str(label) for label in labels]
    if categories and not np.array_equal(labels.argsort(), np.argsort(texts)):
        return labels.argsort()  # somebody chose this order
    order = _spelled_order(texts, place, record)
    if order is not None:
        return order
    if categories:
        record.warn(
            f"{place} is taken in the order of its categories, which is that of the alphabet:"
            f" {listing(sorted(texts), 4)}. If time runs otherwise, use numbers or dates."
        )
        return labels.argsort()
    odd = sorted(texts, key=lambda text: text[:1].isdigit())
    raise InputError(
        f"{place} cannot be ordered in time: {listing(odd, 4)}. Use numbers, dates or quarters"
        " such as 2001Q1, in one spelling, or an ordered Categorical that lists them in time order."
    )


def _span(label: object, periods: pd.Index) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The first and last moment of a year, a month, a day or a time, on the periods' clock."""
    with contextlib.suppress(ValueError, OverflowError):
        text = show(label)
        if re.search(r"\d:\d\d", text):
            moment = pd.Timestamp(text)
            if moment.tz and getattr(periods, "tz", None):
                moment = moment.tz_convert(periods.tz)
            return moment.tz_localize(None), moment.tz_localize(None)
        time = as_times(pd.Index([text]), "The date", Record())[0]
        span = pd.Period(re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", show(time)))
        return span.start_time, span.end_time
    return None


def locate(label: object, periods: pd.Index, name: str) -> int:
    """The position of the user's period label. A day, month or year will do if it holds one."""
    texts = [show(period) for period in periods]
    if show(label) in texts:
        return texts.index(show(label))
    parsed = label
    if isinstance(label, str | datetime.date | np.datetime64):
        parsed = as_times(pd.Index([label]), name, Record())[0]
    starts = calendar(periods)
    if starts is not None and (span := _span(label, periods)):
        found = np.flatnonzero((starts >= span[0]) & (starts <= span[1]))
    else:
        found = np.flatnonzero([period == parsed for period in periods])
    if len(found) != 1:
        raise InputError(
            f"{name} {show(parsed)} is not a period of the data, which run from {texts[0]} to "
            f"{texts[-1]}. Give one of the data's own labels."
        )
    return int(found[0])


def between(periods: pd.Index, start: Hashable, end: Hashable) -> Bools:
    """Which of the sorted periods lie from `start` to `end`. None sets no limit."""
    keep = np.ones(len(periods), bool)
    starts = calendar(periods)
    for side, name, limit in ((0, "start", start), (1, "end", end)):
        if limit is None:
            continue
        compare = np.less_equal if side else np.greater_equal
        number = as_times(pd.Index([limit]), name, Record())
        if starts is not None and (span := _span(limit, periods)):
            keep &= compare(starts, span[side])
        elif periods.dtype.kind in "iuf" and number.dtype.kind in "iuf":
            keep &= compare(periods, number[0])
        elif starts is None and periods.dtype.kind not in "iuf":
            keep &= compare(np.arange(len(periods)), locate(limit, periods, name))
        else:
            raise InputError(
                f"{name} = {limit} cannot be compared with periods such as {show(periods[0])}."
                " Spell it as the data do."
            )
    if not keep.any():
        raise InputError(
            f"No period lies between start and end. The data run from {show(periods[0])} to"
            f" {show(periods[-1])}."
        )
    return keep


def check_shared_clock(absent: Bools, periods: pd.Index, source: str) -> None:
    """Refuse dates on which the units take turns, as after a join across time zones."""
    if not isinstance(periods, pd.DatetimeIndex) or len(periods) < 6:
        return
    present = ~absent
    in_a_row = (present[1:] & present[:-1]).sum()
    if absent.any(axis=1).all() and in_a_row < 0.25 * present.sum():
        raise InputError(
            f"The units of {source} take turns in having values ({listing(periods, 3)}), so each"
            " period has several rows. Their dates differ in time zone, in the time of day, or in"
            " the day of the month. Give each source plain dates before you join them, as with"
            " tz_localize(None).normalize() or to_period('M') on its index."
        )


def gaps(periods: pd.Index) -> list[str]:
    """Where neighbouring periods are further apart than usual. Weekends and holidays pass."""
    starts = calendar(periods)
    if len(periods) < 3:
        return []
    if isinstance(periods, pd.PeriodIndex) and periods.freqstr != "D":
        steps = np.diff(periods.asi8)
        least = 0
    elif starts is not None:
        steps = np.diff(starts.to_numpy()) / np.timedelta64(1, "D")
        least = 10
    elif periods.dtype.kind in "iuf":
        steps = np.diff(periods.to_numpy(float))
        least = 0
    else:
        return []
    wide = np.flatnonzero(steps > max(1.6 * np.median(steps), least))
    return [f"{show(periods[i])} to {show(periods[i + 1])}" for i in wide]


def warn_of_gaps(periods: pd.Index) -> list[str]:
    """Warn of gaps, for a model that uses lags."""
    if not (found := gaps(periods)):
        return []
    return [
        warn(
            f"The model uses lags, but the periods have gaps: {listing(found, 3)}. Each row is "
            "treated as following the one before. Fill the gaps, or fit an unbroken stretch."
        )
    ]


def _comparable(periods: pd.Index) -> pd.Index:
    starts = calendar(periods)
    return periods if starts is None else starts


def check_sequel(fitted: pd.Index, new: pd.Index, lags: bool = True) -> list[str]:
    """Refuse new periods that do not come after the fitted ones. With `lags`, warn of gaps."""
    before = _comparable(fitted)
    after = _comparable(new)
    found = (
        f"The new periods start in {show(new[0])}, and the fitted sample ends in"
        f" {show(fitted[-1])}."
    )
    if before.inferred_type != after.inferred_type:
        return [warn(f"{found} Such labels cannot be compared, so they are taken to follow on.")]
    if after[0] in before or (after.dtype.kind != "O" and after[0] < before[-1]):
        raise InputError(f"{found} Pass only the periods after it.")
    return warn_of_gaps(before[-3:].append(after)) if lags else []
