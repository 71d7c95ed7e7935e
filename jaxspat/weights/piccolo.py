"""Neighbours by the likeness of their volatility dynamics (Piccolo 1990; Khoo et al. 2023)."""

from typing import Literal

import numpy as np

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.intake.returns import check_returns, log_squares
from jaxspat.weights.core import Weights
from jaxspat.weights.points import knn


def piccolo_knn(
    returns: object,
    k: int,
    order: int = 1,
    *,
    zeros: Literal["replace", "raise"] = "replace",
    missing: Literal["raise", "drop_units", "drop_periods"] = "raise",
    standardize: bool = True,
) -> Weights:
    """Link each unit to the k whose autoregressions of ln y² are most like its own.

    Parameters
    ----------
    returns : DataFrame or array
        Periods in rows, and units in columns.
    k : int
        The number of neighbours.
    order : int
        The number of lags, whose coefficients are compared.
    zeros, missing : str
        As for `SwitchingARCH`.
    standardize : bool
        Whether to divide each row by its sum.

    Returns
    -------
    Weights
    """
    check_count("order", order)
    checked = check_returns(returns, missing)
    z = log_squares(checked, zeros)[0]
    if len(z) < 2 * order + 2:
        raise InputError(f"order={order} needs at least {2 * order + 2} periods, not {len(z)}.")
    lags = np.stack([z[order - j : len(z) - j] for j in range(1, order + 1)], axis=-1)
    lags = lags - lags.mean(axis=0)
    gram = np.einsum("tip,tiq->ipq", lags, lags)
    slopes = np.einsum("ipq,iq->ip", np.linalg.pinv(gram), np.einsum("tip,ti->ip", lags, z[order:]))
    ids = checked.units if checked.labelled else None
    weights = knn(slopes, k, ids=ids, lonlat=False, standardize=standardize)
    weights.last_period = checked.periods[-1]
    return weights
