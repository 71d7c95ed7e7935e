import warnings

import numpy as np
import pytest
from support_switching import sample

import jaxspat as js


def notes(returns, weights, **options):
    with pytest.warns(js.InferenceWarning):
        return " ".join(js.SwitchingARCH(returns, weights, **options).fit(starts=2).notes)


def test_a_correct_model_passes(case):
    table = case.fit.diagnose()
    assert list(table.columns) == ["statistic", "pvalue", "remedy"]
    assert (table["pvalue"] > 0.001).all()
    assert ("common_shock" in table.index) != ("common_shock" in case.options)


def test_fits_of_a_correct_model_seldom_warn(plain):
    tables = []
    warned = 0
    for seed in range(1, 41):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", js.InferenceWarning)
            fit = js.SwitchingARCH(sample(plain.weights, 400, seed)[0], plain.weights).fit(starts=2)
        warned += bool(fit.notes)
        tables.append(fit.diagnose()["pvalue"] < 0.05)
    assert warned <= 2
    assert np.mean(tables, axis=0).max() <= 0.15


def test_each_fault_that_biases_names_its_remedy(plain):
    weights = plain.weights
    shocked = sample(weights, 400, sigma2_common=0.6)[0]
    assert "move together" in notes(shocked, weights)
    uneven = notes(plain.returns * np.linspace(1, 2, 12), weights)
    assert "unit_mu='shared'" in uneven
    assert "common_shock" not in uneven
    assert "errors='t'" in notes(sample(weights, 400, nu=5.0)[0], weights, errors="normal")


def test_market_days_pass_for_a_regime_that_does_not_persist(plain):
    returns = sample(plain.weights, 400, transition=np.eye(2))[0]
    days = np.random.default_rng(0).uniform(size=(400, 1)) < 0.15
    assert "does not persist" in notes(returns * np.where(days, 4, 1), plain.weights)


def test_long_memory_is_found(plain):
    slow = np.random.default_rng(0).normal(size=(8, 12)).repeat(50, axis=0)
    with pytest.warns(js.InferenceWarning, match="level of volatility"):
        fit = js.SwitchingARCH(plain.returns * np.exp(0.5 * slow), plain.weights).fit(starts=2)
    assert fit.diagnose().loc["serial_correlation", "pvalue"] < 1e-6


def test_complete_weights_cannot_be_told_from_a_common_shock(plain):
    everyone = js.weights.complete(plain.returns.columns)
    with pytest.warns(js.InferenceWarning, match="link all units alike"):
        js.SwitchingARCH(plain.returns, everyone, common_shock=True)
