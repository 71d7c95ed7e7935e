"""Fitted values, predictions, responses, and what impacts say of themselves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import dense, long_table, neighbours, panel
from support_panel import Case, Literal, process, quietly

import jaxspat as js
from jaxspat.panel import steps

W = neighbours(20)
TRUTH = {"rho": 0.4, "beta": 1.0, "theta": 0.6}
TABLE = process(W, 25, 0, truth=TRUTH)
MOVING = process(W, 25, 0, truth=TRUTH | {"tau": 0.4, "eta": -0.1})


@pytest.fixture(scope="module")
def fit():
    return panel(TABLE, W, effects="unit", durbin=True).fit()


@pytest.fixture(scope="module")
def dynamic():
    sample = MOVING[MOVING.year < 1972]
    return panel(sample, W, effects="unit", durbin=True, dynamic=True).fit(lee_yu=True)


def test_fitted_values_and_residuals_follow_the_rows(fit):
    assert fit.fitted.index.equals(TABLE.index)
    assert_allclose(fit.fitted + fit.residuals, TABLE.y)
    assert_allclose((fit.residuals**2).mean(), fit.params["sigma2"])


def test_predictions_in_the_sample_are_the_literal_mean():
    case = Case("both", error="other", durbin=True, changing=True, unbalanced=True, broken=True)
    fit = case.fit()
    literal = Literal(case)
    mean = literal.mean(fit.params) + literal.effects(fit.params)
    found = fit.predict(case.table().drop(columns="y")).sort_index()
    assert_allclose(found, np.linalg.solve(literal.lag_filter(fit.params), mean), atol=1e-8)


def test_a_response_is_the_change_in_predictions_and_adds_up_to_the_impacts(fit):
    later = TABLE[TABLE.year == 1960].assign(year=2000)
    pushed = later.assign(x=later.x + (later.unit == "u003"))
    change = (fit.predict(pushed) - fit.predict(later)).set_axis(later.unit)
    assert_allclose(fit.response("x", "u003"), change[fit.response("x", "u003").index], atol=1e-12)
    matrix = pd.concat({unit: fit.response("x", unit) for unit in W.ids}, axis=1).loc[W.ids]
    expected = np.array([np.trace(matrix), matrix.to_numpy().sum()]) / W.n
    assert_allclose(fit.impacts().loc["x", ["direct", "total"]], expected)


def test_a_dynamic_panel_forecasts_from_its_own_predictions(dynamic):
    p = dynamic.params
    y, x = (MOVING.pivot(index="year", columns="unit", values=name).to_numpy() for name in "yx")
    lag = np.eye(W.n) - p["rho"] * dense(W)
    carry = p["tau"] * np.eye(W.n) + p["eta"] * dense(W)
    push = x @ (p["beta[x]"] * np.eye(W.n) + p["theta[x]"] * dense(W)).T
    effects = (y[1:22] @ lag.T - y[:21] @ carry.T - push[1:22]).mean(axis=0)
    path = [y[21]]
    for t in range(22, 25):
        path.append(np.linalg.solve(lag, carry @ path[-1] + push[t] + effects))
    assert_allclose(dynamic.predict(MOVING[MOVING.year >= 1972]).sort_index(), np.ravel(path[1:]))
    assert dynamic.predict(MOVING).isna().equals(MOVING.year == 1950)


def test_a_lasting_change_settles_at_the_long_run(dynamic):
    years = pd.DataFrame({"year": range(1972, 2050)})
    calm = years.merge(pd.DataFrame({"unit": W.ids}), how="cross").assign(x=0.0)
    change = dynamic.predict(calm.assign(x=1.0 * (calm.unit == "u003"))) - dynamic.predict(calm)
    settled = dynamic.response("x", "u003", "long")[W.ids]
    assert_allclose(change[calm.year == 2049], settled, atol=1e-9)


def test_an_explosive_panel_says_that_it_has_no_long_run():
    table = process(W, 25, 0, truth={"rho": 0.3, "tau": 0.5, "eta": 0.25, "beta": 1.0})
    with pytest.warns(js.InferenceWarning, match="no long run"):
        fit = panel(table, W, dynamic=True).fit()
    assert "no long run" in fit.outcome().details[0]
    with pytest.raises(js.InputError, match="no long run"):
        fit.impacts("long")


def test_what_cannot_be_predicted_is_refused_or_doubted(fit, dynamic):
    with pytest.raises(js.InputError, match="lack regressors for u003"):
        fit.predict(TABLE[TABLE.unit != "u003"])
    with pytest.raises(js.InputError, match="follow each other"):
        dynamic.predict(MOVING[MOVING.year.isin([1960, 1962])])
    with pytest.warns(js.InferenceWarning, match="time effect is held"):
        panel(TABLE, W, effects="both", durbin=True).fit().predict(
            TABLE.assign(year=TABLE.year + 25)
        )


def test_without_dynamics_the_long_run_is_the_short_run(fit, dynamic):
    assert_allclose(fit.impacts("long"), fit.impacts())
    with pytest.warns(js.InferenceWarning, match="cannot be compared"):
        table = js.compare({"static": fit, "dynamic": dynamic}, impacts="long").as_frame()
    expected = [each.impacts("long").loc["x", "total"] for each in (fit, dynamic)]
    assert_allclose(table.xs(("total[x]", "estimate")), expected)


def test_an_earlier_period_does_not_get_the_last_rho():
    broken = panel(TABLE, W, effects="unit", durbin=True).fit(breaks=[1960])
    with pytest.raises(js.InputError, match="start in 1949"):
        broken.predict(TABLE[TABLE.year == 1950].assign(year=1949))


def test_units_that_leave_or_enter_are_named():
    late = (TABLE.unit != "u003") | (TABLE.year > 1955)
    unbalanced = panel(TABLE[late], W, effects="unit", durbin=True, missing="keep").fit()
    new = TABLE[(TABLE.year == 1974) & (TABLE.unit != "u005")].assign(year=1975)
    with pytest.warns(js.InferenceWarning, match="u005 in 1975.*taken to have left"):
        unbalanced.predict(new)
    many = TABLE[(TABLE.year < 1958) & ((TABLE.unit > "u007") | (TABLE.year > 1952))]
    with pytest.warns(js.InferenceWarning, match="5.* of the cells, a unit enters"):
        panel(many, W, effects="unit", dynamic=True, missing="keep")


def test_late_entrants_bias_no_dynamic_panel_whose_units_differ_in_level():
    rng = np.random.default_rng(0)
    entry = np.where(np.arange(W.n) % 3, 0, 2 + np.arange(W.n))
    levels = rng.normal(0, 5, W.n)
    x = rng.normal(size=(40, W.n))
    y = np.full(x.shape, np.nan)
    for t, here in enumerate(np.arange(40)[:, None] >= entry):
        before = np.where(t > entry, y[t - 1], 2 * levels)
        shocks = 0.5 * before + levels + x[t] + rng.normal(0, 0.1, W.n)
        lag = dense(W.subset(np.array(W.ids)[here]))
        y[t, here] = np.linalg.solve(np.eye(len(lag)) - 0.3 * lag, shocks[here])
    table = long_table(W, y=y, x=x).dropna()
    fit = panel(table, W, effects="unit", dynamic=True, missing="keep").fit(lee_yu=True)
    assert_allclose(fit.params[["rho", "tau", "eta"]], [0.3, 0.5, 0], atol=0.01)
    assert_allclose(fit.params["sigma2"], 0.01, rtol=0.15)


def test_a_hand_made_lag_counts_as_a_durbin_term(fit):
    x = TABLE.sort_index().x.to_numpy().reshape(-1, W.n)
    table = TABLE.assign(near=pd.Series((100 * x @ dense(W).T).ravel().round(4)))
    by_hand = panel(table, W, "y ~ x + near", effects="unit").fit()
    pd.testing.assert_frame_equal(by_hand.impacts(), fit.impacts(), rtol=1e-4)


@pytest.mark.parametrize("formula", ["y ~ x + I(x**2)", "y ~ x * z"])
def test_impacts_of_powers_and_interactions_say_what_they_are(formula):
    table = TABLE.assign(z=np.cos(np.arange(len(TABLE))))
    fit = quietly(panel(table, W, formula, effects="unit", durbin=["x"]).fit)
    with pytest.warns(js.InferenceWarning, match="not the impact of the variable itself"):
        fit.impacts()


def test_gaps_inside_a_history_draw_a_warning_and_late_entries_none():
    late = TABLE[(TABLE.unit != "u003") | (TABLE.year > 1955)]
    assert not panel(late, W, missing="keep").notes
    with pytest.warns(js.InferenceWarning, match="gaps inside the histories of u003"):
        panel(TABLE[(TABLE.unit != "u003") | (TABLE.year != 1955)], W, missing="keep")
    early = W.subset([unit for unit in W.ids if unit != "u003"])
    changing = js.weights.by_period({t: early if t <= 1955 else W for t in range(1950, 1975)})
    fits = [quietly(panel(late, w, missing="keep").fit) for w in (W, changing)]
    assert_allclose(fits[0].params, fits[1].params)


def test_the_steps_of_a_config(fit):
    outcome = steps.response(fit, "x", "u003")
    assert f"{fit.response('x', 'u003').sum():.3g}" in outcome.finding
    assert "u003" in outcome.maps[0](on=(4, 5)).axes[0].get_title(loc="left")
    predicted = steps.predict(fit, TABLE).tables["predicted"]
    assert_allclose(predicted["prediction"], fit.predict(TABLE))
    assert_allclose(steps.predict(fit).tables["fitted"]["fitted"], fit.fitted)


def test_late_entrants_of_a_dynamic_panel_start_from_their_first_outcome():
    case = Case("unit", dynamic=True, unbalanced=True, durbin=True)
    fit = case.fit()
    found = fit.predict(case.table())
    assert found.isna().equals(fit.residuals.isna())
    draws = pd.concat([fit.simulate(seed) for seed in range(200)], axis=1)
    assert ((found - draws.mean(axis=1)).abs() / draws.sem(axis=1)).max() < 4
