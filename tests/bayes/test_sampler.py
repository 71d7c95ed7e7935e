"""`sample` and its companions, on a spatial ARCH posterior that a grid can integrate."""

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import special, stats
from support import dense, neighbours
from support_sparch import dense_loglik, draw_linear, draw_log

import jaxspat as js
from jaxspat.bayes import surrogate

W = neighbours(100)
Y = draw_linear(0.5 * dense(W), np.random.default_rng(0))
MODEL = js.SpatialARCH("y ~ 0", pd.DataFrame({"y": Y}, W.ids), W)
PRIORS = {"alpha": dist.Gamma(2.0, 1.0), "rho": dist.Normal(0.4, 0.3)}


def log_prior(alpha, rho):
    return stats.gamma.logpdf(alpha, 2) + stats.norm.logpdf(rho, 0.4, 0.3)


def integrate(log_posterior, alphas, rhos):
    """The mean and the deviation of each parameter."""
    grid = np.stack(np.meshgrid(alphas, rhos), -1).reshape(-1, 2)
    weights = special.softmax([log_posterior(*point) for point in grid])
    means = weights @ grid
    return means, np.sqrt(weights @ (grid - means) ** 2)


def assert_matches(posterior, exact):
    means, deviations = exact
    draws = np.array([posterior.posterior[name].to_numpy().ravel() for name in ("alpha", "rho")])
    assert_allclose((draws.mean(axis=1) - means) / deviations, 0, atol=0.1)
    assert_allclose(draws.std(axis=1), deviations, rtol=0.08)


@pytest.fixture(scope="module")
def exact():
    matrix = dense(W)
    return integrate(
        lambda alpha, rho: dense_loglik(Y, alpha, rho * matrix) + log_prior(alpha, rho),
        np.linspace(0.1, 3.5, 35),
        np.arange(0.02, 1.4, 0.04),
    )


@pytest.fixture(scope="module")
def posterior():
    with jax.legacy_prng_key("error"):
        return MODEL.sample(draws=1000, priors=PRIORS)


def test_the_draws_match_numerical_integration(posterior, exact):
    assert_matches(posterior, exact)
    assert 0.8 < posterior.sample_stats["accepted"].mean() < 1
    alpha, rho = (posterior.posterior[name][1, 7].item() for name in ("alpha", "rho"))
    assert_allclose(posterior.derived["h"][1, 7], alpha + rho * dense(W) @ Y**2)
    assert not hasattr(posterior, "log_likelihood")


def test_a_wrong_surrogate_costs_acceptance_and_no_accuracy(exact, monkeypatch):
    corrected = surrogate._corrected

    def tilted(space, rng):
        found = corrected(space, rng)
        found.coefficients[1] += 0.6  # moves its posterior by about as many deviations
        return found

    monkeypatch.setattr(surrogate, "_corrected", tilted)
    monkeypatch.setattr(surrogate, "_TOLERANCE", 2.0)
    posterior = MODEL.sample(draws=1500, priors=PRIORS)
    assert posterior.sample_stats["accepted"].mean() < 0.8
    assert_matches(posterior, exact)


@pytest.mark.study
def test_log_sparch_matches_numerical_integration():
    matrix = dense(W)
    y = draw_log(0.5 * matrix, np.random.default_rng(0))

    def log_posterior(alpha, rho):
        spread = np.eye(100) + rho * matrix
        log_h = np.linalg.solve(spread, alpha + rho * matrix @ np.log(y**2))
        prior = stats.norm.logpdf(alpha, np.log(np.mean(y**2)), 3)
        return prior - np.linalg.slogdet(spread)[1] - (log_h + y**2 * np.exp(-log_h)).sum() / 2

    posterior = js.SpatialARCH("y ~ 0", pd.DataFrame({"y": y}, W.ids), W, variance="log").sample()
    assert "accepted" not in posterior.sample_stats
    assert_matches(
        posterior, integrate(log_posterior, np.linspace(-0.5, 2.5, 30), np.linspace(0, 0.98, 30))
    )


def test_arviz_works_on_it(posterior, tmp_path):
    assert list(az.summary(posterior).index) == ["alpha", "rho"]
    posterior.to_netcdf(str(tmp_path / "p.nc"))
    again = az.from_netcdf(str(tmp_path / "p.nc"))
    assert again.posterior["rho"].equals(posterior.posterior["rho"])
    assert again.posterior.attrs["format_version"] == 1


def test_predictive_draws(posterior):
    after = MODEL.sample_predictive(posterior, draws=40).posterior_predictive["y"]
    assert after.dims == ("chain", "draw", "unit")
    assert_allclose(np.median(np.abs(after)), np.median(np.abs(Y)), rtol=0.3)
    wide = {"alpha": dist.Uniform(90.0, 110.0), "rho": dist.Uniform(0.0, 0.1)}
    before = MODEL.sample_prior(draws=40, priors=wide)
    assert_allclose(before.prior_predictive["y"].std(), 10, rtol=0.1)


def test_short_chains_warn_repeat_by_seed_and_compile_no_sampler(posterior, compilations):
    with pytest.warns(js.ConvergenceWarning) as caught, compilations() as compiled:
        first, second = (MODEL.sample(3, draws=20, warmup=30, priors=PRIORS) for _ in range(2))
    assert any("under 400" in str(warning.message) for warning in caught)
    assert first.posterior["rho"].equals(second.posterior["rho"])
    assert "jit(_advance)" not in compiled


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"rh": dist.Normal()}}, "Did you mean 'rho'"),
        ({"priors": {"rho": dist.Uniform(-3, -2)}}, "almost no mass"),
        ({"priors": {"rho": dist.Normal(np.zeros(3))}}, "shape"),
        ({"priors": {"rho": 0.5}}, "NumPyro distribution"),
        ({"chain": 2}, "Did you mean 'chains'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(js.InputError, match=message):
        MODEL.sample(**options)


def test_the_numpyro_model_survives_a_lazy_import_of_numpyro(float64, monkeypatch):
    program = MODEL.numpyro_model(PRIORS)
    monkeypatch.delattr(numpyro.distributions, "distribution")  # as after `import arviz` 1.x
    found = jax.jit(lambda p: log_density(program, (), {}, p)[0])({"alpha": 1.2, "rho": 0.3})
    assert_allclose(found, dense_loglik(Y, 1.2, 0.3 * dense(W)) + log_prior(1.2, 0.3))
