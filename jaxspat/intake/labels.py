"""Matching the labels of units between two sources."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Ints
from jaxspat.phrases import listing, nearest, show


class Coded(str):
    """A value label from Stata. It also matches the number that it stands for."""

    code: float


def key(label: Hashable) -> str:
    """A label as comparable text: 7, 7.0 and " 7" are one unit."""
    if type(label) is int:
        return str(label)
    if type(label) is str and label.isascii():
        return label.strip()
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", show(label).replace("\xa0", " ").strip())


def own_labels(index: pd.Index) -> list[Hashable] | None:
    """The index's labels, or None if it only counts the rows."""
    counts = isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0
    return None if counts and index.step == 1 else list(index)


def check_distinct(labels: Iterable[Hashable], owner: str) -> None:
    """Refuse labels that occur twice."""
    twice = [label for label, count in Counter(map(key, labels)).items() if count > 1]
    if twice:
        raise InputError(f"{owner} repeat: {listing(twice)}. Give each its own label.")


def first_number(labels: Sequence[Hashable]) -> int | None:
    """0 or 1 if the labels count up from there, as row numbers do. Otherwise None."""
    start = {"0": 0, "1": 1}.get(key(labels[0]))
    if start is None or any(key(label) != str(i) for i, label in enumerate(labels, start)):
        return None
    return start


def _without_zeros(label: Hashable) -> str:
    return re.sub(r"^0+(?=\d+$)", "", key(label))


def _by_code(label: Hashable) -> str:
    return _without_zeros(label.code if isinstance(label, Coded) else label)


def positions(wanted: Iterable[Hashable], have: Iterable[Hashable]) -> Ints:
    """Where each wanted label stands among those we have, or -1.

    1001 matches "01001" unless dropping the zeros would merge two labels on either side.
    """
    sides = [s.tolist() if isinstance(s, pd.Index | pd.Series) else list(s) for s in (wanted, have)]
    best = np.full(len(sides[0]), -1)
    counts = None
    for spelling in (key, _without_zeros, _by_code):
        texts = [[spelling(label) for label in side] for side in sides]
        distinct = [len(set(side)) for side in texts]
        counts = counts or distinct
        place = {text: i for i, text in enumerate(texts[1])}
        found = np.array([place.get(text, -1) for text in texts[0]], dtype=int)
        if distinct == counts and (found >= 0).sum() > (best >= 0).sum():
            best = found
        if (best >= 0).all():
            break
    return best


def with_suggestions(absent: Sequence[Hashable], spare: Sequence[Hashable]) -> str:
    """The unmatched labels, each with the spare label that it resembles."""
    close = [nearest(label, spare[:5000]) for label in absent[:6]]
    shown = [f"{show(a)} (is it {c}?)" if c else a for a, c in zip(absent, close)]
    return listing([*shown, *absent[6:]])
