import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import REGIMES, assert_gradient, dense, neighbours, switching_returns, switching_step

import jaxspat as js
from jaxspat import switching

N, T = 12, 400
W = neighbours(N)
LONGER, STATES = switching_returns(W, T + 30)
RETURNS = LONGER.iloc[:T]
MEAN = special.digamma(0.5) + np.log(2)


@pytest.fixture(scope="module", params=["quasi", "normal"])
def fit(request):
    return js.SwitchingARCH(RETURNS, W, errors=request.param).fit()


def log_density(u, params, s):
    """Of ln e^2, from SciPy's laws by a change of variable."""
    if "sigma2" in params:
        return stats.norm.logpdf(u, MEAN, np.broadcast_to(params["sigma2"], 2)[s] ** 0.5)
    law = (
        stats.t(params["nu"], scale=(1 - 2 / params["nu"]) ** 0.5) if "nu" in params else stats.norm
    )
    return law.logpdf(np.exp(u / 2)) + u / 2


@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({}, {"sigma2": 4.0}),
        ({"errors": "normal"}, {}),
        ({"errors": "t"}, {"nu": 5.0}),
        (
            {"switching": ["mu", "sigma2"], "unit_mu": True},
            {
                "rho": -0.3,
                "gamma": 0.2,
                "delta": 0.1,
                "sigma2": np.array([4.0, 6.0]),
                "mu": np.linspace(-9, -7, 2 * N).reshape(2, N),
            },
        ),
    ],
)
def test_likelihood_is_a_sum_over_all_paths(options, extra):
    weights, params = neighbours(N, island=True), REGIMES | extra
    z, matrix, table = np.log(RETURNS.to_numpy()[:10] ** 2), dense(weights), np.zeros((9, 2))
    for s in range(2):
        rho, gamma, delta = (
            np.broadcast_to(params[name], 2)[s] for name in ("rho", "gamma", "delta")
        )
        u = (
            z[1:]
            - rho * z[1:] @ matrix.T
            - gamma * z[:-1]
            - delta * z[:-1] @ matrix.T
            - params["mu"][s]
        )
        table[:, s] = (
            log_density(u, params, s).sum(1) + np.linalg.slogdet(np.eye(N) - rho * matrix)[1]
        )
    paths = np.array(list(itertools.product(range(2), repeat=9)))
    prior = np.log([2 / 3, 1 / 3])[paths[:, 0]] + np.log(
        params["transition"][paths[:, :-1], paths[:, 1:]]
    ).sum(1)
    with jax.numpy_rank_promotion("raise"):
        model = js.SwitchingARCH(RETURNS.iloc[:10], weights, **options)
        assert_allclose(
            model.loglik(params), special.logsumexp(prior + table[np.arange(9), paths].sum(1))
        )
    if "nu" in extra or "mu" in extra:
        assert_gradient(model.loglik, params)


def test_it_is_statsmodels_markov_regression_without_space():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    y = RETURNS.iloc[:80, 0].to_numpy()
    z, params = np.log(y**2), REGIMES | {"rho": np.zeros(2), "delta": np.zeros(2), "sigma2": 8.0}
    peer = MarkovRegression(z[1:], 2, exog=z[:-1]).loglike(
        np.array([0.95, 0.1, *(params["mu"] + MEAN), *params["gamma"], 4.0])
    )
    twice = switching.prepare(np.column_stack([y, -y]), js.weights.complete(2))
    # Two copies at twice the variance have one copy's density, up to a constant.
    assert_allclose(
        switching.loglik(params, twice),
        peer + 79 * 0.5 * np.log(8 * np.pi) - 79 * np.log(16 * np.pi),
    )


def test_the_fit_recovers_parameters_and_regimes(fit):
    truth = np.concatenate([np.ravel(REGIMES.get(name, np.pi**2 / 2)) for name in fit.estimates])
    assert fit.converged
    assert ((fit.params - truth).abs() < 3.5 * fit.std_errors).all()
    assert (fit.most_likely_path() == STATES[1:T]).mean() > 0.93
    assert_allclose(fit.smoothed.iloc[-1], fit.filtered.iloc[-1])
    assert_allclose(fit.bic, np.log(N * (T - 1)) * (len(truth) - 2) - 2 * fit.loglik)
    assert_allclose(fit.residuals.mean(axis=None), MEAN, atol=0.08)


def test_seed_order_and_scale_change_nothing(fit):
    other = js.SwitchingARCH(
        100 * RETURNS.iloc[:, ::-1], W, errors=fit.model._stats.layout.errors
    ).fit(seed=5)
    assert_allclose(other.loglik, fit.loglik, atol=1e-6)
    assert_allclose(other.smoothed, fit.smoothed, atol=1e-5)


def test_regimes_and_spells(fit):
    p, matrix, table = fit.estimates, dense(W), fit.regimes()
    move = np.linalg.solve(
        np.eye(N) - p["rho"][1] * matrix, p["gamma"][1] * np.eye(N) + p["delta"][1] * matrix
    )
    assert_allclose(table.loc[1, "persistence"], np.abs(np.linalg.eigvals(move)).max())
    assert_allclose(table["duration"], 1 / p["transition"][[0, 1], [1, 0]])
    spells = fit.spells()
    assert list(np.repeat(spells["regime"], spells["periods"])) == list(fit.most_likely_path())
    assert spells["last"].iloc[-1] == RETURNS.index[-1]


def test_forecasts_agree_with_brute_force(fit):
    rng, p, count = np.random.default_rng(0), fit.estimates, 100_000
    past, matrix = np.log(RETURNS.to_numpy() ** 2), dense(W)
    z, states = (
        np.tile(past[-1], (count, 1)),
        1 * (rng.uniform(size=count) < fit.filtered.iloc[-1, 1]),
    )
    for _ in range(3):
        states = 1 * (rng.uniform(size=count) < p["transition"][states, 1])
        u = np.log(rng.normal(size=z.shape) ** 2)
        for s in range(2 * ("sigma2" in p)):
            t = 1 + rng.choice(
                T - 1, (states == s).sum(), p=fit.smoothed[s] / fit.smoothed[s].sum()
            )
            slopes = (p["rho"][s] * past[t] + p["delta"][s] * past[t - 1]) @ matrix.T + p["gamma"][
                s
            ] * past[t - 1]
            u[states == s] = past[t] - slopes - p["mu"][s]
        z = switching_step(p, matrix, states, z, u)
    forecast = fit.forecast(3, paths=40_000)
    assert_allclose(forecast.probabilities.loc[3, 1], states.mean(), atol=0.006)
    assert_allclose(forecast.volatility.loc[3], np.exp(z).mean(0) ** 0.5, rtol=0.05)
    returns = np.exp(z / 2) * rng.choice([-1, 1], z.shape)
    assert_allclose(forecast.var.loc[0.05, 3], np.quantile(returns, 0.05, axis=0), rtol=0.06)
    assert (forecast.lower <= forecast.upper).all(axis=None)


def test_filtering_new_data(fit):
    new = fit.filter(LONGER.iloc[T:, ::-1])
    whole = js.SwitchingARCH(LONGER, W, errors=fit.model._stats.layout.errors)
    assert_allclose(fit.loglik + new.loglik, whole.loglik(fit.estimates))
    assert_allclose(new.volatility.iloc[0], fit.forecast(3, paths=40_000).volatility.loc[1])
    early = LONGER.iloc[T - 5 :]
    days = early.index
    for index in (days, days.as_unit("s"), days.date, days.to_period("D"), days.tz_localize("UTC")):
        with pytest.raises(js.InputError, match="only the periods after"):
            fit.filter(early.set_axis(index))
    with pytest.warns(js.DataWarning, match="cannot be compared"):
        fit.filter(early.set_axis(range(1, len(early) + 1)))


def test_bic_selects_and_three_regimes_are_found():
    three = {
        "rho": np.full(3, 0.2),
        "gamma": np.array([0.1, 0.2, 0.3]),
        "delta": np.zeros(3),
        "mu": np.array([-8.0, -4.0, -0.5]),
        "transition": 0.88 * np.eye(3) + 0.04,
    }
    returns, states = switching_returns(W, T, params=three)
    found = js.SwitchingARCH.select(returns, W, regimes=(2, 3))
    assert found.choice == 3
    assert (found.best.most_likely_path() == states[1:]).mean() > 0.95
    assert "4,788" in str(found.summary())
    assert len(js.SwitchingARCH.select(RETURNS, regimes=2, k=(2, 3)).table) == 2


def test_2500_units_do_not_underflow():
    lattice = js.weights.lattice(50, 50)
    draw = switching.simulate(
        jax.random.key(1), REGIMES | {"transition": 0.6 * np.eye(2) + 0.2}, lattice, 30
    )
    fit = js.SwitchingARCH(np.array(draw.y), lattice).fit(starts=2)
    assert fit.converged
    assert list(fit.most_likely_path()) == list(draw.states[1:])
    assert_allclose(fit.estimates["gamma"], REGIMES["gamma"], atol=0.02)


def test_zero_returns():
    returns = RETURNS.mask(RETURNS.abs() < 3e-4, 0.0)
    count = (returns.to_numpy() == 0).sum()
    with pytest.warns(js.DataWarning, match=f"{count} of 4,800 returns are zero"):
        assert js.SwitchingARCH(returns, W).fit().converged
    for refuse in (
        lambda: js.SwitchingARCH(returns, W, zeros="raise"),
        lambda: js.weights.piccolo_knn(returns, 3, zeros="raise"),
    ):
        with pytest.raises(js.InputError, match="returns are zero"):
            refuse()


def test_an_explosive_process_is_refused():
    with pytest.raises(js.InputError, match="explodes"):
        switching.simulate(
            jax.random.key(0), {"rho": 0.5, "gamma": 0.9, "delta": 0.3, "mu": 0}, W, 50
        )
