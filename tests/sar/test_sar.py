import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import assert_gradient, dense, sar_returns, sar_weights

import jaxspat as js
from jaxspat.risk import tails

T, N = 400, 12
WEIGHTS = sar_weights()
MATRICES = np.stack([dense(w) for w in WEIGHTS.values()])
RETURNS = sar_returns(np.repeat([[0.2, 0.2], [0.5, 0.2]], T // 2, axis=0))
Y = RETURNS.to_numpy()


@pytest.fixture(scope="module")
def model():
    return js.MultiSAR(RETURNS, WEIGHTS)


def spatial_filter(rho):
    return np.eye(N) - np.tensordot(rho, MATRICES, 1)


def moments(rho, y):
    errors = y @ spatial_filter(rho).T
    return 1e3 * np.einsum("ti,kij,tj->tk", errors, MATRICES, errors)


def gmm(y):
    return optimize.least_squares(lambda r: moments(r, y).mean(0), [0, 0], xtol=1e-14, gtol=1e-14).x


def covariance(y):
    rho, periods = gmm(y), len(y)
    slope, terms = optimize.approx_fprime(rho, lambda r: moments(r, y).mean(0)), moments(rho, y)
    kernel = np.maximum(
        1 - np.abs(np.subtract.outer(range(periods), range(periods))) / np.log(periods), 0
    )
    influence = np.linalg.solve(slope, terms.T)
    return influence @ kernel @ influence.T / periods**2


def implied(rho, y):
    inverse = np.linalg.inv(spatial_filter(rho))
    return inverse * ((y @ spatial_filter(rho).T) ** 2).mean(0) @ inverse.T


def test_gmm_matches_a_dense_solve(model):
    fit = model.fit()
    assert list(fit.params.index[:3]) == ["rho[near]", "rho[group]", "sigma2[u000]"]
    assert_allclose(fit.estimates["rho"], gmm(Y), atol=1e-7)
    assert_allclose(fit.cov.iloc[:2, :2], covariance(Y), rtol=1e-4)
    assert_allclose(fit.implied_covariance(), implied(gmm(Y), Y), rtol=1e-5)
    assert model.objective(fit.estimates) < 1e-20


def test_qml_maximises_the_normal_density(model):
    def loss(rho):
        return -stats.multivariate_normal(cov=implied(rho, Y)).logpdf(Y).sum()

    best = optimize.minimize(loss, [0.2, 0.2], method="Nelder-Mead", options={"xatol": 1e-7})
    fit = model.fit("qml", cov="hessian")
    assert_allclose([*fit.estimates["rho"], fit.loglik], [*best.x, -best.fun], atol=1e-5)
    steady = js.MultiSAR(sar_returns(np.tile([0.3, 0.2], (T, 1))), WEIGHTS)
    errors = [steady.fit("qml", cov=cov).std_errors for cov in ("hessian", "robust")]
    assert_allclose(*errors, rtol=0.35)
    assert_gradient(model.loglik, {"rho": np.array([0.1, -0.3]), "sigma2": np.full(N, 1e-3)})


def test_order_and_scale_change_nothing(model):
    other = js.MultiSAR(100 * RETURNS.iloc[::-1, ::-1], WEIGHTS)
    assert_allclose(other.fit().pvalues.iloc[:2], model.fit().pvalues.iloc[:2], rtol=1e-5)
    assert_allclose(other.break_test().statistic, model.break_test().statistic, rtol=1e-6)


def test_a_boundary_estimate_gets_no_test():
    common = np.random.default_rng(0).normal(size=(T, N))
    returns = np.linalg.solve(spatial_filter([0.7, -0.6]), common.T).T
    with pytest.warns(js.InferenceWarning, match="boundary"):
        fit = js.MultiSAR(returns, WEIGHTS).fit()
    assert fit.boundary.iloc[:2].all()
    assert fit.pvalues.isna().all()


def test_cusum_matches_a_solve_for_each_date(model):
    test, days = model.break_test(), np.array([40, 200, 333])
    gaps, cov = np.array([gmm(Y[:j]) for j in days]) - gmm(Y), covariance(Y)
    path = (days / T) ** 2 * np.einsum("jk,kl,jl->j", gaps, np.linalg.inv(cov), gaps)
    assert_allclose(test.path.iloc[days - 1], path, rtol=1e-4)
    assert test.pvalue < 1e-4
    assert RETURNS.index[199] in test.confidence_set()
    subset = model.break_test(["group"])
    assert_allclose(subset.path.iloc[days - 1], (days / T * gaps[:, 1]) ** 2 / cov[1, 1], rtol=1e-4)


def test_two_breaks_are_found():
    rho = np.repeat([[0.0, 0.1], [0.7, 0.1], [-0.3, 0.1]], [130, 140, 130], axis=0)
    found = js.MultiSAR(sar_returns(rho), WEIGHTS).find_breaks().last_before
    assert_allclose(RETURNS.index.get_indexer(found), [129, 269], atol=12)


def test_local_power(model):
    fit = model.fit()
    assert_allclose(fit.local_power([0, 0], 500), 0.05, atol=0.012)
    change = fit.detectable_change({"near": 1}, 500)
    assert_allclose(fit.local_power(change, 500), 0.8, atol=0.005)
    assert fit.local_power(lambda s: change * s, 500) < 0.6


def test_rolling_and_simulation(model):
    fit = model.fit()
    assert_allclose(
        fit.rolling(100).iloc[7], [*gmm(Y[7:107]), *np.diag(covariance(Y[7:107])) ** 0.5], rtol=1e-4
    )
    again = js.MultiSAR(fit.simulate(), WEIGHTS).fit()
    assert ((again.params - fit.params).abs() < 4 * again.std_errors).all()


def one_factor(y):
    market = y.mean(1)
    beta = np.array([np.polyfit(market, column, 1)[0] for column in y.T])
    return np.outer(beta, beta) * market.var(ddof=1) + np.diag(
        (y - np.outer(market, beta)).var(0, ddof=1)
    )


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [
        ("spatial", lambda y: implied(gmm(y), y)),
        ("sample", lambda y: np.cov(y.T)),
        ("factor", one_factor),
    ],
)
def test_var_matches_a_dense_computation(model, kind, estimator):
    def var(y):
        return stats.norm.ppf(0.01) / np.linalg.inv(estimator(y)).sum() ** 0.5

    test = js.backtest_var(model, covariance=kind)
    assert_allclose(test.forecasts.loc[RETURNS.index[150], "var_0.01"], var(Y[50:150]), rtol=1e-6)
    assert_allclose(test.tomorrow.loc[0.01, "var"], var(Y[-100:]), rtol=1e-6)
    assert (
        test.coverage.loc[0.05, "violations"]
        == (test.forecasts["return"] < test.forecasts["var_0.05"]).sum()
    )


def test_a_given_portfolio(model):
    test, held = (
        js.backtest_var(model, portfolio={"u003": 2, "u001": -1}, quantile="t"),
        np.zeros(N),
    )
    held[[3, 1]] = 2, -1
    assert_allclose(test.forecasts["return"], Y[100:] @ held)
    assert_allclose(
        test.forecasts["volatility"].iloc[0] ** 2, held @ implied(gmm(Y[:100]), Y[:100]) @ held
    )


@pytest.mark.parametrize(
    "options", [{"quantile": "filtered"}, {"breaks": True}, {"covariance": "sample"}]
)
def test_no_look_ahead(model, options):
    changed, day = RETURNS.copy(), RETURNS.index[380]
    changed.loc[day] = -0.2
    a, b = (
        js.backtest_var(m, **options).forecasts.filter(regex="^(var|es|vol)")
        for m in (model, js.MultiSAR(changed, WEIGHTS))
    )
    assert a[:day].equals(b[:day])
    assert (a[day:] != b[day:]).iloc[1].all()


def test_the_break_aware_rule_cuts_windows():
    returns = sar_returns(np.repeat([[-0.5, 0.0], [0.6, 0.2]], T // 2, axis=0))
    returns.iloc[T // 2 :] /= 2
    windows = js.backtest_var(js.MultiSAR(returns, WEIGHTS), breaks=True).forecasts["window"]
    assert 10 <= windows.iloc[110:190].min() < 90
    assert (windows.iloc[-50:] == 100).mean() > 0.8


def test_short_samples_are_told_the_length_needed(model):
    with pytest.raises(js.InputError, match="at least 451 periods"):
        js.backtest_var(model, window=200, quantile="filtered")


def test_a_small_first_return_does_not_inflate_the_filtered_shortfall():
    z = np.append(1e-3, np.random.default_rng(0).normal(size=480))
    var, shortfall = tails.filtered_tail(z, np.array([0.05]))
    assert_allclose([var.mean(), shortfall.mean()], [-1.645, -2.063], rtol=0.15)


def test_a_large_break_in_an_untested_rho_draws_a_warning():
    model = js.MultiSAR(sar_returns([[0.0, 0.2]] * 300 + [[0.4, 0.2]] * 300), WEIGHTS)
    assert not model.break_test("near").notes
    with pytest.warns(js.InferenceWarning, match=r"rho\[near\] changed more"):
        model.break_test("group")
