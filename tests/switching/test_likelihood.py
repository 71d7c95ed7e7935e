import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REGIMES, assert_gradient, dense, neighbours
from support_switching import MEAN, draw_errors, over_all_paths, period_density, sample

import jaxspat as js
from jaxspat import switching
from jaxspat.switching import laws

pytestmark = [
    pytest.mark.usefixtures("float64"),
    pytest.mark.filterwarnings("ignore:.*no neighbours"),
    pytest.mark.filterwarnings("ignore:This model's estimates depend on the returns' unit"),
]

N = 12
W = neighbours(N, island=True)
RETURNS = sample(W, 80)[0]
SHORT = RETURNS.iloc[:10]
BY_UNIT = {"mu": np.linspace(-9, -7, 2 * N).reshape(2, N)}
TWO = np.array([0.3, 1.1])
CASES = {
    "quasi": ({}, {"sigma2": 4.0}),
    "normal": ({"errors": "normal"}, {}),
    "t by unit": ({"errors": "t", "unit_mu": True}, {"nu": 5.0, **BY_UNIT}),
    "common by unit": (
        {"switching": ["mu", "sigma2"], "unit_mu": True, "common_shock": True},
        {"rho": -0.3, "gamma": 0.2, "delta": 0.1, "sigma2": 5 + TWO, "sigma2_common": 0.7}
        | BY_UNIT,
    ),
    "normal common": ({"errors": "normal", "common_shock": True}, {"sigma2_common": 0.7}),
    "t common": (
        {
            "errors": "t",
            "common_shock": True,
            "switching": ["rho", "gamma", "delta", "mu", "nu", "sigma2_common"],
        },
        {"nu": 4 + TWO, "sigma2_common": TWO},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_a_sum_over_all_paths(name):
    options, changes = CASES[name]
    params = REGIMES | changes
    expected = over_all_paths(np.log(SHORT.to_numpy() ** 2), dense(W), params)
    with jax.numpy_rank_promotion("raise"):
        model = js.SwitchingARCH(SHORT.iloc[:, ::-1] if "unit" not in name else SHORT, W, **options)
        assert_allclose(model.loglik(params), expected, rtol=1e-9)
    if name in ("common by unit", "t common"):
        assert_gradient(model.loglik, params)


def test_shared_levels_measure_each_unit_from_its_own_mean():
    params = REGIMES | {"sigma2": 4.0}
    z = np.log(SHORT.to_numpy() ** 2)
    expected = over_all_paths(z - z.mean(0) + z.mean(), dense(W), params)
    assert_allclose(js.SwitchingARCH(SHORT, W, unit_mu="shared").loglik(params), expected)
    stats = switching.prepare(SHORT.to_numpy(), W, unit_mu="shared")
    assert_allclose(switching.loglik(params, stats), expected)


@pytest.mark.parametrize(
    ("n", "regime"),
    [
        (2, {"sigma2_common": 2.0}),
        (400, {"sigma2_common": 1.0}),
        (100, {"sigma2_common": 1.5, "nu": 3.0}),
    ],
)
def test_the_quadrature_follows_a_sharp_or_skewed_integrand(n, regime):
    u = draw_errors(np.random.default_rng(0), (6, n), regime)
    u[0] += 5  # a crash
    u[1, 0] += 9  # one wild return
    found = jax.jit(laws.log_density)(u, regime)
    assert_allclose(found, period_density(u, regime), rtol=0, atol=1e-6)
    none = jax.jit(laws.log_density)(u[2:], regime | {"sigma2_common": 0.0})
    assert_allclose(none, period_density(u[2:], regime | {"sigma2_common": 0}), rtol=1e-8)


def test_padding_changes_neither_value_nor_derivatives():
    params = REGIMES | {"sigma2": np.array(4.0)}
    exact = switching.prepare(RETURNS.to_numpy()[:70], W)
    padded = exact.padded()
    assert len(padded.z) > len(exact.z)
    slopes = jax.jit(jax.value_and_grad(switching.loglik))
    jax.tree.map(assert_allclose, slopes(params, padded), slopes(params, exact))


def test_it_is_statsmodels_markov_regression_without_space():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    y = RETURNS.iloc[:, 0].to_numpy()
    z = np.log(y**2)
    params = REGIMES | {"rho": np.zeros(2), "delta": np.zeros(2), "sigma2": 8.0}
    peer = MarkovRegression(z[1:], 2, exog=z[:-1]).loglike(
        np.array([0.95, 0.1, *(params["mu"] + MEAN), *params["gamma"], 4.0])
    )
    twice = switching.prepare(np.column_stack([y, -y]), js.weights.complete(2))
    # Two copies at twice the variance have one copy's density, up to a constant.
    constant = 79 * (0.5 * np.log(8 * np.pi) - np.log(16 * np.pi))
    assert_allclose(switching.loglik(params, twice), peer + constant)


def test_simulated_errors_have_the_stated_covariance():
    params = {"rho": 0.3, "gamma": 0.2, "delta": 0.1, "mu": -3.0, "sigma2": 3.0}
    y = switching.simulate(jax.random.key(0), params | {"sigma2_common": 0.8}, W, 20_000).y
    z = np.log(np.array(y) ** 2)
    u = z[1:] - (0.3 * z[1:] + 0.1 * z[:-1]) @ dense(W).T - 0.2 * z[:-1] + 3
    assert_allclose(u.mean(), MEAN, atol=0.03)
    assert_allclose(np.cov(u.T), 3 * np.eye(N) + 0.8, atol=0.2)
    with pytest.raises(js.InputError, match="explodes"):
        switching.simulate(
            jax.random.key(0), params | {"gamma": 0.9, "sigma2_common": 0}, W, 20_000
        )
