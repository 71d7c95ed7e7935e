"""Filtering, covariances, portfolios and their risk."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support_spillover import MATRICES, UNITS, N, next_parts, plain_variances

import jaxspat as js
from jaxspat.spillover import correlation

EQUAL = np.full(N, 1 / N)


def test_the_filter_matches_plain_loops(fit, returns):
    variance = plain_variances(fit.estimates, returns.to_numpy(), 500)[500:]
    new = fit.filter(returns[500:][UNITS[::-1]])
    assert_allclose(new.volatility, np.sqrt(variance[:-1]), rtol=1e-10)
    assert_allclose(np.diag(new.covariance()), variance[-1], rtol=1e-10)
    assert_allclose(fit.forecast(3).volatility.loc[1], np.sqrt(variance[0]), rtol=1e-10)
    density = stats.norm.logpdf(returns[500:], scale=np.sqrt(variance[:-1]))
    assert_allclose(new.loglik, np.nansum(density))


def test_filtering_day_by_day_is_filtering_at_once(fit, returns):
    stepwise = fit.filter(returns[500:501]).filter(returns[501:502]).filter(returns[502:])
    assert_allclose(stepwise.covariance(), fit.filter(returns[500:]).covariance())


def test_later_steps_match_a_plain_simulation(fit, returns):
    shock = returns[500:501] * 0 - 4 * fit.forecast(1).volatility.to_numpy()
    y = pd.concat([returns[:500], shock]).to_numpy()
    scale = np.nanmean(y**2, axis=0)
    fast, level = np.ones(N), np.nanmean(y[:500] ** 2, axis=0)
    for row in y:
        fast, level = next_parts(fit.estimates, fast, level, row, np.nanmean(y[:500] ** 2, axis=0))
    pool = pd.concat([fit.residuals, shock * 0 - 4]).dropna().to_numpy()
    pool = pool / np.sqrt((pool**2).mean(axis=0))
    ends = [next_parts(fit.estimates, fast, level, np.sqrt(fast * level) * z, scale) for z in pool]
    expected = np.sqrt(np.prod(ends, axis=1).mean(axis=0))
    forecast = fit.filter(shock).forecast(30)
    assert_allclose(forecast.volatility.loc[2], expected, rtol=0.02)
    assert (forecast.volatility.loc[30] < forecast.volatility.loc[2]).all()
    assert (forecast.lower.loc[5] < forecast.upper.loc[5]).all()


def test_the_target_is_the_sars_correlation():
    root = np.linalg.inv(np.eye(N) - 0.4 * MATRICES[0] - 0.3 * MATRICES[1]) * np.linspace(1, 2, N)
    z = np.random.default_rng(0).normal(size=(20_000, N)) @ root.T
    z[:15_000, 2] = np.nan
    size = np.sqrt(np.diag(root @ root.T))
    found = correlation.sar_correlation(z / size, [js.Weights(matrix) for matrix in MATRICES])
    assert_allclose(found, root @ root.T / np.outer(size, size), atol=0.06)


def test_the_correlation_moves_and_shrinks_only_as_the_data_ask():
    rng = np.random.default_rng(0)
    weights = [js.weights.complete(N)]
    steady = 0.6 * rng.normal(size=(2000, 1)) + 0.8 * rng.normal(size=(2000, N))
    assert correlation.fit_correlation(steady, weights).shrinkage(2000) > 0.7
    flipping = steady.copy()
    flipping[np.arange(2000) // 400 % 2 == 1, :4] *= -1
    rule = correlation.fit_correlation(flipping, weights)
    assert rule.decay < 0.995
    assert next(rule.walk(flipping[:1600], 1600))[0, 7] < -0.15


def test_the_moving_correlation_matches_pandas():
    z = np.random.default_rng(0).normal(size=(60, 3))
    *_, last = correlation.Correlation(np.eye(3), decay=0.9, prior=2.0).walk(z, 40)
    products = pd.DataFrame((z[:, :, None] * z[:, None, :]).reshape(60, 9))
    moments = products.ewm(alpha=0.1).sum().iloc[-1].to_numpy().reshape(3, 3) + 2 * np.eye(3)
    assert_allclose(last, moments / np.sqrt(np.outer(np.diag(moments), np.diag(moments))))


def test_a_late_starter_keeps_its_correlation():
    rng = np.random.default_rng(1)
    z = 0.8 * rng.normal(size=(1500, 1)) + 0.6 * rng.normal(size=(1500, N))
    z[:1400, 0] = np.nan
    found = next(correlation.fit_correlation(z, [js.weights.complete(N)]).walk(z, 1500))
    assert_allclose(found[0, 1:], 0.64, atol=0.1)


@pytest.mark.parametrize("long_only", [False, True])
def test_the_least_variance_is_the_least(fit, long_only):
    covariance = 1e4 * fit.covariance().to_numpy()
    best = optimize.minimize(
        lambda w: w @ covariance @ w,
        EQUAL,
        bounds=[(0 if long_only else None, None)] * N,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(fit.minimum_variance(long_only=long_only), best.x, atol=1e-4)
    assert_allclose(fit.risk(long_only=long_only).weights, best.x, atol=1e-4)


def test_an_asset_that_stopped_trading_is_not_bought(fit, returns):
    weights = fit.filter(returns[500:].assign(s0=np.nan)).minimum_variance()
    assert weights["s0"] == 0
    assert_allclose(weights.sum(), 1)


def test_risk_is_near_the_normal_law_and_splits_among_the_assets(fit):
    risk = fit.risk(EQUAL, levels=0.05)
    covariance = fit.covariance().to_numpy()
    size = np.sqrt(EQUAL @ covariance @ EQUAL)
    assert_allclose(risk.table.loc[(1, 0.05), "volatility"], size)
    assert_allclose(
        risk.table.loc[(1, 0.05), ["var", "es"]], [-1.645 * size, -2.063 * size], rtol=0.12
    )
    volatility, var, _ = risk.table.loc[(10, 0.05)]
    assert_allclose(volatility, size * np.sqrt(10), rtol=0.25)
    assert_allclose(var, -1.645 * volatility, rtol=0.2)
    parts = risk.contributions
    assert_allclose(parts.groupby(["horizon", "level"]).sum().drop(columns="share"), risk.table)
    assert_allclose(parts["share"].iloc[:N], EQUAL * (covariance @ EQUAL) / size**2)


def test_a_short_position_fears_rises(fit):
    residuals = fit.residuals["s3"].iloc[20:]
    size = 2 * fit.forecast(1).volatility.loc[1, "s3"]
    var = fit.risk({"s3": -2}, 1, 0.05).table["var"].iloc[0]
    assert_allclose(var, -size * residuals.quantile(0.95))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"portfolio": EQUAL, "long_only": True}, "long_only has no effect"),
        ({"levels": 0.001}, "needs 1,000 past returns"),
        ({"horizons": [0]}, "Each horizon"),
        ({"portfolio": {"s9": 1}}, "s9"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(js.InputError, match=message):
        fit.risk(**options)


def test_findings_and_figures_are_in_percent(fit):
    risk = fit.risk(EQUAL)
    assert f"a loss of {-100 * risk.table['var'].iloc[0]:.3g}%" in risk.outcome().finding
    drawn = fit.plot(unit="s2").axes[0].lines[0].get_ydata()
    assert_allclose(drawn, 100 * fit.volatility["s2"])
    for result in (fit, risk, fit.forecast(3)):
        assert all(plot().axes[0].get_title("left") for plot in result.outcome().plots)


def test_weights_link_the_most_correlated(returns):
    pairs = returns.corr().mask(np.eye(N, dtype=bool))
    matrix = js.weights.correlation_knn(returns, 2).to_sparse().toarray()
    for row, unit in zip(matrix, UNITS):
        assert set(pairs.index[row == 0.5]) == set(pairs[unit].nlargest(2).index)
    with pytest.warns(js.DataWarning, match="s1 share under 20"):
        assert js.weights.correlation_knn(returns[:160]).islands == ["s1"]


@pytest.mark.filterwarnings("ignore:The new returns differ in size")
def test_a_wild_return_is_named_and_raises_the_variance_as_its_square(fit, returns):
    variances = []
    for fall in (-1.0, -2.0):
        new = returns[500:501].assign(s0=fall)
        with pytest.warns(js.DataWarning, match="standard deviations from zero for s0 on"):
            variances.append(fit.filter(new).covariance().loc["s0", "s0"])
    assert_allclose(variances[1] / variances[0], 4, rtol=0.02)
    y = pd.concat([returns[:500], new]).to_numpy()
    assert_allclose(variances[1], plain_variances(fit.estimates, y, 500)[-1, 0])


def test_a_frozen_price_is_named_and_not_bought(fit, returns):
    frozen = returns.copy()
    frozen.iloc[-5:, 0] = 0
    with pytest.warns(js.DataWarning, match="s0 end in 5 or more zeros"):
        assert fit.filter(frozen[500:]).minimum_variance()["s0"] == 0
    with pytest.warns(js.DataWarning, match="s0 end in 5 or more zeros"):
        js.SpilloverGARCH(frozen, js.weights.complete(UNITS))


def test_holding_a_delisted_asset_draws_a_warning(fit, returns):
    today = fit.filter(returns[500:].assign(s0=np.nan))
    with pytest.warns(js.DataWarning, match="holds s0, with no return"):
        today.risk(EQUAL, 1)
    assert today.risk({"s2": 1}, 1).notes == today.notes


def test_amounts_are_not_worded_as_percent(fit):
    risk = fit.risk({"s0": 40, "s2": 30}, 1)
    loss = -risk.table["var"].iloc[0]
    assert f"a loss of {loss:.3g} in the unit of the holdings" in risk.outcome().finding
    assert "s2" in str(risk.summary())
    assert "s7" not in str(risk.summary())
