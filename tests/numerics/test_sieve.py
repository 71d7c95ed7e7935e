"""The test for a shift in the mean, and the date sets, on series whose truth is known."""

import numpy as np
import pytest

from jaxspat.inference.breaks import candidates, mean_shift
from jaxspat.numerics import changepoint
from jaxspat.numerics.sieve import fit_sieve, sieve_test, wald_paths


def autoregression(seed, shape, phi):
    values = np.random.default_rng(seed).normal(size=(shape[0] + 50, *shape[1:]))
    for t in range(2, len(values)):
        values[t] += phi[0] * values[t - 1] + phi[1] * values[t - 2]
    return values[50:]


def test_the_wald_path_equals_a_regression_at_each_date():
    series = autoregression(0, (40,), (0.6, 0))
    dates = np.arange(1, 40)
    expected = []
    for date in dates:
        columns = np.column_stack([np.ones(40), np.arange(40) >= date])
        beta = np.linalg.lstsq(columns, series)[0]
        u = series - columns @ beta
        phi = max(u[1:] @ u[:-1] / (u @ u), 0)
        variance = u @ u / 38 * (1 + phi) / (1 - phi) * np.linalg.inv(columns.T @ columns)[1, 1]
        expected.append(beta[1] ** 2 / variance)
    np.testing.assert_allclose(wald_paths(series[:, None], dates)[:, 0], expected)


def test_the_sieve_finds_the_autoregression_and_draws_from_it():
    sieve = fit_sieve(autoregression(1, (4000,), (0.5, 0.3)))
    np.testing.assert_allclose(sieve.coefficients, [0.5, 0.3], atol=0.04)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4000, 1))
    x = sieve.draw(signs)[:, 0]
    innovations = x[2:] - sieve.coefficients[0] * x[1:-1] - sieve.coefficients[1] * x[:-2]
    np.testing.assert_allclose(innovations, (signs[:, 0] * sieve.residuals)[2:], atol=1e-10)


@pytest.mark.parametrize(("phi", "growth", "width"), [(0, 1, 1), (0.7, 1, 1), (0.3, 4, 2)])
def test_the_bootstrap_keeps_its_level(phi, growth, width, monkeypatch):
    monkeypatch.setattr("jaxspat.inference.breaks.DRAWS", 99)
    samples = autoregression(2, (60, 400, width), (phi, 0)).cumsum(axis=2)
    samples[48:] *= growth
    dates = candidates(60, 0.15)
    pvalues = [mean_shift(samples[:, i], dates, i).pvalue for i in range(400)]
    assert 0.05 <= np.mean(np.array(pvalues) <= 0.1) <= 0.14


def test_a_shift_in_one_of_several_series_is_found_in_any_order_and_units():
    series = autoregression(3, (200, 3), (0.2, 0)).cumsum(axis=1)
    series[120:, 1] += 2
    dates = candidates(200, 0.15)
    path, maxima = sieve_test(series, dates, 199, 0)
    assert path.max() > maxima.max()
    assert abs(dates[path.argmax()] - 120) <= 3
    again = sieve_test(series[:, ::-1] * [1e-6, 1, 1e4], dates, 199, 0)
    np.testing.assert_allclose(again[0], path)
    np.testing.assert_allclose(again[1], maxima)


def test_a_taper_weighs_the_path_and_the_draws_alike():
    series = autoregression(5, (100, 1), (0.2, 0))
    plain, tapered = (sieve_test(series, np.array([20]), 50, 0, taper=t) for t in (False, True))
    np.testing.assert_allclose(np.hstack(tapered), 0.8 * np.hstack(plain))


@pytest.mark.parametrize(("phi", "growth"), [(0, 1), (0.4, 2)])
def test_the_date_set_covers_and_is_short(phi, growth):
    samples = autoregression(4, (150, 400, 1), (phi, 0))
    samples[60:] = growth * (samples[60:] + 1.5)
    sets = []
    for series in samples.swapaxes(0, 1):
        date = 1 + wald_paths(series, np.arange(1, 150)).argmax()
        sets.append(changepoint.date_distance(series, date) <= changepoint.date_threshold(0.95))
    assert np.mean(sets, axis=0)[59] >= 0.93
    assert np.sum(sets, axis=1).mean() < 25
