"""The order of periods, and finding one by the user's label."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jaxspat as js
from jaxspat.intake.periods import between, gaps, locate


def order(labels):
    """The labels' positions, as they come out of a table whose rows run backwards."""
    long = pd.DataFrame({"t": labels, "u": "a", "v": range(len(labels))}).iloc[::-1]
    wide = js.to_wide(long, unit="u", time="t", value="v")
    assert list(js.to_long(wide, unit="u", time="t", value="v")["v"]) == list(wide["a"])
    return list(wide["a"])


def alphabetical(*labels):
    return pd.Categorical(labels, ordered=True)


@pytest.mark.parametrize(
    "labels",
    [
        ["2000Q4", "2001Q1", "2001Q2"],
        ["t9", "t10", "t11"],
        ["Nov 2000", "Dec 2000", "Jan 2001"],
        ["Nov-1-2000", "Dec-1-2000", "Jan-1-2001"],
        ["9", "10", "11"],
        ["2000-W9", "2000-W10", "2001-W1"],
        ["1998/99", "1999/00", "2000/01"],
        ["1999 [YR1999]", "2000 [YR2000]", "2001 [YR2001]"],
        alphabetical("2001m9", "2001m10", "2001m11"),
        alphabetical("t9", "t10", "t11"),
        pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
    ],
)
def test_periods_sort_as_time(labels):
    assert order(labels) == [0, 1, 2]


@pytest.mark.parametrize("form", ["FY{:02}", "Dec-{:02}", "{:02}Q1", "31/12/{:02}"])
def test_two_digit_years_cross_2000(form):
    with pytest.warns(js.DataWarning, match="read as 1997 to 2002"):
        assert order([form.format(year % 100) for year in range(1997, 2003)]) == list(range(6))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([98, 99, 0, 1], "two-digit years"),
        ([981231, 991231, 1231, 11231], "two-digit years"),
        ([11302000, 12312000, 1312001], "end with the year"),
        (["spring", "autumn"], "cannot be ordered"),
    ],
)
def test_an_unclear_order_is_refused(labels, message):
    with pytest.raises(js.InputError, match=message):
        order(labels)


def test_counters_with_holes_are_in_order():
    labels = [t for t in range(100) if t not in (40, 41, 42)]
    assert order(labels) == list(range(97))


def test_categories_in_alphabetical_order_are_doubted():
    with pytest.warns(js.DataWarning, match="that of the alphabet: Apr, Feb, Mar"):
        order(alphabetical("Feb", "Mar", "Apr"))


MONTHS = pd.date_range("2019-11-01", periods=5, freq="MS")
SPELLINGS = [
    MONTHS,
    MONTHS.tz_localize("Asia/Tokyo"),
    MONTHS.to_period("M"),
    MONTHS.strftime("%Y%m").astype(int),
    MONTHS.strftime("%Y%m%d").astype(int),
]


@pytest.mark.parametrize("periods", SPELLINGS)
def test_any_spelling_of_a_date_finds_its_period(periods):
    for label in (
        "2020-01-01",
        "2020-01",
        "Jan 2020",
        202001,
        datetime.date(2020, 1, 1),
        periods[2],
    ):
        assert locate(label, periods, "The break") == 2
    with pytest.raises(js.InputError, match="not a period of the data"):
        locate(2020, periods, "The break")
    assert np.flatnonzero(between(periods, 2020, "2020-02")).tolist() == [2, 3]
    assert not gaps(periods)
    assert len(gaps(periods.delete(2))) == 1


def test_a_time_in_another_zone_is_converted():
    hours = pd.date_range("2020-01-01", periods=12, freq="h", tz="Europe/Berlin")
    assert locate("2020-01-01T03:00:00Z", hours, "The break") == 4
