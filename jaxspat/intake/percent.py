"""Whether returns are fractions or percent. Their size cannot tell, but their origin can.

pandas keeps a frame's `attrs` through arithmetic, so a flag would outlive `100 * returns`. A few of
the values themselves are kept there instead, and compared with what the frame holds later.
"""

import math

import numpy as np
import pandas as pd

from jaxspat.phrases import show

_KEY = "fractions"
_MARKS = 64


def mark_fractions(returns: pd.DataFrame) -> None:
    """Record that these returns are fractions, by the largest one in each stretch of periods."""
    sizes = np.nan_to_num(np.abs(returns.to_numpy()))
    marks = []
    for rows in np.array_split(np.arange(len(sizes)), min(_MARKS, len(sizes))):
        row, column = divmod(int(sizes[rows].argmax()), sizes.shape[1])
        period = returns.index[rows[row]]
        marks.append((show(period), show(returns.columns[column]), float(sizes[rows[row], column])))
    returns.attrs = {**returns.attrs, _KEY: marks}


def percent_factor(returns: object, percent: bool | None = None) -> float | None:
    """100 for fractions, 1 for percent, and None if neither the user nor the marks say which."""
    if percent is not None:
        return 1.0 if percent else 100.0
    if not isinstance(returns, pd.DataFrame) or _KEY not in returns.attrs:
        return None
    rows = {show(period): i for i, period in enumerate(returns.index)}
    columns = {show(unit): j for j, unit in enumerate(returns.columns)}
    found = [
        (returns.iat[rows[period], columns[unit]], size)
        for period, unit, size in returns.attrs[_KEY]
        if period in rows and unit in columns and size > 0
    ]
    ratios = [abs(value) / size for value, size in found if isinstance(value, float)]
    ratio = pd.Series(ratios, dtype=float).median()
    for multiple in (1, 100):
        if math.isclose(ratio, multiple, rel_tol=0.05):  # which leaves room to subtract means
            return 100 / multiple
    return None
