"""Numbers that are no measurements: codes for missing values, and wild values."""

import re
from collections.abc import Callable

import numpy as np

from jaxspat.errors import InputError
from jaxspat.intake.record import Record
from jaxspat.numerics.arrays import Floats
from jaxspat.phrases import counted, listing

NINES = re.compile(r"(?:-9{2,}|9{3,})(?:\.9+)?")  # -99.99, -999, 9999
_WILD_COUNT = 5
_WILD_RATIO = 4  # to the next largest value
_WILD_SHARE = 0.25  # of the sum of squares


def _is_nines(value: float) -> bool:
    return abs(value) >= 99 and NINES.fullmatch(f"{value:.7g}") is not None


def _stands_apart(code: float, rest: Floats) -> bool:
    """Whether a value beyond all the rest is too far from them to be one of them."""
    if not rest.size or code < 0 <= rest.min():
        return True
    centre = np.median(rest)
    spread = np.abs(rest - centre).mean()
    gap = np.abs(rest - code).min()
    return bool(abs(code - centre) > 5 * spread and gap > 2 * spread)


def refuse_codes(values: Floats, place: str) -> None:
    """Refuse an extreme that is written in nines and stands apart from the other values."""
    for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
        if not _is_nines(extreme):
            continue
        rest = values[np.isfinite(values)]
        codes = [value for value in np.unique(rest[np.abs(rest) >= 99]) if _is_nines(value)]
        if _stands_apart(extreme, rest[~np.isin(rest, codes)]):
            times = counted(int((values == extreme).sum()), "time")
            raise InputError(
                f"{place} holds {extreme:.7g} ({times}), far from its other values, like a code for"
                f" a missing value. If it is one, read the file with na_values=[{extreme:.7g}], or"
                " replace it with NaN. If it is real, put the data in other units."
            )


def warn_of_wild(values: Floats, name: str, where: Callable[[int], str], record: Record) -> None:
    """Warn of a few values that dwarf all others. `where` names the place of one."""
    if len(values) < 20:
        return
    centred = values - values.mean()
    largest = max(centred.max(), -centred.min())
    if largest**2 * _WILD_COUNT < _WILD_SHARE * (centred @ centred):
        return
    sizes = np.abs(values - np.median(values))
    if np.median(sizes) == 0:  # a dummy, or a count that is mostly zero
        return
    top = np.argsort(-sizes)[: _WILD_COUNT + 1]
    gaps = np.flatnonzero(sizes[top[:-1]] > _WILD_RATIO * sizes[top[1:]])
    wild = top[: gaps.max(initial=-1) + 1]
    share = (sizes[wild] ** 2).sum() / (sizes @ sizes)
    if share > _WILD_SHARE:
        found = listing((f"{values[i]:.6g} for {where(i)}" for i in wild), 3)
        record.warn(
            f"In {name}, {found} would make up {share:.0%} of the sum of squares, and can decide"
            " the fit. Check for an error in the data, and compare a fit without it."
        )
