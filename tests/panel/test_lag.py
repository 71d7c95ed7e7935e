"""The lag model with fixed effects: its corrections, errors, scan and contracts."""

import jax
import numpy as np
import optax
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from support import dense, neighbours, panel, panel_table
from support_panel import Case, lopsided, quietly

import jaxspat as js
from jaxspat.panel.scan import scan_dates

N = 20
T = 32
W = neighbours(N)
TABLE = panel_table(W, [0.4] * T)
SORTED = TABLE.sort_index()
Y, X = (SORTED[name].to_numpy().reshape(T, N) for name in "yx")


@pytest.mark.parametrize("error", [False, True])
def test_lee_yu_equals_the_transformed_model(error):
    over, across = (linalg.null_space(np.ones((1, size))) for size in (T, N))
    y, x = (over.T @ values @ across for values in (Y, X))
    matrix = across.T @ dense(W) @ across

    def loss(values):
        lag, errors = (np.eye(N - 1) - v * matrix for v in (values[0], values[1] * error))
        ols = sm.OLS((y @ lag.T @ errors.T).ravel(), (x @ errors.T).ravel()).fit()
        return -ols.llf - (T - 1) * np.linalg.slogdet(errors @ lag)[1]

    options = {"xatol": 1e-8, "fatol": 1e-11}
    best = optimize.minimize(loss, [0.3, 0.1], method="Nelder-Mead", options=options)
    fit = panel(TABLE, W, effects="both", error=error).fit(lee_yu=True)
    assert_allclose([fit.params["rho"], fit.loglik], [best.x[0], -best.fun], atol=1e-6)


def test_robust_errors_match_a_numerical_sandwich():
    from statsmodels.stats.sandwich_covariance import S_hac_simple
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    def terms(p):
        lag, error = (np.eye(N) - value * dense(W) for value in p[:2])
        errors = (Y @ lag.T - p[2] - p[3] * X) @ error.T
        squares = (np.log(2 * np.pi * p[4]) + errors**2 / p[4]).sum(1)
        return np.linalg.slogdet(error @ lag)[1] - squares / 2

    fit = panel(TABLE, W, error=True).fit(cov="robust", bandwidth=3)
    at = fit.params.to_numpy()
    bread = np.linalg.inv(-approx_hess(at, lambda p: terms(p).sum()))
    meat = S_hac_simple(approx_fprime(at, terms, centered=True), 2) * T / (T - 1)
    assert_allclose(fit.cov, bread @ meat @ bread, rtol=1e-3, atol=1e-7)


def test_order_and_scale_change_nothing():
    fit = panel(TABLE, W).fit()
    scaled = SORTED.assign(y=SORTED.y * 1e6, x=SORTED.x * 1e-5 + 1)
    other = panel(scaled, W.subset(W.ids[::-1])).fit()
    assert_allclose(other.params["rho"], fit.params["rho"], atol=1e-8)
    assert_allclose(other.std_errors["beta[x]"], 1e11 * fit.std_errors["beta[x]"], rtol=1e-5)
    assert_allclose(other.residuals[TABLE.index], 1e6 * fit.residuals, atol=0.1)


@pytest.mark.parametrize("scale", [1e-9, 1e7])
def test_the_units_of_the_weights_change_nothing(scale):
    def fit(factor):
        named = {"a": lopsided(N, 0), "b": lopsided(N, 1)}
        named = {name: js.Weights(dense(w) * factor, W.ids) for name, w in named.items()}
        model = quietly(panel, TABLE, named, effects="random", error=named["a"], durbin=True)
        return quietly(model.fit)

    plain = fit(1.0)
    scaled = fit(scale)
    assert scaled.converged
    assert_allclose(scaled.loglik, plain.loglik)
    assert_allclose(scaled.params["rho[a]"] * scale, plain.params["rho[a]"], rtol=1e-6)
    assert_allclose(scaled.impacts(), plain.impacts(), rtol=1e-4)


def test_another_optimiser_and_too_few_steps():
    model = panel(TABLE, W)
    assert_allclose(model.fit(optimizer=optax.adam(0.05)).params, model.fit().params, atol=1e-6)
    with pytest.warns(js.ConvergenceWarning, match="step limit"):
        assert "NOT converged" in repr(quietly(model.fit, max_steps=1))


def test_single_precision_warns_once():
    model = panel(TABLE, W)
    fit = model.fit()
    with pytest.warns(js.JaxspatWarning, match="single precision") as caught:
        values = [model.loglik(fit.estimates) for _ in range(2)]
    assert len(caught) == 1
    assert_allclose(values, fit.loglik, rtol=1e-4)


@pytest.mark.parametrize("options", [{"lee_yu": True}, {"breaks": [1965]}, {"method": "centred"}])
def test_loglik_at_any_fits_estimates_is_its_own(options, float64):
    fit = panel(TABLE, W, effects="both").fit(**options)
    impacts = fit.impacts()
    assert_allclose(fit.model.loglik(fit.estimates), fit.loglik, atol=1e-8)
    fit.estimates["rho"] *= 0
    assert fit.impacts().equals(impacts)


@pytest.mark.parametrize("options", [{"lee_yu": True}, {"method": "centred"}])
def test_each_window_is_a_fit_of_its_own_periods(options):
    table = panel(TABLE, W, effects="time").fit(**options).rolling(12)
    assert list(table.index) == list(range(1961, 1982))
    alone = panel(TABLE[TABLE.year.between(1959, 1970)], W, effects="time").fit(**options)
    assert_allclose(table.loc[1970], [alone.params["rho"], alone.std_errors["rho"]], rtol=1e-6)


@pytest.mark.parametrize(
    "case", [Case("both", changing=True, durbin=True), Case("unit", error="same")], ids=str
)
def test_the_scan_equals_a_fit_at_each_date(case):
    model = case.model()
    null = quietly(model.fit)
    found = scan_dates(model.setup, np.array([3, 5, 6]))
    for date, ratio, rho in zip([1952, 1954, 1955], found.ratio, found.rho):
        fit = quietly(model.fit, breaks=[date])
        assert_allclose(ratio, 2 * (fit.loglik - null.loglik), atol=1e-7)
        assert_allclose(rho.ravel(), fit.estimates["rho"], atol=1e-6)


def test_the_pure_functions_agree_with_padded_fits_under_vmap(float64):
    def run(y):
        stats = js.panel.prepare(y, X[:, :, None], W, effects="both", lee_yu=True)
        found = js.panel.estimate(stats)
        return found.params["rho"], js.panel.loglik(found.params, stats)

    rho, loglik = jax.jit(jax.vmap(run))(np.stack([Y, 2 * Y]))
    model = panel(TABLE, W, effects="both")
    fit = model.fit(lee_yu=True)
    assert_allclose(rho, fit.params["rho"], atol=1e-9)
    assert_allclose(loglik[0], fit.loglik, atol=1e-9)
    test = jax.jit(lambda y: js.panel.sup_lr(js.panel.prepare(y, X[:, :, None], W, effects="both")))
    assert_allclose(test(Y).path, scan_dates(model.setup, np.arange(4, 28)).ratio, atol=1e-7)


def test_variations_compile_nothing(compilations):
    panel(TABLE, W, effects="unit").fit()
    table = TABLE.assign(z=np.random.default_rng(1).normal(size=len(TABLE)))
    models = [
        lambda: panel(table, W, "y ~ x + z"),
        lambda: panel(table[table.year > 1955], W, effects="both"),
        lambda: panel(table, neighbours(N, 5), effects="random"),
        lambda: panel(table, W, effects="unit", error=True, durbin=True, dynamic=True),
    ]
    with compilations() as compiled:
        for build in models:
            fit = quietly(build().fit, cov="expected")
            fit.impacts()
            fit.simulate()
    assert not compiled


@pytest.mark.parametrize(
    ("options", "fitting", "message"),
    [
        ({}, {"bandwidth": 5}, "bandwidth has no effect"),
        ({}, {"lee_yu": True}, "has none"),
        ({"lag": False}, {"breaks": [1960]}, "breaks has no effect"),
        ({}, {"breaks": [1981]}, "final period"),
        ({}, {"breaks": [1951], "cov": "robust"}, "shortest segment"),
        ({"effects": "random"}, {"method": "centred"}, "random effects"),
        ({"effects": "random", "dynamic": True}, {}, "first outcome"),
        ({"effects": "random", "factors": 1}, {}, "loadings are fixed"),
        ({"factors": 19}, {}, "fewer factors"),
        ({"factors": "many"}, {}, "auto"),
        ({"durbin": ["z"]}, {}, "Durbin term 'z'"),
        ({"error": {"a": W, "b": neighbours(N, seed=1)}}, {}, "one weight matrix"),
        ({"error": js.weights.by_period({1950: W})}, {}, "no matrix for 1951"),
    ],
)
def test_refusals(options, fitting, message):
    with pytest.raises(js.InputError, match=message):
        panel(TABLE, W, **options).fit(**fitting)


def test_labels_stay_text():
    name = "<b>$x_1&\x1b[31m"
    summary = panel(TABLE.rename(columns={"x": name}), W, f"y ~ `{name}`").fit().summary()
    assert "<b>" not in summary.as_html()
    assert r"\$x\_1\&" in summary.as_latex()
    assert "\x1b" not in summary.as_text()


def test_robust_errors_from_few_periods_are_doubted():
    table = panel_table(W, [0.4] * 70).assign(crisis=lambda t: 1.0 * (t.year == 1980))
    model = panel(table, W)
    assert not model.fit(cov="robust", breaks=[1984]).notes
    with pytest.warns(js.InferenceWarning, match="9 periods in the shortest segment"):
        model.fit(cov="robust", breaks=[2010])
    with pytest.raises(js.InputError, match="1 period in the shortest segment"):
        model.fit(cov="robust", breaks=[2018])
    with pytest.warns(js.InferenceWarning, match=r"of beta\[crisis\] rest on a few periods"):
        panel(table, W, "y ~ x + crisis").fit(cov="robust")
