"""Checks of a spatial ARCH fit's standardised residuals, and warnings where they bias the fit."""

import math

import numpy as np
from scipy import sparse, special

from jaxspat.inference import residuals as tests
from jaxspat.inference.residuals import Residuals
from jaxspat.numerics.arrays import Floats, Params
from jaxspat.numerics.banded import is_triangular
from jaxspat.results.diagnosis import Check
from jaxspat.results.formats import p_phrase
from jaxspat.sparch.setup import Setup

_LEVEL = 0.004  # of each check that can warn, so that together they seldom do without cause
_BIASING = {  # the least statistic that matters, and what the check has then found
    "spatial_correlation": (0.02, "Neighbours' residuals are correlated"),
    "serial_correlation": (0.1, "The residuals are correlated in time"),
    "common_factors": (1.1, "Shocks reach many units at once"),
    "variance_by_regressor": (0.02, "The variance moves with the regressors"),
    "unequal_variances": (1.5, "Some units always vary more than others"),
    "changing_variance": (1.5, "The variance of all units changes over time"),
    "outliers": (6.0, "A few residuals stand far apart from the rest"),
    "heavy_tails": (4.0, "The innovations have heavier tails than a normal law"),
}


def _sizes(e: Floats) -> Floats:
    """Absolute values less their mean, cut off so that no single one passes for a pattern."""
    sizes = np.minimum(np.abs(e), 4 * np.abs(e).mean())
    return sizes - sizes.mean()


def geary_ratio(e: Floats) -> float:
    """Geary's (1935) mean size over the root mean square. Heavy tails lower it."""
    return float(np.abs(e).mean() / math.sqrt(np.mean(e**2)))


def _heavy_tails(e: Floats, null_ratios: Floats | None, remedy: str) -> Check:
    """The kurtosis, with the one-sided p-value of Geary's ratio, which is nearer normal."""
    ratio = geary_ratio(e)
    if null_ratios is None:
        expected = math.sqrt(2 / math.pi) * (1 + 0.25 / e.size)
        pvalue = special.ndtr((ratio - expected) * math.sqrt(e.size / (1 - 3 / math.pi)))
    else:  # the draws are skewed, so a normal law serves only beyond the lowest of them
        beyond = special.ndtr((ratio - null_ratios.mean()) / null_ratios.std(ddof=1))
        pvalue = max(beyond, np.mean(null_ratios <= ratio))
    return Check("heavy_tails", float(np.mean(e**4) / np.mean(e**2) ** 2), float(pvalue), remedy)


def _by_regressor(sizes: Floats, x: Floats, remedy: str) -> Check:
    """The share of the sizes' variance that the regressors explain, by Glejser's (1969) F-test."""
    columns = x.reshape(sizes.size, -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(columns, sizes.ravel())
    if not rank or not sizes.any():
        return Check("variance_by_regressor", math.nan, math.nan, remedy)
    share = float(((columns @ slopes) ** 2).sum() / (sizes**2).sum())
    pvalue = special.betaincc(rank / 2, (sizes.size - rank - 1) / 2, share)
    return Check("variance_by_regressor", share, float(pvalue), remedy)


def _mean_weights(setup: Setup, near: sparse.csr_array) -> sparse.csr_array:
    """The variance's weights and those of any lags, on one scale."""
    lags = [w.to_sparse() for w in setup.lag.matrices] if setup.lag else []
    return sum((matrix * near.sum() / matrix.sum() for matrix in lags), near)


def checks(
    setup: Setup, params: Params, e: Floats, null_ratios: Floats | None = None
) -> list[Check]:
    """The tests of standardised residuals [T, n]. In one cross-section, some have no p-value.

    `null_ratios` are draws of `geary_ratio` under the model, where e would not be normal even then.
    """
    levels = Residuals(e)
    sizes = Residuals(_sizes(e))
    near = setup.variance_weights(params).to_sparse()
    wide = _mean_weights(setup, near)
    lag = "Add lag=W to the mean."
    if setup.lag is not None:
        lag = "Give lag= further matrices, such as W.higher_order(2), or add regressors."
    memory = (
        "Raise time_lags." if setup.variance == "linear" else "Use variance='linear' and time_lags."
    )
    more_arch = "Add a matrix of further neighbours, or try the other variance=."
    transform = "Transform the outcome, such as by its log, and test rho with arch_test()."
    return [
        tests.spatial_correlation(levels, wide, lag),
        tests.serial_correlation(levels, "Add the outcome of the period before to the formula."),
        tests.common_factors(
            levels, wide, "Add the period to the formula as C(...), or the common shock itself."
        ),
        tests.spatial_correlation(sizes, near, more_arch)._replace(name="remaining_spatial_arch"),
        tests.serial_correlation(sizes, memory)._replace(name="remaining_serial_arch"),
        _by_regressor(
            sizes.values,
            setup.design.x[setup.time_lags :],
            "Model the outcome in logs, or as a rate.",
        ),
        tests.unequal_variances(levels, "Divide each unit's outcome by its own scale."),
        tests.changing_variance(levels, "Fit calm and volatile periods apart."),
        tests.outliers(levels, "Check the rows with the largest std_residuals."),
        _heavy_tails(e, null_ratios, transform),
    ]


def _rests_on_normality(setup: Setup, params: Params) -> bool:
    """Whether a unit's own shock comes back to its h. Then only normal tails leave rho unbiased."""
    if np.sum(np.abs(params.get("rho", 0.0)) * setup.stats.reach) < 0.01:
        return False
    return not is_triangular(setup.variance_weights({}).to_sparse())


def doubts(setup: Setup, params: Params, found: list[Check]) -> list[str]:
    """What to warn of: failed checks that bias the estimates, which no standard error mends."""
    messages = []
    for check in found:
        least, finding = _BIASING.get(check.name, (math.inf, ""))
        if not (check.pvalue < _LEVEL and abs(check.statistic) > least):
            continue
        if check.name == "heavy_tails" and not _rests_on_normality(setup, params):
            continue
        messages.append(
            f"{finding} ({p_phrase(check.pvalue)}), which can pass for ARCH and bias its"
            f" estimates. {check.remedy}"
        )
    return messages
