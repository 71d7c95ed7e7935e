"""Matching the labels of units between two sources."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing, nearest, show


def key(label: Any) -> str:
    """A label as comparable text: 7, 7.0 and " 7" are one unit."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", show(label).strip())


def own_labels(index: pd.Index) -> list[Any] | None:
    """The index's labels, or None if it only counts the rows."""
    counts = isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0
    return None if counts and index.step == 1 else list(index)


def check_distinct(labels: Iterable[Any], owner: str) -> None:
    """Refuse labels that occur twice."""
    twice = [label for label, count in Counter(map(key, labels)).items() if count > 1]
    if twice:
        raise InputError(f"{owner} repeat: {listing(twice)}. Give each its own label.")


def positions(wanted: Sequence[Any], have: Sequence[Any]) -> Array:
    """Where each wanted label stands among those we have, or -1.

    1001 matches "01001" unless dropping the zeros would merge two labels on either side.
    """
    sides = [[key(label) for label in side] for side in (wanted, have)]
    if not set(sides[0]) <= set(sides[1]):
        bare = [[re.sub(r"^0+(?=\d+$)", "", text) for text in side] for side in sides]
        if all(len(set(b)) == len(set(s)) for b, s in zip(bare, sides)):
            sides = bare
    place = {text: i for i, text in enumerate(sides[1])}
    return np.array([place.get(text, -1) for text in sides[0]], dtype=int)


def with_suggestions(absent: Sequence[Any], spare: Sequence[Any]) -> str:
    """The unmatched labels, each with the spare label that it resembles."""
    close = [nearest(label, spare[:5000]) for label in absent[:6]]
    shown = [f"{show(a)} (is it {c}?)" if c else a for a, c in zip(absent, close)]
    return listing([*shown, *absent[6:]])
