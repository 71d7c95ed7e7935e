"""Portfolios: those that a user gives, and those of least variance."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.labels import positions, with_suggestions
from jaxspat.numerics.arrays import Floats

Portfolio: TypeAlias = Mapping[str, float] | Sequence[float] | pd.Series | np.ndarray


def held_weights(portfolio: Portfolio, units: pd.Index) -> Floats:
    """The user's portfolio weights in the order of the units. Units left out weigh nothing."""
    if isinstance(portfolio, Mapping | pd.Series):
        given = pd.Series(portfolio)
        place = positions(list(given.index), list(units))
        if (place < 0).any():
            absent = with_suggestions(list(given.index[place < 0]), list(units))
            raise InputError(f"The portfolio holds {absent}, which the returns lack.")
        amounts = pd.to_numeric(given, errors="coerce").to_numpy(float)
        portfolio = np.bincount(place, amounts, len(units))
    held = np.asarray(portfolio)
    numeric = held.shape == (len(units),) and held.dtype.kind in "iuf"
    if not (numeric and np.isfinite(held).all() and held.any()):
        raise InputError(
            f"portfolio must be {len(units)} finite weights, not all zero, or a dict by unit."
        )
    return held.astype(float)


def least_variance(covariance: Floats, *, long_only: bool = False) -> Floats:
    """The weights, which sum to one, of least variance. They are NaN for a singular covariance."""
    ones = np.ones(len(covariance))
    try:
        if long_only:
            from scipy.optimize import nnls

            # |L'x - inv(L) 1|^2 is x'Hx - 2 sum(x) but for a constant, so x points the right way.
            root = np.linalg.cholesky(covariance / covariance.diagonal().mean())
            direction = nnls(root.T, np.linalg.solve(root, ones))[0]
        else:
            direction = np.linalg.solve(covariance, ones)
    except np.linalg.LinAlgError:
        return np.nan * ones
    return direction / direction.sum()
