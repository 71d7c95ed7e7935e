"""Weights that change over time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from jaxspat.errors import InputError
from jaxspat.weights.core import Weights


@dataclass(frozen=True)
class ByPeriod:
    """One weight matrix for each period."""

    periods: tuple[Hashable, ...]
    matrices: tuple[Weights, ...]

    def __repr__(self) -> str:
        return f"<Weights for {len(self.periods)} periods, {len(set(self.matrices))} distinct>"


def by_period(weights: Mapping[Hashable, object]) -> ByPeriod:
    """Give each period of a `SpatialPanel` its own weights.

    Parameters
    ----------
    weights : dict
        A matrix for every period of the data, by the period's label. Each is a `Weights`, or
        anything that `Weights` takes. Their values are kept as given.

    Returns
    -------
    ByPeriod
        To pass where the panel takes one matrix.
    """
    if not isinstance(weights, Mapping) or not weights:
        raise InputError("by_period takes a dict from periods to weights, as {2001: W1, 2002: W2}.")
    matrices = (w if isinstance(w, Weights) else Weights(w) for w in weights.values())
    return ByPeriod(tuple(weights), tuple(matrices))
