import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import REGIMES, dense, neighbours
from support_switching import MEAN, errors, period_density, sample

import jaxspat as js
from jaxspat import switching
from jaxspat.switching import search


def test_the_fit_recovers_parameters_and_regimes(case):
    fit = case.fit
    truth = np.concatenate([np.ravel(case.truth[name]) for name in fit.estimates])
    levels = 11 if "unit_mu" in case.options else 0
    assert fit.converged
    assert not fit.notes
    assert ((fit.params - truth).abs() < 3.5 * fit.std_errors).all()
    assert (fit.most_likely_path() == case.states).mean() > 0.9
    assert_allclose(fit.smoothed.iloc[-1], fit.filtered.iloc[-1])
    assert_allclose(fit.bic, np.log(12 * 399) * (len(truth) - 2 + levels) - 2 * fit.loglik)
    assert_allclose(fit.residuals.mean(axis=None), MEAN - 0.2 * ("nu" in case.truth), atol=0.1)


def test_standard_errors_match_differences_of_the_likelihood(case):
    fit = case.fit.model.fit(starts=2, cov="hessian")
    # Moves of the estimates along which the inverse covariance has a curvature of one.
    values, vectors = np.linalg.eigh(fit.cov)
    moves = (vectors[:, 2:] * np.sqrt(values[2:])).T
    edges = np.cumsum([value.size for value in fit.estimates.values()])[:-1]

    def loglik(move):
        parts = np.split(fit.params.to_numpy() + 0.01 * move, edges)
        with jax.enable_x64(True):
            return float(fit.model.loglik(dict(zip(fit.estimates, parts))))

    curvatures = [(2 * loglik(0) - loglik(move) - loglik(-move)) / 0.01**2 for move in moves]
    assert_allclose(loglik(0), fit.loglik, rtol=1e-12)
    assert_allclose(curvatures, 1, atol=2e-3)
    # ln e^2 has a kurtosis of 7, which triples the variance of its variance's estimate.
    ratios = np.where(fit.params.index == "sigma2", 3**0.5, 1)
    assert_allclose(case.fit.std_errors / fit.std_errors, ratios, rtol=0.35)


def test_t_errors_with_a_mu_for_each_unit_match_scipy():
    weights = neighbours(4, k=2)
    returns = sample(weights, 60, nu=4.0, transition=np.eye(2))[0] * [1, 2, 4, 8]
    fit = js.SwitchingARCH(returns, weights, regimes=1, errors="t", unit_mu=True).fit()
    z = np.log(returns.to_numpy() ** 2)
    matrix = dense(weights)

    def loss(x):
        p = {"rho": x[0], "gamma": x[1], "delta": x[2], "mu": x[3:7], "nu": x[7]}
        jacobian = np.linalg.slogdet(np.eye(4) - x[0] * matrix)[1]
        return -(period_density(errors(z, matrix, p), p) + jacobian).sum()

    peer = optimize.minimize(loss, [0, 0, 0, *z.mean(0) - MEAN, 5], method="BFGS")
    assert_allclose(fit.loglik, -peer.fun, atol=1e-5)
    assert_allclose(fit.params, peer.x, atol=5e-3)


def test_seed_order_and_scale_change_nothing(plain):
    other = js.SwitchingARCH(100 * plain.returns.iloc[:, ::-1], plain.weights).fit(seed=5)
    assert_allclose(other.loglik, plain.fit.loglik, atol=1e-6)
    assert_allclose(other.smoothed, plain.fit.smoothed, atol=1e-5)


def test_shared_levels_make_each_units_scale_irrelevant(common):
    scales = np.exp(np.linspace(2, -2, 12))
    other = js.SwitchingARCH(common.returns * scales, common.weights, **common.options).fit()
    assert_allclose(other.params, common.fit.params, atol=1e-4)
    assert_allclose(other.forecast(2).var, common.fit.forecast(2).var * scales, rtol=1e-3)
    assert_allclose(other.simulate(), common.fit.simulate() * scales, rtol=1e-2)


@pytest.mark.filterwarnings("ignore:.*(move together|level of volatility|not persist|stationary)")
def test_seeds_agree_where_there_are_many_maxima():
    prices = js.datasets.sp500().data["2021":].iloc[:, :8]
    returns = js.log_returns(prices).replace(0.0, 1e-4)
    model = js.SwitchingARCH(returns, js.weights.complete(returns.columns))
    fits = [model.fit(seed=seed) for seed in range(4)]
    assert np.ptp([fit.loglik for fit in fits]) < 0.01
    assert all(int(fit.facts["Starts"].split(",")[0]) > 8 for fit in fits)


def test_a_maximum_that_one_start_alone_reaches_is_reported(plain, monkeypatch):
    climb = search.climb
    calls = []

    def first_is_higher(*arguments):
        end, height = climb(*arguments)
        calls.append(end)
        return end, float(height) + 0.01 * (len(calls) == 1)

    monkeypatch.setattr(search, "climb", first_is_higher)
    with pytest.warns(js.ConvergenceWarning, match="Only one of 16 starts"):
        fit = plain.fit.model.fit(starts=2)
    assert "Only one" in str(fit.summary())


def test_the_pure_estimate_is_the_fit(plain, float64):
    found = switching.estimate(switching.prepare(plain.returns.to_numpy(), plain.weights), starts=3)
    assert found.converged
    for name, value in plain.fit.estimates.items():
        assert_allclose(found.params[name], value, atol=1e-4)


def test_regimes_and_spells(plain):
    fit = plain.fit
    p = fit.estimates
    matrix = dense(plain.weights)
    lagged = p["gamma"][1] * np.eye(12) + p["delta"][1] * matrix
    move = np.linalg.solve(np.eye(12) - p["rho"][1] * matrix, lagged)
    assert_allclose(fit.regimes().loc[1, "persistence"], np.abs(np.linalg.eigvals(move)).max())
    assert_allclose(fit.regimes()["duration"], 1 / p["transition"][[0, 1], [1, 0]])
    spells = fit.spells()
    assert list(np.repeat(spells["regime"], spells["periods"])) == list(fit.most_likely_path())
    assert spells["last"].iloc[-1] == plain.returns.index[-1]
    assert f"{fit.smoothed[1].mean():.0%} of the time" in fit.outcome().finding
    assert pickle.loads(pickle.dumps(fit)).forecast(1).var.equals(fit.forecast(1).var)


def test_bic_selects_and_three_regimes_are_found(plain):
    three = {
        "rho": np.full(3, 0.2),
        "gamma": np.array([0.1, 0.2, 0.3]),
        "delta": np.zeros(3),
        "mu": np.array([-8.0, -4.0, -0.5]),
        "transition": 0.88 * np.eye(3) + 0.04,
    }
    returns, states = sample(plain.weights, 400, **three)
    found = js.SwitchingARCH.select(returns, plain.weights, regimes=(2, 3))
    assert found.choice == 3
    assert (found.best.most_likely_path() == states[1:]).mean() > 0.95
    assert "4,788" in str(found.summary())
    with pytest.warns(js.JaxspatWarning, match="move together"):  # these are the wrong weights
        assert len(js.SwitchingARCH.select(plain.returns, regimes=2, k=(2, 3)).table) == 2


def test_options_that_would_do_nothing_are_refused(plain):
    given = plain.returns, plain.weights
    for call in (
        lambda: js.SwitchingARCH.select(*given, k=(3, 5, 7)),
        lambda: js.SwitchingARCH.select(*given, order=2),
        lambda: plain.fit.model.fit(cov="hessian", bandwidth=3),
    ):
        with pytest.raises(js.InputError, match="has no effect"):
            call()
    with pytest.raises(js.InputError, match="common_shock=True"):
        js.SwitchingARCH(*given, switching=["mu", "sigma2_common"])
    with pytest.raises(js.InputError, match="Unknown unit_mu"):
        js.SwitchingARCH(*given, unit_mu="share")


def test_a_few_more_days_compile_nothing(common, compilations):
    def job(days):
        fit = js.SwitchingARCH(common.longer.iloc[:days], common.weights, **common.options).fit()
        fit.filter(common.longer.iloc[days:]).forecast(days - 395, paths=days)
        fit.diagnose()
        return fit.simulate()

    job(400)
    with compilations() as compiled:
        assert len(job(407)) == 407
    assert compiled == []


def test_900_units_do_not_underflow():
    lattice = js.weights.lattice(30, 30)
    returns, states = sample(lattice, 30, transition=0.7 * np.eye(2) + 0.15, seed=1)
    fit = js.SwitchingARCH(returns.to_numpy(), lattice).fit(starts=2)
    assert list(fit.most_likely_path()) == list(states[1:])
    assert_allclose(fit.estimates["gamma"], REGIMES["gamma"], atol=0.03)
    p = fit.estimates
    last = np.log(returns.to_numpy()[-1] ** 2)
    matrix = dense(lattice)
    past = np.log(returns.to_numpy() ** 2)
    variance = 0
    for s, chance in enumerate(fit.filtered.iloc[-1] @ p["transition"]):
        one = {name: p[name][s] for name in ("rho", "gamma", "delta", "mu")}
        right = one["gamma"] * last + one["delta"] * matrix @ last + one["mu"]
        z = np.linalg.solve(
            np.eye(900) - one["rho"] * matrix, (right + errors(past, matrix, one)).T
        )
        variance += chance * np.average(np.exp(z), 1, fit.smoothed[s])
    assert_allclose(fit.forecast(1, paths=100).volatility.iloc[0] ** 2, variance)


def test_zero_returns(plain):
    returns = plain.returns.mask(plain.returns.abs() < 1e-4, 0.0)
    count = (returns.to_numpy() == 0).sum()
    with pytest.warns(js.DataWarning, match=f"{count} of 4,800 returns are zero"):
        assert js.SwitchingARCH(returns, plain.weights).fit().converged
    with pytest.raises(js.InputError, match="returns are zero"):
        js.SwitchingARCH(returns, plain.weights, zeros="raise")
    with pytest.raises(js.InputError, match="returns are zero"):
        js.weights.piccolo_knn(returns, 3, zeros="raise")
