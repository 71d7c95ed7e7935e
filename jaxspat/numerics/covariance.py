"""Long-run and sandwich covariance estimators."""

import math
from typing import TypeVar, cast

import numpy as np

from jaxspat.numerics.arrays import Array, Floats, Scalar

_Terms = TypeVar("_Terms", bound=Array)


def newey_west_bandwidth(periods: int) -> float:
    """The rule of thumb of Newey and West (1994), as a Bartlett bandwidth."""
    return math.floor(4 * (periods / 100) ** (2 / 9)) + 1.0


def long_run(terms: _Terms, bandwidth: Scalar, lags: int | None = None) -> _Terms:
    """The sum over t and s of w(|t - s|) x_t x_s', for uncentred terms [T, p].

    The weights are Bartlett's, 1 - lag / bandwidth. A traced bandwidth needs `lags`, a bound.
    It works on NumPy arrays without compiling anything.
    """
    total = terms.T @ terms
    lags = math.ceil(float(bandwidth)) if lags is None else lags
    for lag in range(1, min(lags, terms.shape[0])):
        product = terms[lag:].T @ terms[:-lag]
        total = total + (lag < bandwidth) * (1 - lag / bandwidth) * (product + product.T)
    return cast(_Terms, total)


def sandwich(information: Floats, meat: Floats | None = None, held: Floats | None = None) -> Floats:
    """The inverse information, around `meat` if given. All NaN if it is not positive definite.

    The rows of `held` are linear combinations of the parameters that do not vary.
    """
    size = len(information)
    failed = np.full((size, size), np.nan)
    if not np.isfinite(information).all():
        return failed
    diagonal = np.abs(np.diag(information))
    basis = np.diag(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)))
    if held is not None and len(held):
        rows = held @ basis
        _, singular, vectors = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        basis = basis @ vectors[(singular > 1e-10).sum() :].T
    values, vectors = np.linalg.eigh(basis.T @ information @ basis)
    if values.min(initial=1.0) < 1e-14:
        return failed
    root = basis @ vectors / np.sqrt(values)
    bread = root @ root.T
    return bread if meat is None else bread @ meat @ bread


def cross_section_meat(information: Floats, errors: Floats, mean: Floats, spread: Floats) -> Floats:
    """The variance of the score where units are dependent, so that no terms are independent.

    It keeps the Gaussian model's covariances between units, and replaces each unit's own variance
    by its observed square. `errors` [n] are standardised. `mean` and `spread` [n, p] are the
    derivatives of the standardised mean and of the log variance.
    """
    scores = errors[:, None] * mean + (errors**2 - 1)[:, None] * spread / 2
    scores = scores - scores.mean(axis=0)
    return information + scores.T @ scores - mean.T @ mean - spread.T @ spread / 2
