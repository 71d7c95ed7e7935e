"""Random combinations of the options, against the density of all cells at once."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import panel
from support_panel import Case, Literal, gradient, quietly, random_cases

import jaxspat as js
from jaxspat.panel.impacts import impacts

CASES = list(random_cases(36))
HARD = [
    Case("random", error="other", unbalanced=True, durbin=True),
    Case("both", error="same", changing=True, dynamic=True),
    Case("unit", matrices=2, broken=True, unbalanced=True),
    Case("random_kkp", error="same", unbalanced=True, standardised=True),
]
EXPECTED = [case for case in CASES[:18] if "random" not in str(case.effects)] + [
    Case(effects, error="other", durbin=True) for effects in ("random", "random_kkp")
]


@functools.cache
def solved(case):
    return case.fit(), Literal(case)


@pytest.mark.parametrize("case", CASES + HARD, ids=str)
def test_the_estimates_maximise_the_literal_density(case):
    fit, literal = solved(case)
    assert fit.converged
    assert_allclose(fit.loglik, literal.loglik(fit.params), atol=1e-7)
    step = fit.cov.to_numpy() @ gradient(literal.loglik, fit.params)
    assert_allclose(step, 0, atol=2e-6)


@pytest.mark.parametrize("case", HARD, ids=str)
def test_hessian_errors(case):
    fit, literal = solved(case)
    slope = functools.partial(gradient, literal.loglik, step=2e-4)
    hessian = gradient(slope, fit.params, step=2e-4)
    assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("case", HARD, ids=str)
def test_loglik_and_its_gradient_away_from_the_estimates(case, float64):
    fit, literal = solved(case)
    moved = jax.tree.map(lambda value: 0.8 * value + 0.01, fit.estimates)
    value, slopes = jax.jit(jax.value_and_grad(fit.model.loglik))(moved)
    at = 0.8 * fit.params + 0.01
    assert_allclose(value, literal.loglik(at), atol=1e-7)
    flat = np.concatenate([np.ravel(slopes[name]) for name in fit.axes])
    assert_allclose(flat, gradient(literal.loglik, at), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", EXPECTED, ids=str)
def test_expected_errors_are_fishers(case):
    fit = case.fit(cov="expected")
    assert_allclose(fit.cov, Literal(case).expected_covariance(fit.params), rtol=1e-4, atol=1e-8)


def test_expected_errors_are_refused_for_random_effects_that_vary():
    with pytest.raises(js.InputError, match="cov='hessian'"):
        HARD[0].fit(cov="expected")


@pytest.mark.parametrize("case", CASES[:18] + HARD, ids=str)
def test_impacts_and_their_errors(case):
    fit, literal = solved(case)
    for horizon in ["short", "long"] if case.dynamic else ["short"]:
        exact = functools.partial(literal.impacts, long=horizon == "long")
        table = fit.impacts(horizon).to_numpy()
        assert_allclose(table[:, ::2], exact(fit.params), atol=1e-9)
        slopes = gradient(exact, fit.params)
        variances = np.einsum("ask,ab,bsk->sk", slopes, fit.cov, slopes)
        assert_allclose(table[:, 1::2] ** 2, variances, rtol=1e-4, atol=1e-10)


@pytest.mark.parametrize("case", [*CASES[:12], *HARD], ids=str)
def test_robust_and_corrected_fits_exist_for_every_variant(case):
    case = dataclasses.replace(case, periods=20)
    fixed = case.effects in ("unit", "time", "both")
    plain = case.fit()
    fits = [case.fit(cov="robust", bandwidth=2, lee_yu=fixed)]
    if "random" not in str(case.effects):
        fits.append(case.fit(method="centred"))
    for fit in fits:
        assert fit.converged
        assert ((fit.params - plain.params).abs() < 3 * plain.std_errors).all()
        assert (fit.std_errors / plain.std_errors).between(0.3, 3).all()


@pytest.mark.parametrize("case", [HARD[0], HARD[3], Case("both", error="other")], ids=str)
def test_simulated_outcomes_have_the_literal_law(case):
    fit, literal = solved(case)
    draws = np.array([fit.simulate(seed).sort_index() for seed in range(150)])
    errors = draws @ literal.lag_filter(fit.params).T
    errors -= literal.mean(fit.params) + literal.effects(fit.params)
    white = np.linalg.solve(np.linalg.cholesky(literal.covariance(fit.params)), errors.T)
    assert abs((white**2).mean() - 1) < 0.04
    apart = white @ white.T / 150 - literal.eye
    assert abs(150 * (apart**2).mean() - 1) < 0.07


def test_a_dynamic_simulation_feeds_on_itself():
    case = Case("unit", dynamic=True, unbalanced=True, changing=True, n=30, periods=40)
    fit = case.fit(lee_yu=True)
    table = case.table()
    drawn = fit.simulate(1)
    assert drawn[table.year == 1950].equals(table.y[table.year == 1950])
    again = quietly(case.model(table.assign(y=drawn)).fit, lee_yu=True)
    assert ((again.params - fit.params).abs() < 3.5 * fit.std_errors).all()


def test_the_long_run_of_several_matrices_near_instability():
    fit, literal = solved(Case("unit", dynamic=True, matrices=2))
    values = fit.params.copy()
    values[["rho[a]", "rho[b]", "tau", "eta[a]", "eta[b]"]] = 0.4, 0.1, 0.7, -0.3, -0.05
    draws = fit.solved.problem.layout.split(values.to_numpy()[None])
    found = impacts(fit.model.setup, fit.solved.spec, draws, "long")
    assert_allclose(found.ravel(), literal.impacts(values, long=True).ravel())


@pytest.mark.parametrize("options", [{}, {"lag": False}, {"lag": False, "error": True}])
def test_a_model_without_regressors(options):
    case = Case(unbalanced=True)
    options = options | {"effects": "both", "missing": "keep"}
    model = quietly(panel, case.table(), case.given(0), "y ~ 1", **options)
    fit = quietly(model.fit, cov="robust")
    assert fit.impacts().empty
    assert_allclose((fit.residuals**2).mean(), fit.params["sigma2"])
