"""Backtests that see nothing ahead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support_spillover import WEIGHTS, N, market

import jaxspat as js

pytestmark = pytest.mark.filterwarnings("ignore:The estimates of .* lie on the boundary")
EQUAL = np.full(N, 1 / N)


def linked(returns):
    weights = {"market": WEIGHTS["market"], "close": js.weights.correlation_knn(returns, 2)}
    return js.SpilloverGARCH(returns, weights)


@pytest.mark.filterwarnings("ignore:(Kupiec|The violations|The losses|The portfolio holds s0)")
@pytest.mark.parametrize("portfolio", [None, EQUAL])
def test_changing_the_future_changes_no_forecast(returns, portfolio):
    returns = returns[:500].copy()
    returns.iloc[:340, 0] = np.nan  # it is unknown to the first fit
    changed = returns.copy()
    changed.iloc[420:] *= 3
    changed.iloc[420:, 2] = 10 * changed.iloc[420:, 0]  # this changes the weights of the sample
    assert linked(changed).setup.matrices != linked(returns).setup.matrices
    before, after = (
        js.backtest_var(linked(data), 300, quantile="filtered", refit=60, portfolio=portfolio)
        for data in (returns, changed)
    )
    known = before.forecasts.filter(regex="^(var|es|vol)").columns
    assert before.forecasts[known][:121].equals(after.forecasts[known][:121])
    assert before.portfolio[:121].equals(after.portfolio[:121])
    assert (before.forecasts[known].iloc[121] != after.forecasts[known].iloc[121]).all()


def test_each_forecast_is_that_of_a_fit_to_the_past(returns, fit, compilations):
    with compilations() as compiled:
        test = js.backtest_var(linked(returns[:500]), 300, refit=150)
    assert not compiled
    assert list(test.forecasts["window"].unique()) == [300, 450]
    outlook = linked(returns[:450]).fit().filter(returns[450:470])
    weights = outlook.minimum_variance()
    assert_allclose(test.portfolio.iloc[170], weights, atol=1e-4)
    variance = weights @ outlook.covariance() @ weights
    assert_allclose(test.forecasts["volatility"].iloc[170] ** 2, variance, rtol=1e-4)


def test_tomorrow_is_the_fits_risk(fit):
    test = js.backtest_var(fit.model, 250, 0.05, quantile="filtered", portfolio=EQUAL)
    risk = fit.risk(EQUAL, 1, 0.05).table
    assert len(test.forecasts) == 250
    assert_allclose(test.tomorrow, risk[["var", "es"]], rtol=0.1)


def test_days_on_which_nothing_is_held_are_left_out(fit, returns):
    test = js.backtest_var(fit.model, 400, portfolio={"s6": 1})
    assert test.forecasts["return"].equals(returns["s6"][400:500].dropna())


def test_weights_that_saw_the_future_are_refused(returns):
    close = js.weights.correlation_knn(returns[:500], 2).standardize()
    model = js.SpilloverGARCH(returns[:500], {"market": WEIGHTS["market"], "close": close})
    with pytest.raises(js.InputError, match="built from returns that this backtest"):
        js.backtest_var(model, 300)


@pytest.mark.filterwarnings("ignore:The portfolio holds s1, s4")
def test_the_defaults_warn_of_a_short_window_and_of_heavy_tails(fit):
    with pytest.warns(js.InferenceWarning, match="first fit has only 100"):
        js.backtest_var(fit.model, levels=0.1, portfolio=EQUAL)
    mixing = np.sqrt(2 / np.random.default_rng(0).chisquare(4, (500, 1)))
    with pytest.warns(js.InferenceWarning, match="heavier than normal"):
        js.backtest_var(js.SpilloverGARCH(market() * mixing, WEIGHTS), 450)


def test_options_of_other_families_are_refused(fit):
    with pytest.raises(js.InputError, match="breaks=True has no effect"):
        js.backtest_var(fit.model, 300, breaks=True)
    with pytest.raises(js.InputError, match="without gaps"):
        js.backtest_var(fit.model, 300, covariance="sample")


def test_a_delisted_holding_is_named_and_tomorrow_keeps_its_date(returns):
    ended = returns[:500].assign(s0=returns["s0"][:470])
    with pytest.warns(js.DataWarning, match="holds s0, with no return"):
        test = js.backtest_var(js.SpilloverGARCH(ended, WEIGHTS), 400, portfolio={"s0": 1})
    assert f"The day after {ended.index[-1]:%Y-%m-%d}" in str(test.summary())
