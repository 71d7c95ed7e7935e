import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import assert_gradient, dense, neighbours
from support_sar import (
    MATRICES,
    STEADY,
    WEIGHTS,
    N,
    T,
    covariance,
    gmm,
    hac,
    implied,
    moments,
    spatial_filter,
)

import jaxspat as js

Y = STEADY.to_numpy()


@pytest.fixture(scope="module")
def model():
    return js.MultiSAR(STEADY, WEIGHTS)


def test_gmm_matches_a_dense_solve(model):
    fit = model.fit()
    assert list(fit.params.index[:3]) == ["rho[near]", "rho[group]", "sigma2[u000]"]
    assert_allclose(fit.estimates["rho"], gmm(Y), atol=1e-7)
    assert_allclose(fit.cov.iloc[:2, :2], covariance(Y), rtol=1e-4)
    assert_allclose(fit.implied_covariance(), implied(gmm(Y), Y), rtol=1e-5)
    assert_allclose(fit.residuals, Y @ spatial_filter(gmm(Y)).T, atol=1e-8)
    with jax.enable_x64(True):
        assert model.objective(fit.estimates) < 1e-20


def densities(rho):
    return stats.multivariate_normal(cov=implied(rho, Y)).logpdf(Y)


def test_qml_maximises_the_normal_density_and_has_its_errors(model):
    best = optimize.minimize(
        lambda rho: -densities(rho).sum(), [0.2, 0.2], method="Nelder-Mead", options={"xatol": 1e-7}
    )
    fit = model.fit("qml", cov="hessian")
    assert_allclose([*fit.estimates["rho"], fit.loglik], [*best.x, -best.fun], atol=1e-5)

    def slopes(function, rho):
        return np.array([function(rho + h) - function(rho - h) for h in 1e-4 * np.eye(2)]) / 2e-4

    bread = np.linalg.inv(-slopes(lambda rho: slopes(densities, rho).sum(1), best.x))
    assert_allclose(fit.cov.iloc[:2, :2], bread, rtol=1e-4)
    robust = hac(slopes(densities, best.x).T @ bread)
    assert_allclose(model.fit("qml").cov.iloc[:2, :2], robust, rtol=1e-3)


def test_the_likelihood_has_a_gradient(model, float64):
    assert_gradient(model.loglik, {"rho": np.array([0.1, -0.3]), "sigma2": np.full(N, 1e-3)})


def test_the_pure_functions_agree_with_the_padded_ones(model, float64):
    prepared = js.sar.prepare(Y, WEIGHTS)
    fit = model.fit()
    assert_allclose(js.sar.loglik(fit.estimates, prepared), fit.loglik)
    assert_allclose(js.sar.estimate(prepared).params["rho"], fit.estimates["rho"], atol=1e-10)
    assert_allclose(js.sar.cusum(prepared).path, model.break_test().path, rtol=1e-5, atol=1e-9)


def test_order_and_units_change_nothing(model):
    weights = WEIGHTS | {"near": js.Weights(1e-9 * MATRICES[0], WEIGHTS["near"].ids)}
    other = js.MultiSAR(100 * STEADY.iloc[::-1, ::-1], weights)
    for scale in (False, True):
        ours = other.fit(scale=scale).params.iloc[:2] * [1e-9, 1]
        assert_allclose(ours, model.fit(scale=scale).params.iloc[:2], rtol=1e-6)
    for robust in (False, True):
        ours = other.break_test(robust=robust).statistic
        assert_allclose(ours, model.break_test(robust=robust).statistic, rtol=1e-5)


def test_a_boundary_estimate_is_the_constrained_minimum_and_gets_no_test():
    errors = np.random.default_rng(0).normal(size=(T, N))
    returns = np.linalg.solve(spatial_filter([0.7, -0.4]), errors.T).T
    with pytest.warns(js.InferenceWarning, match="boundary"):
        fit = js.MultiSAR(returns, WEIGHTS).fit()
    assert fit.boundary.iloc[:2].all()
    assert fit.pvalues.isna().all()
    best = optimize.minimize_scalar(
        lambda r: (moments([r, r - 1], returns).mean(0) ** 2).sum(), bounds=(0, 1)
    )
    assert_allclose(fit.estimates["rho"], [best.x, best.x - 1], atol=1e-4)


def test_matrices_that_share_no_row_may_sum_to_more_than_one():
    parts = js.weights.by_group(neighbours(N, island=True), np.arange(N) // 6)
    matrices = np.stack([dense(w) for w in parts.values()])
    errors = np.random.default_rng(0).normal(size=(T, N))
    returns = np.linalg.solve(spatial_filter([0.7, 0.6], matrices), errors.T).T
    with pytest.warns(js.DataWarning, match="island"):
        model = js.MultiSAR(returns, parts)
    assert_allclose(model.fit().estimates["rho"], gmm(returns, matrices), atol=1e-7)
    assert model.break_test().pvalue > 0.05


def test_a_users_optimizer_and_step_limit_are_obeyed(model):
    fit = model.fit(optimizer=optax.sgd(0.1))
    assert_allclose(fit.estimates["rho"], gmm(Y), atol=1e-6)
    with pytest.warns(js.ConvergenceWarning, match="step limit"):
        assert not model.fit(max_steps=1).converged


def test_rolling_windows_match_a_dense_solve(model):
    window = Y[7:107]
    expected = [*gmm(window), *np.diag(covariance(window)) ** 0.5]
    assert_allclose(model.fit().rolling(100).iloc[7], expected, rtol=1e-4)


@pytest.mark.parametrize(
    "options", [{"method": "qml", "cov": "hessian"}, {"scale": True}, {"bandwidth": 30}]
)
def test_rolling_windows_follow_the_fit(model, options):
    fit = model.fit(**options)
    assert_allclose(fit.rolling(T).iloc[0], [*fit.params.iloc[:2], *fit.std_errors.iloc[:2]])


def test_simulated_returns_give_the_estimates_back(model):
    fit = model.fit()
    again = js.MultiSAR(fit.simulate(), WEIGHTS).fit()
    assert ((again.params - fit.params).abs() < 4 * again.std_errors).all()


@pytest.mark.filterwarnings("ignore:Local power is a limit")
def test_local_power(model):
    fit = model.fit()
    assert_allclose(fit.local_power([0, 0], 500), 0.05, atol=0.012)
    change = fit.detectable_change({"near": 1}, 500)
    assert_allclose(fit.local_power(change, 500), 0.8, atol=0.005)
    assert fit.local_power(lambda s: change * s, 500) < 0.6


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.fit("qml", cov="hessian", bandwidth=5),
        lambda m: m.break_test(robust=True, bandwidth=5),
        lambda m: m.break_test(trim=0.1),
        lambda m: m.fit().local_power(lambda s: [s, 0], 100, at=0.3),
        lambda m: js.backtest_var(m, refit=20),
    ],
)
def test_an_option_that_does_not_apply_is_refused(model, call):
    with pytest.raises(js.InputError, match="no effect"):
        call(model)


@pytest.mark.filterwarnings("ignore:.*(Kupiec|cluster|shortfall)")
def test_more_days_compile_nothing(compilations):
    def job(periods):
        model = js.MultiSAR(STEADY.iloc[:periods], WEIGHTS)
        model.fit().rolling(periods // 2)
        model.fit("qml", scale=True).simulate()
        model.break_test()
        js.backtest_var(model, periods // 2)

    job(250)
    with compilations() as found:
        job(T)
    assert not found
