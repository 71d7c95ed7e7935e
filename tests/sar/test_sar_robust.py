"""The scaled fit, the checks, and the tests of rho alone, on returns that break the model."""

import warnings

import jax
import numpy as np
import pytest
import support_returns
from numpy.testing import assert_allclose
from scipy import stats
from support_returns import SECTOR, WEIGHTS, model

import jaxspat as js
from jaxspat.inference import breaks
from jaxspat.sar import stability

ONE_SECTOR = np.where(SECTOR == 0, 3.0, 1.0)


@pytest.mark.parametrize("fall", [8, 30])
def test_crisis_days_do_not_decide_a_scaled_fit(fall):
    calm = model(0).fit().estimates["rho"]
    shaken = model(0, crisis=fall)
    with pytest.warns(js.InferenceWarning) as caught:
        plain = shaken.fit()
    assert any("A few periods decide" in str(warning.message) for warning in caught)
    assert abs(plain.estimates["rho"][0] - calm[0]) > 0.1
    assert_allclose(shaken.fit(scale=True).estimates["rho"], calm, atol=0.015)


def test_a_scaled_fit_has_a_likelihood_and_draws_of_its_own():
    changing = model(0, 300, volatility=3)
    y = support_returns.returns(0, 300, volatility=3).to_numpy()
    with jax.enable_x64(True):
        params = js.MultiSAR(y, WEIGHTS).fit(scale=True).estimates
        under_jit = jax.jit(changing.loglik)(params)  # which is the first to need the scaling
    fit = changing.fit(scale=True)
    variance = changing.setup.scaling.variance
    law = stats.multivariate_normal(cov=fit.implied_covariance())
    density = law.logpdf(y / np.sqrt(variance)[:, None]) - 10 * np.log(variance)
    assert_allclose([fit.loglik, under_jit], density.sum())
    drawn = fit.simulate().to_numpy()
    assert_allclose(drawn[200:].std() / drawn[:150].std(), 3, rtol=0.15)


def test_a_correct_model_passes_its_checks():
    table = model(0).fit().diagnose()
    assert len(table) == 7
    assert table["pvalue"].min() > 0.01


@pytest.mark.parametrize(
    ("design", "check", "warning"),
    [
        ({"factor": 1.0}, "common_factors", "share shocks"),
        ({"rho": (0.4, 0.35)}, "instability", "seems to change"),
        ({"serial": 0.2}, "serial_correlation", None),
        ({"volatility": 2}, "changing_variance", None),
    ],
)
def test_a_fault_fails_its_check_and_warns_if_it_biases_rho(design, check, warning):
    if warning is None:
        fit = model(0, **design).fit()
    else:
        with pytest.warns(js.InferenceWarning, match=warning):
            fit = model(0, **design).fit()
    assert fit.diagnose().loc[check, "pvalue"] < 1e-3


def test_a_mean_that_would_pass_for_dependence_draws_a_warning():
    with pytest.warns(js.InferenceWarning, match="mean of zero"):
        model(0, mean=0.25, mean_at=0)
    shifted = support_returns.returns(0, mean=0.5)
    with pytest.warns(js.InferenceWarning, match="mean return changes"):
        js.MultiSAR(shifted - shifted.mean(), WEIGHTS).fit(scale=True)


def test_periods_without_a_move_pass_for_no_break():
    stale = support_returns.returns(3, 400)
    stale.iloc[:120] = 0
    assert js.MultiSAR(stale, WEIGHTS).break_test(robust=True).pvalue > 0.1


def test_short_local_means_pass_for_no_change_in_variance():
    returns = np.random.default_rng(0).normal(size=(60, 400))
    table = js.MultiSAR(returns, js.weights.lattice(20, 20)).changes().table
    assert table.loc["variance", "pvalue"] > 0.1


@pytest.mark.parametrize(
    ("design", "causes"),
    [
        ({"volatility": ONE_SECTOR}, ["variance"]),
        ({"mean": 0.5, "mean_at": 0.3}, ["level"]),
        ({"rho": (0.4, 0.35), "volatility": 1 / 3}, ["rho[sector]", "variance"]),
    ],
)
def test_changes_names_the_cause(design, causes):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model has a mean of zero")
        table = model(1, **design).changes().table
    assert list(table.index[table["pvalue"] < 0.05]) == causes


def test_a_break_in_one_rho_leaks_into_no_other():
    changed = model(0, 20_000, rho=(-0.3, 0.2), rho_at=0.3)
    with jax.enable_x64(True):
        method = stability.RobustMethod(changed.setup, None, 0)
        own = method.estimates([]) + method.scores(0, 20_000)
    assert_allclose([own[:6000].mean(0), own[6000:].mean(0)], [[0.4, 0.2], [-0.3, 0.2]], atol=0.015)


def test_the_sides_are_estimated_free_of_the_other_changes():
    test = model(0, rho=(0.4, 0.35), volatility=1 / 3, mean=0.3, mean_at=0.8).break_test(
        "sector", robust=True
    )
    assert test.pvalue < 0.001
    assert_allclose([test.before, test.after], [[0.4, 0.2], [0.4, 0.35]], atol=0.04)


@pytest.mark.filterwarnings("ignore:The model has a mean of zero")
def test_the_robust_test_keeps_its_level(monkeypatch):
    monkeypatch.setattr(breaks, "DRAWS", 99)
    design = {"volatility": 3 * ONE_SECTOR, "mean": 1.0, "mean_at": 0.25, "serial": 0.3}
    tests = [model(seed, 300, **design).break_test(robust=True, seed=seed) for seed in range(80)]
    pvalues = [test.pvalue for test in tests]
    assert np.mean(np.less_equal(pvalues, 0.05)) <= 0.1
    assert 0.4 < np.mean(pvalues) < 0.6
