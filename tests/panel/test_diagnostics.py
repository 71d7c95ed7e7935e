import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import neighbours, panel
from support_faults import faulty_table, warnings_of

import jaxspat as js

W = neighbours(48, 4)
T = 60
UNIT = {"effects": "unit"}
SHARED_ROWS = {
    "common_factors",
    "spatial_correlation",
    "serial_correlation",
    "unequal_variances",
    "outliers",
    "instability",
}
ROBUST = {"cov": "robust"}


@pytest.mark.parametrize(
    ("fault", "model", "says", "mended_model", "mended_fit"),
    [
        ("factor", UNIT, "factors='auto'", {"factors": 1}, {"lee_yu": True}),
        ("factor in x", {"effects": "both"}, "factors='auto'", {"factors": 1}, {"lee_yu": True}),
        ("time effects", UNIT, "effects='both'", {"effects": "both"}, {"lee_yu": True}),
        ("spatial errors", UNIT, "error=True", {"error": True}, {}),
        ("durbin", UNIT, "durbin=True", {"durbin": True}, {}),
        ("biasing variances", UNIT, "method='centred'", {}, {"method": "centred"}),
        ("correlated effects", {"effects": "random"}, "effects='unit'", UNIT, {}),
        ("none", {}, "effects='unit'", UNIT, {}),
    ],
)
def test_a_bias_warns_whatever_cov_is_and_its_remedy_mends_it(
    fault, model, says, mended_model, mended_fit
):
    table = faulty_table(W, T, 0, fault)
    found = warnings_of(table, W, ROBUST, **model)
    assert "biased" in found
    assert says in found
    fit = panel(table, W, **model | mended_model).fit(**mended_fit)
    assert abs(fit.params["rho"] - 0.4) < 3 * fit.std_errors["rho"]


@pytest.mark.parametrize("fault", ["level", "slope"])
@pytest.mark.parametrize("periods", [8, T])
def test_a_shift_warns(fault, periods):
    weights = neighbours(48 * T // periods, 4)
    table = faulty_table(weights, periods, 0, fault)
    assert "changes()" in warnings_of(table, weights, {"lee_yu": True}, **UNIT)


def test_a_very_large_panel_is_checked_on_its_latest_periods_and_says_so(monkeypatch):
    monkeypatch.setattr("jaxspat.panel.diagnostics._CELLS", 48 * 40)
    found = warnings_of(faulty_table(W, T, 0, "factor"), W, {"breaks": [1955, 1990]}, **UNIT)
    assert "factors='auto'" in found
    assert "last 40 periods only" in found


@pytest.mark.parametrize("fault", ["wild y", "wild x"])
def test_a_wild_value_is_named(fault):
    assert "of u003 in 1980" in warnings_of(faulty_table(W, T, 0, fault), W, ROBUST, **UNIT)


@pytest.mark.parametrize(
    ("fault", "says"), [("serial errors", "serially"), ("changing variance", "changing variance")]
)
def test_faults_that_robust_errors_mend_warn_only_without_them(fault, says):
    table = faulty_table(W, T, 0, fault)
    assert says in warnings_of(table, W, **UNIT)
    assert not warnings_of(table, W, ROBUST, **UNIT)


def test_serial_errors_bias_a_dynamic_panel():
    table = faulty_table(W, T, 0, "dynamic", "serial errors")
    assert "tau absorbs" in warnings_of(table, W, ROBUST | {"lee_yu": True}, dynamic=True, **UNIT)


def test_harmless_unequal_variances_show_in_the_table_alone():
    table = panel(faulty_table(W, T, 0, "unequal variances"), W, **UNIT).fit().diagnose()
    assert list(table.index[table["pvalue"] < 0.005].difference(["variance_bias"])) == [
        "unequal_variances"
    ]


def test_the_bias_from_unequal_variances_is_measured():
    model = panel(faulty_table(W, 200, 0, "biasing variances"), W, **UNIT)
    with pytest.warns(js.InferenceWarning, match="Unequal variances shift"):
        fit = model.fit()
    bias = fit.params["rho"] - model.fit(method="centred").params["rho"]
    assert_allclose(fit.diagnose().loc["variance_bias", "statistic"], bias, rtol=0.3)


@pytest.mark.parametrize(
    ("model", "fit"),
    [
        ({"effects": "both", "durbin": True}, {"lee_yu": True}),
        ({"effects": "random", "error": True}, {}),
        ({"effects": "unit", "dynamic": True}, {"lee_yu": True}),
        ({"effects": "unit"}, {"breaks": [1960]}),
    ],
)
def test_each_variant_has_the_shared_rows_and_passes_them(model, fit):
    table = panel(faulty_table(W, 30, 0), W, **model).fit(**fit).diagnose()
    assert list(table.columns) == ["statistic", "pvalue", "remedy"]
    assert (table.loc[list(SHARED_ROWS), "pvalue"] > 0.002).all()


def test_a_cross_section_keeps_the_rows_that_it_cannot_test():
    data = faulty_table(W, 1, 0, "no effects")
    table = js.SpatialPanel("y ~ x", data, W, unit="unit", time=None).fit().diagnose()
    untested = table.index[table["pvalue"].isna()]
    assert SHARED_ROWS & set(untested) == {"common_factors", "serial_correlation", "instability"}


def test_an_unbalanced_panel_without_regressors_is_checked():
    data = faulty_table(W, 20, 0, "factor in x")
    data = data[(data["year"] > 1953) | (data["unit"] > "u005")]
    assert "common shocks" in warnings_of(data, W, formula="y ~ 1", effects="both", missing="keep")


def test_units_of_measurement_change_no_check():
    data = faulty_table(W, 20, 0)
    scaled = data.assign(y=1e6 * data["y"], x=1e-5 * data["x"] + 3)
    first, second = (panel(d, W, error=True, **UNIT).fit().diagnose() for d in (data, scaled))
    assert_allclose(first["pvalue"], second["pvalue"], atol=1e-4)


def test_a_right_model_seldom_warns():
    tables = [faulty_table(W, 20, seed, "heavy tails") for seed in range(100)]
    warned = [bool(warnings_of(table, W, effects="both")) for table in tables]
    assert np.mean(warned) <= 0.05
