import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense, neighbours

from jaxspat.inference import residuals as tests
from jaxspat.numerics.spectrum import noise_edge, top_eigenvalue

N, T = 40, 30
W = neighbours(N, island=True)
SPREAD = np.linalg.inv(np.eye(N) - 0.5 * dense(W))


def pvalues(errors, factors=0):
    """Of every test, after two-way effects and some factors have been taken out."""
    for _ in range(1 + 5 * np.isnan(errors).any()):
        errors = errors - np.nanmean(errors, axis=0)
        errors = errors - np.nanmean(errors, axis=1, keepdims=True)
    removed = {}
    if factors:
        left, values, right = np.linalg.svd(errors, full_matrices=False)
        removed = {"factors": left[:, :factors], "loadings": right[:factors].T}
        errors = errors - left[:, :factors] * values[:factors] @ right[:factors]
    found = tests.Residuals(errors, unit_effects=True, time_effects=True, **removed)
    checks = [
        tests.common_factors(found, W.to_sparse(), ""),
        tests.spatial_correlation(found, W.to_sparse(), ""),
        tests.serial_correlation(found, ""),
        tests.unequal_variances(found, ""),
        tests.changing_variance(found, ""),
        tests.outliers(found, ""),
        tests.instability(np.nan_to_num(errors[:, :2]), ""),
    ]
    return {check.name: check.pvalue for check in checks}


def normal(rng):
    return rng.normal(size=(T, N))


def heavy(rng):
    return rng.standard_t(3, size=(T, N))


def late_entry(rng):
    return np.where(np.arange(T)[:, None] < rng.integers(-T, T - 4, N), np.nan, normal(rng))


def factor(rng):
    return normal(rng) + np.outer(rng.normal(size=T), rng.normal(size=N))


def spatial(rng):
    return normal(rng) @ SPREAD.T


def serial(rng):
    errors = normal(rng)
    for t in range(1, T):
        errors[t] += 0.5 * errors[t - 1]
    return errors


def unequal(rng):
    return normal(rng) * np.geomspace(0.3, 3, N)


def changing(rng):
    return normal(rng) * np.repeat([1, 3], T // 2)[:, None]


def coded(rng):
    errors = normal(rng)
    errors[rng.choice(T, 3), rng.choice(N, 3)] = -99
    return errors


def rejections(draw, samples, factors=0):
    rng = np.random.default_rng(0)
    rows = [pvalues(draw(rng), factors) for _ in range(samples)]
    assert not np.isnan([list(row.values()) for row in rows]).any()
    return {name: np.mean([row[name] < 0.05 for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(
    ("draw", "factors"), [(normal, 0), (heavy, 0), (late_entry, 0), (factor, 1)]
)
def test_each_test_holds_its_level(draw, factors):
    assert max(rejections(draw, 150, factors).values()) <= 0.1


@pytest.mark.parametrize(
    ("draw", "cause", "innocent"),
    [
        (factor, "common_factors", ["outliers"]),
        (spatial, "spatial_correlation", ["common_factors", "serial_correlation"]),
        (serial, "serial_correlation", ["common_factors", "unequal_variances"]),
        (unequal, "unequal_variances", ["common_factors", "spatial_correlation", "outliers"]),
        (changing, "changing_variance", ["common_factors", "serial_correlation"]),
        (coded, "outliers", ["common_factors", "spatial_correlation"]),
    ],
)
def test_a_fault_shows_in_its_own_row(draw, cause, innocent):
    rates = rejections(draw, 40)
    assert rates[cause] >= 0.95
    assert max(rates[name] for name in innocent) <= 0.15


def test_a_shock_to_all_units_shows_when_little_is_left_of_it():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(100, N)) + 0.2 * rng.normal(size=(100, 1))
    check = tests.common_factors(tests.Residuals(errors), None, "")
    assert check.pvalue < 1e-6


def test_unit_effects_alone_give_no_serial_correlation_in_a_short_wide_panel():
    errors = np.random.default_rng(0).normal(size=(4, 20_000))
    found = tests.Residuals(errors - errors.mean(axis=0), unit_effects=True)
    assert abs(tests.serial_correlation(found, "").statistic) < 0.01
    assert tests.unequal_variances(found, "").pvalue > 0.01
    assert tests.common_factors(found, None, "").pvalue > 0.01


def test_cd_is_the_scaled_sum_of_correlations():
    errors = factor(np.random.default_rng(0)) + 1
    total = np.triu(np.corrcoef(errors.T), 1).sum()
    found = tests.cross_dependence(tests.Residuals(errors), "")
    assert_allclose(found.statistic, np.sqrt(2 * T / (N * (N - 1))) * total)
    assert np.isnan(tests.cross_dependence(tests.Residuals(errors, time_effects=True), "").pvalue)


def test_a_shift_in_one_score_is_found():
    scores = np.random.default_rng(0).normal(size=(100, 3))
    scores[50:, 1] += 1.5
    assert tests.instability(scores, "").pvalue < 0.001


@pytest.mark.parametrize("values", [np.zeros((T, N)), np.arange(N)[None] % 3 - 1.0])
def test_residuals_that_cannot_be_tested_get_no_p_value(values):
    found = tests.Residuals(values)
    checks = [
        tests.common_factors(found, W.to_sparse(), ""),
        tests.serial_correlation(found, ""),
        tests.unequal_variances(found, ""),
        tests.changing_variance(found, ""),
        tests.cross_dependence(found, ""),
        tests.instability(values, ""),
    ]
    assert np.isnan([check.pvalue for check in checks]).all()


def test_the_top_eigenvalue_and_its_law():
    values = np.random.default_rng(0).normal(size=(320, 400))
    assert_allclose(top_eigenvalue(values), np.linalg.norm(values, 2) ** 2, rtol=1e-3)
    roots = np.sqrt([319.5, 399.5])
    critical = roots.sum() ** 2 + 0.9793 * roots.sum() * (1 / roots).sum() ** (1 / 3)
    assert_allclose(noise_edge(critical, 320, 400)[1], 0.05, atol=0.001)
