"""Weights that were built from the returns which a backtest is to forecast."""

from collections.abc import Iterable

import pandas as pd

from jaxspat.weights.core import Weights


def sees_ahead(matrices: Iterable[Weights], periods: pd.Index, window: int) -> bool:
    """Whether any of the weights come from returns that go on past the first window."""
    for weights in matrices:
        last = weights.last_period
        if last is None or last in periods[:window]:
            continue
        try:
            if last in periods or last > periods[window - 1]:
                return True
        except TypeError:  # periods of another kind, which may be any time
            return True
    return False
