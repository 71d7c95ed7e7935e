import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import neighbours, panel, panel_table

import jaxspat as js

W = neighbours(20)
TABLE = panel_table(W, [0.4] * 12)
TABLE["z"] = np.random.default_rng(5).normal(size=len(TABLE))


@pytest.fixture(scope="module")
def fits():
    return {
        "short & plain": panel(TABLE, W).fit(),
        "<long>": panel(TABLE, W, "y ~ x + z", effects="unit").fit(),
    }


def test_the_numbers_are_the_fits(fits):
    table = js.compare(fits)
    frame = table.as_frame()
    assert list(frame.columns) == list(fits)
    for name, fit in fits.items():
        found = frame[name].unstack()
        assert_allclose(found.loc[fit.params.index, "estimate"], fit.params)
        assert_allclose(found.loc[fit.params.index, "std_error"], fit.std_errors)
        assert found.loc["indirect[x]", "std_error"] == fit.impacts().loc["x", "indirect_se"]
        assert found.loc["bic", "value"] == fit.bic
    assert np.isnan(frame.loc[("beta[z]", "estimate"), "short & plain"])
    order = list(frame.index.unique("name"))
    assert order[:5] == ["rho", "beta[Intercept]", "beta[x]", "beta[z]", "sigma2"]
    assert_allclose(pd.read_csv(io.StringIO(table.as_csv()), index_col=[0, 1]), frame)


def test_text_has_stars_and_errors_under_the_estimates(fits):
    lines = js.compare(list(fits.values())).as_text().splitlines()
    assert lines[2].split() == ["(1)", "(2)"]
    assert lines[4].split() == ["rho", *(f"{f.params['rho']:.3f}***" for f in fits.values())]
    assert lines[5].split() == [f"({f.std_errors['rho']:.3f})" for f in fits.values()]
    assert "*" not in next(line for line in lines if line.startswith("sigma2"))
    assert "Indirect impacts" in lines
    assert "impacts" not in js.compare(fits, impacts=None).as_text()


def test_small_estimates_keep_their_digits():
    fit = panel(TABLE.assign(x=1e3 * TABLE["x"], z=1e9 * TABLE["z"]), W, "y ~ x + z").fit()
    table = js.compare([fit])
    assert f"({fit.std_errors['beta[x]']:.6f})" in table.as_text()
    assert r"\times 10^{-11})$" in table.as_latex()


def test_markup_escapes_the_names(fits):
    table = js.compare(fits)
    assert "&lt;long&gt;" in table.as_html()
    latex = table.as_latex()
    assert r"short \& plain & \textless{}long" in latex
    rows = [line for line in latex.splitlines() if " & " in line]
    assert {row.count(" & ") for row in rows} == {2}
    assert latex.count("{") == latex.count("}")


def test_the_outcome_names_the_best_fit(fits):
    outcome = js.compare(fits).outcome()
    assert "'short & plain' has the lowest BIC" in outcome.finding
    assert b"tabular" in outcome.files[".tex"]


@pytest.mark.parametrize(
    ("table", "lee_yu", "reason"),
    [
        (TABLE[TABLE["year"] > 1950], False, "240 and 220 observations"),
        (TABLE.assign(y=2 * TABLE["y"]), False, "outcomes differ"),
        (TABLE, True, "likelihood of"),
    ],
)
def test_likelihoods_of_different_things_draw_a_warning(fits, table, lee_yu, reason):
    other = panel(table, W, effects="unit").fit(lee_yu=lee_yu)
    with pytest.warns(js.InferenceWarning, match=f"cannot be compared.*{reason}"):
        found = js.compare([fits["<long>"], other])
    assert reason in found.as_latex()
    assert "no criterion" in found.outcome().finding


def test_bad_input(fits):
    for given in ({}, fits["<long>"]):
        with pytest.raises(js.InputError, match="a dict or a list of fits"):
            js.compare(given)
    with pytest.raises(js.InputError, match="SpatialPanel. Pass what fit"):
        js.compare([panel(TABLE, W)])
