"""Factors, centred scores, the dynamic correction, and large sparse weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import dense, neighbours, panel
from support_panel import lopsided, process, quietly

import jaxspat as js
from jaxspat.numerics import logdet
from jaxspat.panel import network
from jaxspat.weights import compiled

N = 20
T = 24
W = neighbours(N)
RAW = lopsided(N, 0)
TRUTH = {"rho": 0.4, "beta": 1.0}
COMMON = process(W, T, 0, truth=TRUTH, factor=1.0, moved=0.5)


def arrays(table):
    return (table.sort_index()[name].to_numpy().reshape(-1, N) for name in "yx")


def test_factors_maximise_the_likelihood_over_all_loadings(float64):
    y, x = (values - values.mean(axis=0) for values in arrays(COMMON))

    def loss(p):
        lag = np.eye(N) - p[0] * dense(W)
        ssr = (np.linalg.svd(y @ lag.T - p[1] * x, compute_uv=False)[1:] ** 2).sum()
        return y.size / 2 * (1 + np.log(2 * np.pi * ssr / y.size)) - T * np.linalg.slogdet(lag)[1]

    options = {"xatol": 1e-8, "fatol": 1e-11}
    best = optimize.minimize(loss, [0.4, 1.0], method="Nelder-Mead", options=options)
    fit = quietly(panel(COMMON, W, effects="unit", factors=1).fit)
    assert_allclose([*fit.params[:2], fit.loglik], [*best.x, -best.fun], atol=1e-6)
    assert_allclose(fit.model.loglik(fit.estimates), fit.loglik)
    shocks = y - best.x[0] * y @ dense(W).T - best.x[1] * x
    common = fit.factors.to_numpy() @ fit.loadings.loc[W.ids].to_numpy().T
    assert_allclose((shocks - common).ravel(), fit.residuals.sort_index(), atol=1e-5)


def test_factors_in_an_unbalanced_panel_leave_residuals_orthogonal_to_both_sides():
    table = COMMON[(COMMON.year > 1954) | (COMMON.unit > "u003")]
    fit = quietly(quietly(panel, table, W, effects="both", factors=1, missing="keep").fit)
    errors = table.assign(e=fit.residuals).pivot(index="year", columns="unit", values="e").fillna(0)
    assert fit.converged
    assert_allclose(errors @ fit.loadings.assign(one=1), 0, atol=1e-5)
    assert_allclose(errors.T @ fit.factors.assign(one=1), 0, atol=1e-5)


@pytest.mark.parametrize("count", [0, 1])
def test_auto_counts_the_factors_under_unequal_variances(count):
    table = process(W, 40, 1, truth=TRUTH, factor=1.5 * count, errors=np.geomspace(0.4, 2, N))
    assert panel(table, W, effects="unit", factors="auto").setup.factors == count


@pytest.mark.parametrize(
    ("options", "fitting"),
    [
        ({"effects": "both"}, {"lee_yu": True}),
        ({"effects": "unit", "factors": 1}, {"lee_yu": True}),
        ({"effects": "both"}, {"method": "centred"}),
    ],
)
def test_corrected_estimates_solve_their_centred_score(options, fitting):
    fit = quietly(quietly(panel, COMMON, RAW, **options).fit, **fitting)
    y, _ = arrays(COMMON)
    errors = fit.residuals.sort_index().to_numpy().reshape(T, N)
    basis = fit.loadings.loc[W.ids].to_numpy() if "factors" in options else np.ones((N, 1))
    keep = np.eye(N) - basis @ np.linalg.pinv(basis)
    spread = keep @ dense(RAW) @ np.linalg.inv(np.eye(N) - fit.params["rho"] * dense(RAW))
    centres = np.diag(spread) / np.diag(keep) if "method" in fitting else np.trace(spread) / (N - 1)
    assert_allclose(np.vdot(y @ dense(RAW).T, errors), (centres * errors**2).sum(), atol=1e-4)


def test_the_dynamic_correction_is_that_of_yu_de_jong_and_lee():
    table = process(RAW, T, 0, truth=TRUTH | {"tau": 0.4, "eta": -0.1})
    model = quietly(panel, table, RAW, effects="unit", dynamic=True)
    with pytest.warns(js.InferenceWarning, match="tau is too low"):
        plain = model.fit(cov="expected")
    rho, tau, eta, _, sigma2 = plain.params
    eye = np.eye(N)
    inverse = np.linalg.inv(eye - rho * dense(RAW))
    spread = dense(RAW) @ inverse
    echo = np.linalg.solve(eye - inverse @ (tau * eye + eta * dense(RAW)), inverse)
    of_rho = np.trace(tau * spread @ echo + eta * spread @ dense(RAW) @ echo + spread)
    bias = [of_rho, np.trace(echo), np.trace(dense(RAW) @ echo), 0, N / (2 * sigma2)]
    assert_allclose(model.fit(lee_yu=True).params, plain.params + plain.cov @ bias, atol=1e-9)


def test_corrected_intervals_keep_their_level():
    """A quick version of the study. 120 intervals that cover 95% miss 14 times in 1 run of 300."""
    truth = TRUTH | {"tau": 0.5, "eta": -0.1}
    scores = []
    for seed in range(60):
        table = process(W, 15, seed, truth=truth)
        fit = quietly(panel(table, W, effects="both", dynamic=True).fit, lee_yu=True)
        scores += [(fit.params[k] - truth[k]) / fit.std_errors[k] for k in ("rho", "tau")]
    assert (np.abs(scores) > 1.96).sum() < 14
    assert 0.8 < np.std(scores) < 1.25


@pytest.mark.parametrize(
    ("options", "fitting"),
    [
        ({"effects": "unit", "dynamic": True, "durbin": True}, {"lee_yu": True}),
        ({"effects": "random", "error": True, "lag": False}, {"cov": "expected"}),
    ],
)
def test_sparse_algebra_agrees_with_dense(options, fitting, monkeypatch):
    weights = lopsided(600, 0)
    table = process(weights, 4, 0, truth=TRUTH | {"tau": 0.2, "lambda": 0.2})

    def run():
        compiled.logdet.cache_clear()
        return quietly(quietly(panel, table, weights, **options).fit, **fitting)

    sparse = run()
    assert sparse.model.setup.network.patterns[0].logdet.series is not None
    monkeypatch.setattr(logdet, "EIGEN_UP_TO", 600)
    monkeypatch.setattr(network, "_EXACT_PROBES", 600)
    exact = run()
    compiled.logdet.cache_clear()
    assert_allclose(sparse.params, exact.params, atol=1e-5)
    assert_allclose(sparse.std_errors, exact.std_errors, rtol=1e-3)
    assert_allclose(sparse.impacts(), exact.impacts(), rtol=1e-3)
