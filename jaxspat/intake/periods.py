"""Period labels: reading them as time, ordering them, and finding gaps."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.errors import InputError, warn
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing, show

_CLOCK = r"(?:[ T]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CALENDAR = (  # pattern, ISO template, frequency
    (r"(\d{4})[-:/ ]?Q([1-4])", r"\1Q\2", "Q"),
    (r"Q([1-4])[-/ ]?(\d{4})", r"\2Q\1", "Q"),
    (r"(\d{4})(?:[-/]|[- ]?M)(0?[1-9]|1[0-2])", r"\1-\2", "M"),
    (r"(0?[1-9]|1[0-2])[-/](\d{4})", r"\2-\1", "M"),
    (rf"({_MONTH})[- ]?(\d{{4}})", r"\1 \2", "M"),
)
_YEAR_FIRST = rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?{_CLOCK}"
_NAMED = (
    rf"(?:[a-z]+,? )?(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH}|{_MONTH} \d\d?(?:st|nd|rd|th)?)"
    rf"[-, /]*(\d{{4}}|\d\d){_CLOCK}"
)
_YEAR_LAST = rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_CLOCK}"


def _matches(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """A match for every text, or an empty list."""
    form, found = re.compile(pattern, re.IGNORECASE), []
    for text in texts:
        if not (match := form.fullmatch(text)):
            return []
        found.append(match)
    return found


def _day_first(found: list[re.Match[str]], place: str, dayfirst: bool | None) -> bool:
    first, second = (next((m[0] for m in found if int(m[i]) > 12), None) for i in (1, 3))
    if first and second:
        raise InputError(
            f"{place} mixes day-first ({first}) and month-first ({second}) dates. Use YYYY-MM-DD."
        )
    if dayfirst is not None and (wrong := second if dayfirst else first):
        raise InputError(f"{place}: {wrong} does not fit dayfirst={dayfirst}. Remove the option.")
    if dayfirst is None and not (first or second or found[0][2] == "."):
        unclear = next((m[0] for m in found if int(m[1]) != int(m[3])), None)
        if unclear:
            raise InputError(
                f"{place}: day and month cannot be told apart in {unclear}. Read the file with "
                "dayfirst=True or dayfirst=False, or write the dates as YYYY-MM-DD."
            )
    return not second if dayfirst is None else dayfirst


def parse_times(texts: list[str], place: str, dayfirst: bool | None = None) -> pd.Index | None:
    """Dates, months or quarters, if all the texts are of one such kind. Otherwise None."""
    for pattern, template, frequency in _CALENDAR:
        if found := _matches(pattern, texts):
            if not all(1000 < int(re.findall(r"\d{4}", m[0])[0]) < 2300 for m in found):
                return None
            return pd.PeriodIndex([m.expand(template) for m in found], freq=frequency)
    if found := _matches(_YEAR_LAST, texts):
        dayfirst = _day_first(found, place, dayfirst)
    elif not (found := _matches(_NAMED, texts)) and not _matches(_YEAR_FIRST, texts):
        return None
    local = [re.sub(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d:?\d\d)$", r"\1", t) for t in texts]
    times = pd.to_datetime(
        local, format="mixed", dayfirst=bool(found and dayfirst), errors="coerce"
    )
    if times.hasnans:
        raise InputError(f"{place}: {texts[np.argmax(times.isna())]} is not a date. Correct it.")
    if any(len(m.groups()[-1]) == 2 for m in found):
        times = times.where(times <= pd.Timestamp.now(), times - pd.DateOffset(years=100))
        warn(
            f"{place} has two-digit years, read as {show(times.min())} to {show(times.max())}. "
            "If that is wrong, write the years in full."
        )
    return times


def as_times(labels: pd.Index, place: str) -> pd.Index:
    """The labels as dates, periods or numbers where they spell those, and otherwise unchanged."""
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return labels
        labels = pd.Index(list(labels), name=labels.name)
    if labels.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(labels)
    if labels.inferred_type != "string":
        return labels
    texts = [label.strip() for label in labels]
    if _matches(r"-?\d+(\.\d+)?", texts):
        return pd.Index(pd.to_numeric(texts), name=labels.name)
    times = parse_times(texts, place)
    return labels if times is None else times.rename(labels.name)


def time_order(labels: pd.Index, place: str) -> Array:
    """The positions that sort distinct labels from `as_times` in time."""
    if labels.inferred_type in ("string", "mixed", "mixed-integer"):
        texts = [str(label) for label in labels]
        found = _matches(r"(\D*)(\d+)(\D*)", texts) or _matches(r"()(\d{4})([-/])\d{2,4}", texts)
        if len({(m[1], m[3]) for m in found}) == 1:  # t1 ... t10, or 1999/00
            return np.argsort([int(m[2]) for m in found])
        if len(texts) > 1:
            odd = sorted(texts, key=lambda text: text[:1].isdigit())
            raise InputError(
                f"{place} cannot be ordered in time: {listing(odd, 4)}. Use numbers, dates or "
                "quarters such as 2001Q1, in one spelling, or an ordered pandas Categorical."
            )
    return labels.argsort()


def locate(label: Any, periods: pd.Index, name: str) -> int:
    """The position of the user's period label."""
    text = show(label)
    if isinstance(label, str | datetime.date | np.datetime64):
        parsed = as_times(pd.Index([label]), name)[0]
        text = text if text in map(show, periods) else show(parsed)
    for position, period in enumerate(periods):
        if show(period) == text or (not isinstance(period, str) and period == label):
            return position
    raise InputError(
        f"{name} {text} is not a period of the data, which run from {show(periods[0])} to "
        f"{show(periods[-1])}. Give one of the data's own labels."
    )


def warn_of_gaps(periods: pd.Index) -> list[str]:
    """Warn where neighbouring rows are further apart than usual. Weekends and holidays pass."""
    if periods.inferred_type == "integer" and periods.min() > 15000101 and periods.max() < 23000101:
        periods = pd.to_datetime(periods.astype(str), format="%Y%m%d", errors="coerce")
    if isinstance(periods, pd.DatetimeIndex):
        steps = np.asarray((periods[1:] - periods[:-1]) / pd.Timedelta(days=1))
        wide = steps > max(1.6 * np.median(steps), 10)
    elif isinstance(periods, pd.PeriodIndex) or periods.inferred_type in ("integer", "floating"):
        steps = np.diff(periods.asi8 if isinstance(periods, pd.PeriodIndex) else periods)
        wide = steps > 1.6 * np.median(steps)
    else:
        return []
    gaps = [f"{show(periods[i])} to {show(periods[i + 1])}" for i in np.flatnonzero(wide)]
    if not gaps:
        return []
    return [
        warn(
            f"The model uses lags, but the periods have gaps: {listing(gaps, 3)}. Each row is "
            "treated as following the one before. Fill the gaps, or fit an unbroken stretch."
        )
    ]


def _clock(periods: pd.Index) -> pd.Index:
    periods = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
    return periods.tz_localize(None) if isinstance(periods, pd.DatetimeIndex) else periods


def check_sequel(fitted: pd.Index, new: pd.Index) -> list[str]:
    """Refuse new periods that do not come after the fitted ones, and warn of gaps."""
    before, after = _clock(fitted), _clock(new)
    found = (
        f"The new returns start in {show(new[0])}, and the fitted sample ends in"
        f" {show(fitted[-1])}."
    )
    if before.inferred_type != after.inferred_type:
        return [warn(f"{found} Such labels cannot be compared, so they are taken to follow on.")]
    if after[0] in before or (after.dtype.kind != "O" and after[0] < before[-1]):
        raise InputError(f"{found} Pass only the periods after it.")
    return warn_of_gaps(before[-3:].append(after))
