"""Neighbours by the likeness of their volatility dynamics (Piccolo 1990; Khoo et al. 2023)."""

from typing import Any

import numpy as np

from jaxspat.checks import check_count
from jaxspat.errors import InputError
from jaxspat.intake.returns import check_returns, log_squares
from jaxspat.weights.core import Weights
from jaxspat.weights.points import knn


def piccolo_knn(
    returns: Any,
    k: int,
    order: int = 1,
    *,
    zeros: str = "replace",
    missing: str = "raise",
    standardize: bool = True,
) -> Weights:
    """Link each unit to the k whose AR(order) coefficients of ln y^2 are nearest to its own."""
    check_count("order", order)
    checked = check_returns(returns, missing)
    z = log_squares(checked, zeros)[0]
    if len(z) < 2 * order + 2:
        raise InputError(f"order={order} needs at least {2 * order + 2} periods, not {len(z)}.")
    lags = np.stack([z[order - j : len(z) - j] for j in range(1, order + 1)], axis=-1)
    lags = lags - lags.mean(axis=0)
    gram = np.einsum("tip,tiq->ipq", lags, lags)
    slopes = np.einsum("ipq,iq->ip", np.linalg.pinv(gram), np.einsum("tip,ti->ip", lags, z[order:]))
    return knn(slopes, k, ids=checked.units if checked.labelled else None, standardize=standardize)
