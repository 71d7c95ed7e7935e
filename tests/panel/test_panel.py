import jax
import libpysal
import numpy as np
import optax
import pandas as pd
import pytest
import spreg
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from support import assert_gradient, dense, neighbours, panel, panel_table

import jaxspat as js

N, T = 20, 20
W = neighbours(N)
RAW = js.Weights(dense(neighbours(N, island=True)) * np.linspace(0.5, 2, N)[:, None], W.ids)
TABLE = panel_table(W, [0.4] * 12 + [0.6] * 8)
SORTED = TABLE.sort_index()
Y, X = (SORTED[name].to_numpy().reshape(T, N) for name in "yx")
DUMMIES = {
    None: np.ones((N * T, 1)),
    "unit": np.kron(np.ones((T, 1)), np.eye(N)),
    "time": np.kron(np.eye(T), np.ones((N, 1))),
}
DUMMIES["both"] = np.hstack([DUMMIES["unit"], DUMMIES["time"][:, 1:]])


def by_dummies(weights, effects, edges=(0, T)):
    """rho, x's coefficient and the log-likelihood, from statsmodels' OLS and dense determinants."""
    matrix, design = dense(weights), np.column_stack([X.ravel(), DUMMIES[effects]])
    basis, lengths = np.linalg.qr(design)[0], np.diff(edges)

    def parts(rho):
        filtered = (Y - np.repeat(rho, lengths)[:, None] * Y @ matrix.T).ravel()
        return filtered, lengths @ [np.linalg.slogdet(np.eye(N) - r * matrix)[1] for r in rho]

    def loss(rho):
        filtered, jacobian = parts(rho)
        return N * T / 2 * np.log(filtered @ filtered - ((filtered @ basis) ** 2).sum()) - jacobian

    options = {"xatol": 1e-8, "fatol": 1e-11}
    rho = optimize.minimize(loss, [0.2] * len(lengths), method="Nelder-Mead", options=options).x
    ols = sm.OLS(parts(rho)[0], design).fit()
    return rho, ols.params[0], ols.llf + parts(rho)[1]


@pytest.mark.parametrize("effects", DUMMIES)
@pytest.mark.parametrize("weights", [W, RAW])
def test_effects_equal_dummies(effects, weights):
    fit = panel(TABLE, weights, effects=effects).fit()
    rho, beta, loglik = by_dummies(weights, effects)
    assert fit.converged
    assert_allclose(
        [fit.params["rho"], fit.params["beta[x]"], fit.loglik], [*rho, beta, loglik], atol=1e-6
    )


def test_unit_effects_match_spreg():
    peer = spreg.Panel_FE_Lag(Y.reshape(-1, 1), X.reshape(-1, 1), libpysal.weights.full2W(dense(W)))
    fit = panel(TABLE, W, effects="unit").fit(cov="expected")
    assert_allclose(fit.params[["beta[x]", "rho"]], peer.betas.ravel(), atol=1e-6)
    assert_allclose(fit.std_errors[["beta[x]", "rho"]], peer.std_err, rtol=1e-5)


def test_cross_section_matches_spreg_and_anselin():
    data, weights, _ = js.datasets.columbus()
    fit = js.SpatialPanel("CRIME ~ INC + HOVAL", data, weights, unit="POLYID", time=None).fit(
        cov="expected"
    )
    peer = spreg.ML_Lag(
        data[["CRIME"]].to_numpy(),
        data[["INC", "HOVAL"]].to_numpy(),
        libpysal.weights.full2W(dense(weights)),
    )
    assert_allclose(fit.params.iloc[[1, 2, 3, 0]], peer.betas.ravel(), rtol=1e-5)
    assert_allclose(fit.std_errors.iloc[[1, 2, 3, 0]], peer.std_err, rtol=1e-5)
    assert_allclose([fit.loglik, fit.aic - 2], [peer.logll, peer.aic], atol=1e-6)


def test_lee_yu_equals_the_transformed_model():
    from scipy.linalg import null_space

    over, across = null_space(np.ones((1, T))), null_space(np.ones((1, N)))
    y, x, matrix = over.T @ Y @ across, over.T @ X @ across, across.T @ dense(W) @ across

    def loss(rho):
        ols = sm.OLS((y - rho * y @ matrix.T).ravel(), x.ravel()).fit()
        return -ols.llf - (T - 1) * np.linalg.slogdet(np.eye(N - 1) - rho * matrix)[1]

    best = optimize.minimize_scalar(loss, (0.1, 0.5))
    fit = panel(TABLE, W, effects="both").fit(lee_yu=True)
    assert_allclose([fit.params["rho"], fit.loglik], [best.x, -best.fun], atol=1e-6)


def test_robust_errors_match_a_numerical_sandwich():
    from statsmodels.stats.sandwich_covariance import S_hac_simple
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    def terms(p):
        errors = Y - p[0] * Y @ dense(W).T - p[1] - p[2] * X
        return (
            np.linalg.slogdet(np.eye(N) - p[0] * dense(W))[1]
            - (np.log(2 * np.pi * p[3]) + errors**2 / p[3]).sum(1) / 2
        )

    fit = panel(TABLE, W).fit(cov="robust", bandwidth=3)
    at = fit.params.to_numpy()
    bread = np.linalg.inv(-approx_hess(at, lambda p: terms(p).sum()))
    meat = S_hac_simple(approx_fprime(at, terms, centered=True), 2) * T / (T - 1)
    assert_allclose(fit.cov, bread @ meat @ bread, rtol=1e-3, atol=1e-8)
    assert_allclose(panel(TABLE, W).fit().cov, bread, rtol=1e-3, atol=1e-8)


def test_impacts_of_unstandardised_weights():
    def impacts(rho, beta):
        matrix = beta * np.linalg.inv(np.eye(N) - rho * dense(RAW))
        return np.array([np.trace(matrix), matrix.sum() - np.trace(matrix), matrix.sum()]) / N

    fit, pair = panel(TABLE, RAW).fit(), ["rho", "beta[x]"]
    at, row = fit.params[pair].to_numpy(), fit.impacts().loc["x"]
    slopes = optimize.approx_fprime(at, lambda p: impacts(*p))
    assert_allclose(row.iloc[::2], impacts(*at))
    assert_allclose(
        row.iloc[1::2] ** 2, np.diag(slopes @ fit.cov.loc[pair, pair] @ slopes.T), rtol=1e-4
    )


def test_order_and_scale_change_nothing():
    fit = panel(TABLE, W).fit()
    other = panel(
        SORTED.assign(y=SORTED.y * 1e6, x=SORTED.x * 1e-5 + 1), W.subset(W.ids[::-1])
    ).fit()
    assert_allclose(other.params["rho"], fit.params["rho"], atol=1e-8)
    assert_allclose(other.std_errors["beta[x]"], 1e11 * fit.std_errors["beta[x]"], rtol=1e-5)
    assert_allclose(other.residuals[TABLE.index], 1e6 * fit.residuals, atol=0.1)


def test_gradient_and_another_optimiser():
    model = panel(TABLE, W)
    assert_gradient(model.loglik, {"rho": 0.1, "beta": np.array([0.5, 0.7]), "sigma2": 2.0})
    assert_allclose(model.fit(optimizer=optax.lbfgs()).params, model.fit().params, atol=1e-6)
    with pytest.warns(js.ConvergenceWarning, match="step limit"):
        assert "NOT converged" in repr(model.fit(max_steps=1))


def test_single_precision_warns_once_and_fit_ignores_it():
    exact = panel(TABLE, W).fit()
    with jax.enable_x64(False):
        model = panel(TABLE, W)
        assert model.fit().loglik == exact.loglik
        with pytest.warns(js.JaxspatWarning, match="single precision") as caught:
            values = [model.loglik(exact.estimates) for _ in range(2)]
    assert len(caught) == 1
    assert_allclose(values, exact.loglik, rtol=1e-4)


@pytest.mark.parametrize("effects", [None, "both"])
def test_sup_lr_equals_a_fit_at_each_date(effects):
    model = panel(TABLE, RAW, effects=effects)
    test, null = model.break_test(trim=0.3), by_dummies(RAW, effects)[2]
    fits = {1949 + k: by_dummies(RAW, effects, (0, k, T)) for k in range(6, 15)}
    assert_allclose(test.path[list(fits)], [2 * (f[2] - null) for f in fits.values()], atol=1e-5)
    assert_allclose([*test.before, *test.after], fits[test.last_before][0], atol=1e-5)
    assert_allclose(model.fit(breaks=[1957]).estimates["rho"], fits[1957][0], atol=1e-5)


def test_known_date_and_least_squares_date():
    from scipy.stats import chi2

    model, lag = panel(TABLE, W), Y @ dense(W).T
    known, test = model.break_test(date=1955), model.break_test(dating="ols")
    assert_allclose(known.pvalue, chi2.sf(test.path[1955], 1))

    def ssr(k):
        early = lag * (np.arange(T) < k)[:, None]
        return (
            sm.OLS(
                Y.ravel(), np.column_stack([np.ones(N * T), X.ravel(), lag.ravel(), early.ravel()])
            )
            .fit()
            .ssr
        )

    assert test.last_before == 1949 + min(range(3, 18), key=ssr)
    assert 1961 in test.confidence_set()


def test_several_breaks_and_the_robust_test():
    model = panel(panel_table(W, [0.1] * 20 + [0.7] * 20 + [0.3] * 20), W)
    assert model.find_breaks().last_before == [1969, 1989]
    test = panel(panel_table(W, [0.1] * 30 + [0.6] * 30), W).break_test(robust=True)
    assert test.pvalue < 0.05
    assert 1979 in test.confidence_set()


def test_serial_correlation_draws_a_warning():
    errors = np.random.default_rng(0).normal(size=(T, N)).cumsum(0)
    with pytest.warns(js.InferenceWarning, match="serially correlated.*robust=True"):
        panel(panel_table(W, [0.4] * T, errors=errors), W).break_test()


def test_an_outcome_far_from_zero_draws_a_warning_unless_time_effects_absorb_that():
    shifted = TABLE.assign(y=TABLE.y + 20)
    with pytest.warns(js.InferenceWarning, match="where its zero lies"):
        panel(shifted, W).break_test()
    tests = [panel(table, W, effects="both").break_test() for table in (TABLE, shifted)]
    assert_allclose(tests[0].statistic, tests[1].statistic)
    assert not tests[1].notes


def test_a_short_sample_is_told_the_length_needed():
    with pytest.raises(js.InputError, match="at least 50 periods"):
        panel(TABLE, W).break_test(trim=0.01)


def test_simulation_and_summary():
    fit = panel(TABLE, W, effects="unit").fit()
    again = panel(TABLE.assign(y=fit.simulate(seed=1)), W, effects="unit").fit()
    assert ((again.params - fit.params).abs() < 4 * fit.std_errors).all()
    assert isinstance(fit.summary().as_frame(), pd.DataFrame)
    assert f"{fit.params['rho']:.4f}" in str(fit.summary())


def test_labels_stay_text():
    name = "<b>$x_1&\x1b[31m"
    summary = panel(TABLE.rename(columns={"x": name}), W, f"y ~ `{name}`").fit().summary()
    assert "<b>" not in summary.as_html()
    assert r"\$x\_1\&" in summary.as_latex()
    assert "\x1b" not in summary.as_text()
