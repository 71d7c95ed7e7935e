"""Guesses at the roles of a table's columns. They only fill in a draft, which the user checks."""

import re
from collections.abc import Hashable

import pandas as pd

from jaxspat.intake.labels import positions
from jaxspat.intake.wide import TIME_NAME, spells_dates
from jaxspat.weights.coordinates import named_axes


def label_columns(table: pd.DataFrame) -> list[str]:
    """The columns that could label units: text first, then whole numbers."""
    full = {name: v for name, v in table.items() if name != "geometry" and not v.hasnans}
    texts = [name for name, v in full.items() if v.dtype.kind == "O" and not spells_dates(v)]
    whole = [name for name, v in full.items() if v.dtype.kind in "iuf" and not (v % 1).any()]
    named = [name for name in whole if re.search(r"id$|fips|code|key", str(name), re.IGNORECASE)]
    return [str(name) for name in dict.fromkeys([*texts, *named, *whole])]


def likely_time(table: pd.DataFrame) -> str | None:
    """The column of periods: one of dates, or named as time, whose values vary and repeat."""
    repeating = {n: v for n, v in table.items() if n != "geometry" and 1 < v.nunique() < len(v)}
    found = [name for name, values in repeating.items() if spells_dates(values)]
    found += [name for name in repeating if TIME_NAME.fullmatch(str(name)) or name == "t"]
    found += [
        name
        for name, values in repeating.items()
        if values.dtype.kind in "iu" and values.between(1800, 2100).all()
    ]
    return str(found[0]) if found else None


def count_shared(values: pd.Series, labels: list[Hashable]) -> int:
    """How many of the column's values are among the labels."""
    return int((positions(values.unique(), labels) >= 0).sum())


def likely_unit(table: pd.DataFrame, time: str | None, labels: list[Hashable]) -> str | None:
    """The column that tells a period's rows apart, and has the most of the weights' labels."""
    others = [] if time is None else [time]

    def merit(name: str) -> tuple[bool, float, int]:
        distinct = not table.duplicated([name, *others]).any()
        count = table[name].nunique()
        return (
            distinct,
            count_shared(table[name], labels) / max(count, len(labels)),
            -count if distinct else count,
        )

    return max((name for name in label_columns(table) if name != time), key=merit, default=None)


def measures_of(table: pd.DataFrame, labels: list[str | None]) -> list[str]:
    """The numeric columns that vary, but for labels and coordinates. Fractions come first."""
    places = table.columns[named_axes(table.columns)]
    numbers = table.select_dtypes("number").drop(columns=[*labels, *places], errors="ignore")
    varying = [name for name, values in numbers.items() if values.nunique() > 1]
    return [str(name) for name in sorted(varying, key=lambda name: not (table[name] % 1).any())]
