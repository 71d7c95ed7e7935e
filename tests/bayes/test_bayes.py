import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import (
    dense,
    long_table,
    neighbours,
    panel,
    panel_table,
    sar_returns,
    sar_weights,
    switching_returns,
)

import jaxspat as js
from jaxspat.bayes import priors

N, T = 8, 12
W = neighbours(N)
TABLE = panel_table(W, [0.1] * 6 + [0.36] * 6).sort_index()
Y, X = (TABLE[name].to_numpy().reshape(T, N) for name in "yx")
PRIORS = {
    "rho": dist.Normal(0.5, 0.6),
    "beta": dist.Normal(0.0, 30.0),
    "sigma2": dist.InverseGamma(2.0, 1.0),
}


def mean(posterior, name, group="posterior"):
    return posterior[group][name].mean(("chain", "draw")).to_numpy()


def log_marginal(before, after, date):
    """ln p(y | rho) up to a constant, with beta (nearly flat) and sigma2 integrated out by hand."""
    matrix, design = dense(W), np.column_stack([np.ones(N * T), X.ravel()])
    lag, early = Y @ matrix.T, (np.arange(T) < date)[:, None]
    columns = np.column_stack([Y.ravel(), (lag * early).ravel(), (lag * ~early).ravel()])
    columns -= design @ np.linalg.lstsq(design, columns)[0]
    c = np.stack(np.broadcast_arrays(1.0, -before, -after), -1)
    ssr = np.einsum("...i,ij,...j", c, columns.T @ columns, c)
    first, second = (
        np.log(np.abs(1 - r[..., None] * np.linalg.eigvals(matrix))).sum(-1)
        for r in (before, after)
    )
    return date * first + (T - date) * second - (2 + (N * T - 2) / 2) * np.log(1 + ssr / 2)


GRID = np.linspace(1 / np.linalg.eigvals(dense(W)).real.min(), 1, 402)[1:-1]
PRIOR = np.log(special.softmax(stats.norm.logpdf(GRID, 0.5, 0.6)))


@pytest.fixture(scope="module")
def posterior():
    return panel(TABLE, W).sample(priors=PRIORS)


def test_rho_matches_numerical_integration(posterior):
    weights = special.softmax(PRIOR + log_marginal(GRID, GRID, 1))
    expected, draws = weights @ GRID, posterior.posterior["rho"].to_numpy()
    assert_allclose(
        [draws.mean(), draws.std()],
        [expected, (weights @ (GRID - expected) ** 2) ** 0.5],
        atol=0.005,
    )
    assert_allclose(
        posterior.derived["total"][..., 0], posterior.posterior["beta"].sel(term="x") / (1 - draws)
    )


@pytest.mark.parametrize("bounded", [False, True])
def test_the_break_date_matches_numerical_integration(bounded):
    dates, grid, prior, given = range(1, 11), GRID, PRIOR, PRIORS
    if bounded:  # the prior's ends cut into the likelihood
        grid, prior = np.linspace(0.2, 0.3, 100), np.full(100, -np.log(100))
        given = PRIORS | {"rho": dist.Uniform(0.2, 0.3)}
    logs = [
        special.logsumexp(prior[:, None] + prior + log_marginal(grid[:, None], grid, k))
        - np.log(10)
        for k in dates
    ]
    expected = special.softmax([special.logsumexp(prior + log_marginal(grid, grid, 1)), *logs])
    model = panel(TABLE, W)
    posterior = model.sample(draws=4000, priors=given, breaks="unknown")
    found = model.break_posterior(posterior)
    assert 0.1 < expected[0] < 0.9
    assert_allclose([found.no_break, *found.probabilities], expected, atol=0.02)
    assert list(found.probabilities.index) == [1949 + k for k in dates]
    assert np.isfinite(az.loo(posterior, pointwise=True).pareto_k).all()
    with pytest.raises(js.InputError, match="sampled with breaks: unknown, and not 1955"):
        model.sample_predictive(posterior, breaks=[1955])
    assert "no break" in found.plot().axes[0].get_title("left")


def test_arviz_works_on_it(posterior, tmp_path):
    assert list(az.summary(posterior).index) == ["rho", "beta[Intercept]", "beta[x]", "sigma2"]
    az.plot_trace(posterior)
    loo = az.loo(posterior)
    assert (
        0
        < panel(TABLE, W).fit().loglik
        - getattr(loo, "elpd_loo" if hasattr(loo, "elpd_loo") else "elpd")
        < 8
    )
    posterior.to_netcdf(str(tmp_path / "p.nc"))
    again = az.from_netcdf(str(tmp_path / "p.nc"))
    assert again.posterior["beta"].equals(posterior.posterior["beta"])
    assert again.posterior.attrs["format_version"] == 1


def test_left_out_periods_under_unit_effects():
    posterior = panel(TABLE, W, effects="unit").sample(draws=20)
    rho, beta, sigma2 = (
        posterior.posterior[name][1, 5].item() for name in ("rho", "beta", "sigma2")
    )
    shocks = Y - rho * Y @ dense(W).T - beta * X
    expected = stats.norm.logpdf(shocks[0], shocks[1:].mean(0), (sigma2 * T / (T - 1)) ** 0.5).sum()
    expected += np.linalg.slogdet(np.eye(N) - rho * dense(W))[1]
    assert_allclose(posterior.log_likelihood["y"][1, 5, 0], expected)


def test_predictive_draws(posterior):
    model = panel(TABLE, W)
    after = model.sample_predictive(posterior, draws=40).posterior_predictive["y"]
    assert after.dims == ("chain", "draw", "period", "unit")
    assert np.abs(mean({"p": {"y": after}}, "y", "p") - Y).std() < Y.std()
    before = model.sample_prior(draws=40, priors=PRIORS)
    assert GRID[0] < before.prior["rho"].min() < before.prior["rho"].max() < 1
    assert before.prior_predictive["y"].std() > 5 * Y.std()


def test_short_chains_draw_a_warning_and_repeat_by_seed():
    with pytest.warns(js.ConvergenceWarning, match="under 400.*Raise draws"):
        first, second = (panel(TABLE, W).sample(3, draws=20, priors=PRIORS) for _ in range(2))
    assert first.posterior["rho"].equals(second.posterior["rho"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"rh": dist.Normal()}}, "Did you mean 'rho'"),
        ({"priors": {"rho": dist.Uniform(2, 3)}}, "almost no mass"),
        ({"priors": {"beta": dist.Normal(np.zeros(3))}}, "shape"),
        ({"priors": {"rho": 0.5}}, "NumPyro distribution"),
        ({"priors": {"beta": dist.Normal([0.0, 1.0])}}, "NumPy array"),
        ({"chain": 2}, "Did you mean 'chains'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(js.InputError, match=message):
        panel(TABLE, W).sample(**options)


def test_the_numpyro_model_runs_under_svi(posterior):
    from numpyro.infer import SVI, Trace_ELBO, autoguide

    program = panel(TABLE, W).numpyro_model(PRIORS)
    guide = autoguide.AutoDelta(program)
    found = SVI(program, guide, numpyro.optim.Adam(0.05), Trace_ELBO()).run(
        jax.random.key(0), 3000, progress_bar=False
    )
    assert_allclose(guide.median(found.params)["rho"], mean(posterior, "rho"), atol=0.03)


def test_the_ball_transform_and_prior():
    prior, free = priors.UniformBall(np.array([1.0, 2.0, 0.5])), np.array([0.3, -1.0, 2.0])
    transform = dist.biject_to(prior.support)
    assert_allclose(
        transform.log_abs_det_jacobian(free, None),
        np.linalg.slogdet(jax.jacobian(transform)(free))[1],
    )
    radius = np.abs(prior.sample(jax.random.key(0), (4000,))) @ prior.norms
    assert stats.kstest(radius**3, "uniform").pvalue > 0.01


def assert_close_to_fit(posterior, fit):
    table = az.summary(posterior, round_to=8).loc[fit.params.index]
    assert ((table["mean"] - fit.params).abs() < table["sd"]).all()
    assert_allclose(table["sd"], fit.std_errors, rtol=0.3)
    assert table["r_hat"].max() < 1.02
    assert not posterior.sample_stats["diverging"].any()


@pytest.mark.parametrize("method", ["gmm", "qml"])
def test_sar(method):
    model = js.MultiSAR(sar_returns(np.tile([0.3, 0.2], (400, 1))), sar_weights())
    options = {"priors": {"rho": dist.Normal(0, 1)}} if method == "qml" else {}
    posterior, fit = model.sample(method=method, **options), model.fit(method)
    assert_close_to_fit(posterior, fit)
    assert_allclose(mean(posterior, "covariance", "derived"), fit.implied_covariance(), rtol=0.1)
    var = stats.norm.ppf(0.01) / np.linalg.inv(fit.implied_covariance()).sum() ** 0.5
    assert_allclose(mean(posterior, "value_at_risk", "derived")[0], var, rtol=0.03)
    assert hasattr(posterior, "log_likelihood") == (method == "qml")


def test_spatial_arch():
    near = neighbours(30)
    truth = {"alpha": 1, "rho": 0.15, "theta": 0.3, "lag": 0.3, "gamma": [0.2], "delta": [0.1]}
    y = js.sparch.simulate(jax.random.key(0), truth, near, lag=near, garch=near, periods=25).y
    model = js.SpatialARCH(
        "y ~ 1",
        long_table(near, y=np.array(y)),
        near,
        lag=near,
        garch=near,
        unit="unit",
        time="year",
    )
    posterior = model.sample(draws=100, warmup=60, chains=2)
    for name, value in truth.items():
        assert np.abs(mean(posterior, name) - value) < 3 * posterior.posterior[name].std().item()
    assert posterior.derived["h"].shape[2:] == (24, 30)
    assert not hasattr(posterior, "log_likelihood")


def test_switching():
    returns, states = switching_returns(neighbours(12), 400)
    model = js.SwitchingARCH(returns, neighbours(12))
    posterior, fit = model.sample(draws=400), model.fit(cov="hessian")
    assert_close_to_fit(posterior, fit)
    assert (posterior.posterior["mu"].diff("regime") > 0).all()
    assert np.abs(mean(posterior, "regime_probability", "derived")[:, 1] - states[1:]).mean() < 0.08
    assert_allclose(
        mean(posterior, "next_volatility", "derived"), fit.forecast(1).volatility.iloc[0], rtol=0.1
    )


def test_the_default_priors_passed_in_change_nothing():
    model = js.SwitchingARCH(switching_returns(neighbours(12), 400)[0], neighbours(12))
    given = {"transition": dist.Dirichlet(1 + 3 * np.eye(2)), "gamma": dist.Normal(0.0, 0.5)}
    own, default = (model.sample(draws=400, priors=p).posterior for p in (given, None))
    assert_allclose(own["transition"].to_numpy().sum(-1), 1)
    assert_allclose(own["transition"], default["transition"])
