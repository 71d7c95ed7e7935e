"""Each fault in a model's input is named, with the units, periods or columns concerned."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dated, dense, neighbours, panel, panel_table, switching_returns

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
        (TABLE, "y ~ yaer", {}, "Did you mean 'year'"),
        (TABLE, "y ~ x", {"effects": "units"}, "Did you mean 'unit'"),
    ],
)
def test_panel_faults(table, formula, options, message):
    with pytest.raises(js.InputError, match=message):
        panel(table, W, formula, **options)


@pytest.mark.parametrize(
    "term",
    [
        "{open('made', 'w')}",
        "I(__import__('os').mkdir('made'))",
        "x.__class__",
        "np.save('made', x)",
        "I([c for c in x])",
        "I(9**9**9)",
        "`open('made', 'w')`",
    ],
)
def test_a_formula_runs_no_code(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(js.InputError):
        panel(TABLE, W, f"y ~ {term}")
    assert not list(tmp_path.iterdir())


def test_column_names_with_spaces_and_accents():
    table = TABLE.rename(columns={"x": "coût réel", "y": "GDP (%)"})
    found = panel(table, W, "`GDP (%)` ~ coût réel").fit().params
    assert found.index[2] == "beta[coût réel]"
    assert_allclose(found, panel(TABLE, W).fit().params)


def test_missing_drops_and_reports():
    with pytest.warns(js.DataWarning, match="Dropped 1 unit.*u003"):
        assert js.MultiSAR(RETURNS.assign(u003=np.nan), W, missing="drop_units")._weights[0].n == 19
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
    with pytest.warns(js.DataWarning, match="u019 have no neighbours"):
        panel(TABLE, neighbours(20, island=True))
    returns = switching_returns(W, 60)[0]
    with pytest.warns(js.DataWarning, match="gaps: 2020-01-28 to 2020-02-26"):
        js.SwitchingARCH(returns.drop(returns.index[20:40]), W)


def test_a_job_too_large_is_refused_with_its_estimate():
    with pytest.raises(js.InputError, match=r"needs about [\d,.]+ GB"):
        js.weights.complete(1_000_000)
