"""Each fault in a model's input is named, with the units, periods or columns concerned."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import (
    dated,
    dense,
    neighbours,
    panel,
    panel_table,
    points,
    sar_returns,
    sar_weights,
    switching_returns,
)

import jaxspat as js

W = neighbours(20)
TABLE = panel_table(W, [0.4] * 20).sort_index()
RETURNS = dated(np.random.default_rng(0).normal(size=(40, 20)), W.ids)


@pytest.mark.parametrize(
    ("table", "formula", "options", "message"),
    [
        (TABLE.iloc[[0, *range(400)]], "y ~ x", {}, "duplicate rows.*u000 in 1950"),
        (TABLE.drop(index=23), "y ~ x", {}, "unbalanced.*u003.*1951.*drop_units"),
        (TABLE.assign(x=TABLE.x.mask(TABLE.index == 5)), "y ~ x", {}, r"column x\), for u005"),
        (TABLE.assign(z=1.0 * (TABLE.index != 2)), "y ~ log(z)", {}, "log of zero.*u002 in 1950"),
        (TABLE.assign(z=2 * TABLE.x), "y ~ x + z", {}, "z is collinear with x"),
        (TABLE, "y ~ x + year", {"effects": "time"}, "year is absorbed"),
        (TABLE.assign(z=3), "y ~ z", {}, "z is constant"),
        (TABLE.assign(y=1), "y ~ x", {}, "y is constant"),
        (
            TABLE.assign(x=TABLE.x.astype(object).mask(TABLE.index == 4, "1.2 kg")),
            "y ~ x",
            {},
            "row 5 has '1.2 kg'",
        ),
        *(
            (TABLE, f"y ~ {right}", {}, r"inside I\(")
            for right in ("x + x**2", "x - year", "x / year", "x + x^2", "x - abs(x)")
        ),
        (TABLE, "y ~ I((x > 0) + (year > 1960))", {}, "bare comparisons"),
        (TABLE, "y ~ I(-(x > 0))", {}, "bare comparisons"),
        (TABLE, "y ~ I(log(x) > 0)", {}, "log or a root in a comparison"),
        (TABLE, "y ~ " + "*".join(f"I(x + {i})" for i in range(22)), {}, "over 2,000 terms"),
        (pd.concat([TABLE.assign(line=1), TABLE.assign(line=2)]), "y ~ x", {}, "differ in line"),
        (TABLE, "y ~ yaer", {}, "Did you mean 'year'"),
        (TABLE, "y ~ x", {"effects": "units"}, "Did you mean 'unit'"),
    ],
)
def test_panel_faults(table, formula, options, message):
    with pytest.raises(js.InputError, match=message):
        panel(table, W, formula, **options)


def test_returns_and_weights_are_not_paired_by_position_in_silence():
    order = np.random.default_rng(0).permutation(20)
    assert not js.MultiSAR(RETURNS.to_numpy(), W).notes + js.MultiSAR(RETURNS, dense(W)).notes
    with pytest.warns(js.DataWarning, match="Without labels in the weights"):
        js.MultiSAR(RETURNS.iloc[:, order], dense(W))
    with pytest.warns(js.DataWarning, match="columns of the data have no labels"):
        js.MultiSAR(RETURNS.to_numpy(), W.subset(RETURNS.columns[order]))
    with pytest.raises(js.InputError, match="may or may not be the columns' numbers"):
        js.MultiSAR(RETURNS.to_numpy(), js.Weights(dense(W), order))
    with pytest.warns(js.DataWarning, match="Without labels in the lag weights"):
        js.SpatialARCH("y ~ 0", TABLE.iloc[order], W, lag=dense(W), unit="unit")


@pytest.mark.filterwarnings("ignore:Local power is a limit")
def test_a_series_of_parameters_is_matched_by_label(float64):
    fit = js.MultiSAR(sar_returns(np.full((200, 2), 0.2)), sar_weights()).fit()
    rho, sigma2 = fit.params.iloc[:2], pd.Series(fit.estimates["sigma2"], fit.residuals.columns)
    assert_allclose(fit.model.loglik({"rho": rho[::-1], "sigma2": sigma2[::-1]}), fit.loglik)
    with pytest.raises(js.InputError, match=r"Label it rho\[near\], rho\[group\]"):
        fit.model.loglik({"rho": rho.set_axis(["near", "far"]), "sigma2": sigma2})
    assert fit.local_power(pd.Series({"group": 0, "near": 0.1}), 500) == fit.local_power(
        [0.1, 0], 500
    )
    change = fit.detectable_change({"near": 1}, 500)
    assert_allclose(fit.local_power(change[::-1], 500), 0.8, atol=0.005)


def test_distances_too_small_for_a_decay():
    near = js.weights.distances(points(20) / 1000, 0.001)
    with pytest.raises(js.InputError, match="Multiply the coordinates.* by 10,000"):
        js.SpatialARCH("y ~ 0", TABLE.iloc[:20], near, decay=True, unit="unit")


def test_missing_drops_and_reports():
    with pytest.warns(js.DataWarning, match="Dropped 1 unit.*u003"):
        model = js.MultiSAR(RETURNS.assign(u003=np.nan), W, missing="drop_units")
    assert model.setup.weights[0] == W.subset(RETURNS.columns.drop("u003"))
    longer = panel_table(W, [0.4] * 21).sort_index()
    with pytest.warns(js.DataWarning, match="Dropped 1 period.*1970"):
        fit = panel(longer.iloc[:-1], W, missing="drop_periods").fit()
    assert_allclose(fit.params, panel(longer.iloc[:400], W).fit().params)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (RETURNS.assign(u001=0.0), "u001 are constant"),
        (np.exp(RETURNS.cumsum()), "like prices.*log_returns"),
        (RETURNS.mask(RETURNS.iloc[3, 4] == RETURNS), r"u004 \(periods 2020-01-06"),
        (RETURNS.iloc[[0, *range(40)]], "duplicate rows.*2020-01-01"),
    ],
)
def test_faults_in_returns(returns, message):
    with pytest.raises(js.InputError, match=message):
        js.MultiSAR(returns, W)


def test_doubts_are_warnings():
    with pytest.warns(js.DataWarning, match="Without labels"):
        panel(TABLE.sample(frac=1, random_state=1), dense(W))
    with pytest.warns(js.DataWarning, match="u019 has no neighbours"):
        panel(TABLE, neighbours(20, island=True))
    returns = switching_returns(W, 60)[0]
    with pytest.warns(js.DataWarning, match="gaps: 2020-01-28 to 2020-02-26"):
        js.SwitchingARCH(returns.drop(returns.index[20:40]), W)
