"""The spellings of dates, months and quarters."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.record import Record
from jaxspat.numerics.arrays import Ints

_CLOCK = r"(?:[ T]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)?)?"
_OFFSET = re.compile(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d:?\d\d)$")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_FULL_YEAR = r"(?P<year>(?:1\d|2[0-2])\d\d)"
_ANY_YEAR = r"(?P<year>(?:1\d|2[0-2])?\d\d)"
_SPANS = (  # the pattern, how pandas spells it, and the frequency
    (rf"{_ANY_YEAR}[-:/ ]?Q(?P<part>[1-4])", "{year}Q{part}", "Q"),
    (rf"Q(?P<part>[1-4])[-/ ]?{_FULL_YEAR}", "{year}Q{part}", "Q"),
    (rf"{_FULL_YEAR}(?:[-/]|[- ]?M)(?P<part>0?[1-9]|1[0-2])", "{year}-{part}", "M"),
    (rf"(?P<part>0?[1-9]|1[0-2])[-/]{_FULL_YEAR}", "{year}-{part}", "M"),
    (rf"(?P<part>{_MONTH})[- ]?{_ANY_YEAR}", "{part} {year}", "M"),
    (rf"{_FULL_YEAR}[- ]?(?P<part>{_MONTH})", "{part} {year}", "M"),
)
_YEAR_FIRST = rf"(?P<year>\d{{4}})[-/.]\d\d?[-/.]\d\d?{_CLOCK}"
_NAMED = (
    rf"(?:[a-z]+,? )?(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH}|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?)"
    rf"[-, /]*{_ANY_YEAR}{_CLOCK}"
)
_YEAR_LAST = rf"(\d\d?)([-/.])(\d\d?)\2{_ANY_YEAR}{_CLOCK}"


def matches(pattern: str, texts: Sequence[str]) -> list[re.Match[str]]:
    """A match for every text, or an empty list."""
    form = re.compile(pattern, re.IGNORECASE)
    found = []
    for text in texts:
        if not (match := form.fullmatch(text)):
            return []
        found.append(match)
    return found


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, a month or a quarter."""
    patterns = (_YEAR_FIRST, _YEAR_LAST, _NAMED, *(span[0] for span in _SPANS))
    return any(matches(pattern, [text]) for pattern in patterns)


def full_years(years: Ints, place: str, record: Record) -> Ints:
    """Two-digit years as the shortest run of years that ends by next year, with a warning."""
    short = years < 100
    if not short.any():
        return years
    seen = np.unique(years[short])
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    limit = datetime.date.today().year + 1
    end = limit - (limit - last) % 100
    years = np.where(short, end - (end - years) % 100, years)
    record.warn(
        f"{place} has two-digit years, read as {years.min()} to {years.max()}. If that is wrong,"
        " write the years in full."
    )
    return years


def _day_first(found: list[re.Match[str]], place: str, dayfirst: bool | None) -> bool:
    first = next((m[0] for m in found if int(m[1]) > 12), None)
    second = next((m[0] for m in found if int(m[3]) > 12), None)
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


def _years(found: list[re.Match[str]], place: str, record: Record) -> Ints:
    return full_years(np.array([int(match["year"]) for match in found]), place, record)


def parse_times(
    texts: Sequence[str], place: str, record: Record, dayfirst: bool | None = None
) -> pd.Index | None:
    """Dates, months or quarters, if all the texts are of one such kind. Otherwise None.

    A time with an offset from UTC is read as the local time that it shows.
    """
    for pattern, template, frequency in _SPANS:
        if found := matches(pattern, texts):
            years = _years(found, place, record)
            spelt = [template.format(year=y, part=m["part"]) for y, m in zip(years, found)]
            return pd.PeriodIndex(spelt, freq=frequency)
    if found := matches(_YEAR_LAST, texts):
        if any(int(m[1]) > 31 for m in found):
            raise InputError(f"{place} has dates such as {texts[0]}. Write them as YYYY-MM-DD.")
        dayfirst = _day_first(found, place, dayfirst)
        record.facts["Dates"] = "day first" if dayfirst else "month first"
    elif found := matches(_NAMED, texts) or matches(_YEAR_FIRST, texts):
        dayfirst = False
    else:
        return None
    spelt = [
        _OFFSET.sub(r"\1", f"{m[0][: m.start('year')]}{year}{m[0][m.end('year') :]}")
        for year, m in zip(_years(found, place, record), found)
    ]
    times = pd.to_datetime(spelt, format="mixed", dayfirst=dayfirst, errors="coerce")
    if times.hasnans:
        raise InputError(f"{place}: {texts[int(times.isna().argmax())]} is not a date. Correct it.")
    return times


def calendar(periods: pd.Index) -> pd.DatetimeIndex | None:
    """When each period starts, on the local clock. Numbers count if all are YYYYMM or YYYYMMDD."""
    if isinstance(periods, pd.PeriodIndex):
        return periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        return periods.tz_localize(None)
    if periods.dtype.kind not in "iuf" or periods.hasnans:
        return None
    numbers = periods.to_numpy(float)
    for form, scale in (("%Y%m", 100), ("%Y%m%d", 10_000)):
        if numbers.min() > 1700 * scale and numbers.max() < 2200 * scale and not any(numbers % 1):
            times = pd.to_datetime(numbers.astype(int).astype(str), format=form, errors="coerce")
            return None if times.hasnans else times
    return None
