"""Log-spARCH."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_gradient, dense, long_table, neighbours
from support_sparch import draw_log, finite_hessian

import jaxspat as js
from jaxspat import sparch
from jaxspat.sparch import two_steps

W = neighbours(100, 4)
TABLE = long_table(W, y=draw_log(0.5 * dense(W), np.random.default_rng(0))[None])


def innovations(y, alpha, arch):
    log_h = np.linalg.solve(np.eye(len(y)) + arch, alpha + arch @ np.log(y**2))
    return y * np.exp(-log_h / 2)


def brute_force(y, alpha, arch):
    """The density of y, from the Jacobian of its map to the innovations."""
    moves = np.diag(1e-6 * y)
    rows = [innovations(y + m, alpha, arch) - innovations(y - m, alpha, arch) for m in moves]
    jacobian = np.linalg.slogdet(np.array(rows) / (2e-6 * y[:, None]))[1]
    return stats.norm.logpdf(innovations(y, alpha, arch)).sum() + jacobian


@pytest.mark.parametrize("rho", [[0.6], [-0.3, 0.4]])
def test_the_likelihood_matches_a_brute_force_jacobian(rho, float64):
    matrices = [neighbours(12, island=True), neighbours(12, 2, seed=1)][: len(rho)]
    arch = sum(r * dense(w) for r, w in zip(rho, matrices))
    y = np.random.default_rng(0).normal(size=(3, 12))
    params = {"alpha": np.array(-0.4), "rho": np.array(rho)}
    prepared = sparch.prepare(y, matrices, variance="log").padded()
    assert_allclose(sparch.loglik(params, prepared), sum(brute_force(v, -0.4, arch) for v in y))
    assert_gradient(lambda p: sparch.loglik(p, prepared), params)


def test_a_batch_of_draws_is_recovered_far_beyond_the_linear_range(float64):
    matrices = [W, neighbours(100, 3, seed=1)]
    truth = {"alpha": -2.0, "rho": np.array([0.6, -0.2])}

    def replicate(key):
        y = sparch.simulate(key, truth, matrices, variance="log").y
        return sparch.estimate(sparch.prepare(y, matrices, variance="log"))

    keys = jax.random.split(jax.random.key(0), 24)
    found = jax.jit(lambda keys: jax.lax.map(replicate, keys))(keys)
    assert np.mean(found.converged) > 0.9
    assert_allclose(np.median(found.params["rho"], axis=0), truth["rho"], atol=0.04)
    assert_allclose(np.median(found.params["alpha"]), -2, atol=0.15)


def test_the_labelled_fit():
    model = js.SpatialARCH("y ~ 0", TABLE, W, variance="log")
    fit = model.fit(cov="hessian")
    y = TABLE.sort_index()["y"].to_numpy()

    def loglik(v):
        e = innovations(y, v[0], v[1] * dense(W))
        jacobian = np.log(e / y).sum() - np.linalg.slogdet(np.eye(100) + v[1] * dense(W))[1]
        return stats.norm.logpdf(e).sum() + jacobian

    slope, hessian = finite_hessian(loglik, fit.params.to_numpy())
    assert_allclose(slope, 0, atol=1e-4)
    assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=1e-4)
    assert fit.pvalues["rho"] < 0.001
    assert model.arch_test().pvalue < 0.01
    assert list(model.compare().index) == ["OLS", "log-spARCH"]
    small = js.SpatialARCH("y ~ 0", TABLE.assign(y=TABLE.y / 100), W, variance="log").fit()
    assert_allclose(small.params, fit.params - [np.log(1e4), 0], rtol=1e-6)
    assert small.conf_int().loc["alpha", "upper"] < 0


def test_indirect_inference_inverts_a_known_bias(monkeypatch):
    rng = np.random.default_rng(0)

    def shrunk(setup, params, truths, seed):
        found = truths @ [[1, 0], [0.4, 0.7]] + rng.normal(0, 0.02, truths.shape)
        return found, np.ones(len(truths))

    monkeypatch.setattr(two_steps, "_replicate", shrunk)
    setup = js.SpatialARCH("y ~ 1", TABLE, W, variance="log").setup
    found, cov, _ = two_steps._matched(setup, {"alpha": np.array(1.2), "rho": np.array(0.35)})
    assert_allclose(found, [1, 0.5], atol=0.012)
    assert_allclose(cov[1, 1] ** 0.5, 0.02 / 0.7, rtol=0.25)


def test_indirect_inference_does_not_overshoot_where_the_response_bends(monkeypatch):
    rng = np.random.default_rng(0)

    def bent(setup, params, truths, seed):
        found = truths - [0, 1] * (truths - 0.5) ** 2
        spread = 0.001 if seed else 0.08  # the pilot's sets how far rho is moved
        noise = rng.normal(0, spread, truths.shape)
        return found + noise - noise.mean(axis=0), np.ones(len(truths))

    monkeypatch.setattr(two_steps, "_replicate", bent)
    setup = js.SpatialARCH("y ~ 1", TABLE, W, variance="log").setup
    match = two_steps._matched(setup, {"alpha": np.array(1.0), "rho": np.array(0.5)})
    assert_allclose(match.vector, [1, 0.5], atol=0.002)


def test_a_mean_model_is_fitted_first(monkeypatch):
    monkeypatch.setattr(two_steps, "_SAMPLES", 40)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 1, 100))
    y = 1 + x.sum(axis=0) + draw_log(0.5 * dense(W), rng)
    table = long_table(W, y=y, **dict(zip("abcd", x)))
    model = js.SpatialARCH("y ~ a + b + c + d", table, W, variance="log")
    fit = model.fit()
    assert ((fit.params - [1, 0.5, *[1] * 5]).abs() < 3 * fit.std_errors).all()
    design = np.column_stack([np.ones(100), x[:, 0].T])
    assert_allclose(fit.estimates["beta"], np.linalg.lstsq(design, y[0])[0], rtol=1e-6)
    assert "the mean first" in str(fit.summary())
    with jax.enable_x64(True):
        assert_allclose(model.loglik(fit.estimates), fit.loglik)
    with pytest.raises(js.InputError, match="does not combine with a mean model"):
        model.sample()


def test_the_error_of_the_mean_does_not_pass_for_heavy_tails():
    rook = js.weights.lattice(16, 16)
    rng = np.random.default_rng(105)
    table = pd.DataFrame(rng.normal(size=(rook.n, 3)), columns=list("abc"))

    def fit(rho, law=None):
        y = draw_log(rho * rook.to_sparse(), rng, law)
        return js.SpatialARCH("y ~ a + b + c", table.assign(y=y), rook, variance="log").fit()

    tails = fit(0.8).diagnose().loc["heavy_tails"]
    assert tails["statistic"] > 4
    assert tails["pvalue"] > 0.01
    with pytest.warns(js.InferenceWarning, match="heavier tails"):
        fit(0.5, lambda n: rng.standard_t(3, n))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"garch": W}, "garch does not combine"),
        ({"unit": "unit", "time": "year"}, "time_lags does not combine"),
        ({"variance": "logs"}, "Did you mean 'log'"),
        ({"data": TABLE.assign(y=TABLE.y.where(TABLE.unit != "u007", 0))}, "1 row, of u007"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(js.InputError, match=message):
        js.SpatialARCH(
            **{"formula": "y ~ 0", "data": TABLE, "weights": W, "variance": "log"} | options
        )


def test_nothing_is_truncated():
    params = {"alpha": 0.0, "rho": 0.5}
    with pytest.raises(js.InputError, match="applies only to variance='linear'"):
        sparch.simulate(jax.random.key(0), params, W, variance="log", innovations="truncated")
    with pytest.raises(js.InputError, match="decay does not combine"):
        js.SpatialARCH("y ~ 0", TABLE, js.Weights(2 * dense(W), W.ids), decay=True, variance="log")
