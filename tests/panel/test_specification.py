import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import dense, long_table, neighbours, panel
from support_faults import faulty_table

import jaxspat as js
from jaxspat.panel.specification import specification_outcome

N, T = 30, 8
W = neighbours(N, island=True)
ROWS = ["lag", "error", "robust_lag", "robust_error"]
pytestmark = pytest.mark.filterwarnings("ignore:.*kept as islands")


def literal_tests(y, design, matrix):
    """Anselin's formulas on NT x NT matrices."""
    maker = np.eye(len(y)) - design @ np.linalg.pinv(design)
    e = maker @ y
    s2 = e @ e / len(y)
    trace = np.trace(matrix @ matrix + matrix.T @ matrix)
    lag = e @ matrix @ y / s2
    error = e @ matrix @ e / s2
    explained = matrix @ (y - e)
    j = explained @ maker @ explained / s2 + trace
    return [
        lag**2 / j,
        error**2 / trace,
        (lag - error) ** 2 / (j - trace),
        (error - lag * trace / j) ** 2 / (trace * (1 - trace / j)),
    ]


@pytest.mark.parametrize("effects", [None, "unit", "both", "random"])
def test_lm_tests_match_literal_matrices(effects):
    table = faulty_table(W, T, 0, "spatial errors")
    rows = table.sort_index()
    columns = [np.ones(N * T), rows["x"]]
    if effects:
        columns.append(np.tile(np.eye(N), (T, 1)))
    if effects == "both":
        columns.append(np.repeat(np.eye(T), N, axis=0))
    matrix = np.kron(np.eye(T), dense(W))
    expected = literal_tests(rows["y"].to_numpy(), np.column_stack(columns), matrix)
    found = panel(table, W, effects=effects).specification_tests()
    assert list(found.index) == ROWS
    assert list(found.columns) == ["statistic", "pvalue"]
    assert_allclose(found["statistic"], expected)


def test_a_cross_section_matches_spdep():
    data, weights, _ = js.datasets.columbus()
    model = js.SpatialPanel("CRIME ~ INC + HOVAL", data, weights, unit="POLYID", time=None)
    found = model.specification_tests()
    assert_allclose(found["statistic"], [8.89799859, 5.20621392, 3.73569060, 0.0439059319])
    assert "the lag model" in found.attrs["finding"]


def drawn(seed, periods, lam):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(periods, N))
    errors = rng.normal(size=x.shape) @ np.linalg.inv(np.eye(N) - lam * dense(W)).T
    return long_table(W, y=x + errors + rng.normal(size=N), x=x)


def test_the_finding_names_the_true_model():
    lag = panel(faulty_table(W, 30, 0), W, effects="unit").specification_tests()
    assert specification_outcome(lag).finding == "The tests favour the lag model."
    error = panel(drawn(0, 30, 0.5), W, effects="unit").specification_tests()
    assert "favour the error model" in error.attrs["finding"]


def test_the_correction_keeps_the_level_under_time_effects():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = [panel(drawn(s, 80, 0), W, effects="both").specification_tests() for s in range(40)]
    assert np.mean([t.loc["error", "pvalue"] < 0.05 for t in found]) > 0.3
    assert np.mean([t.attrs["corrected"]["error"]["pvalue"] < 0.05 for t in found]) <= 0.1
    assert any("attrs['corrected']" in str(w.message) for w in caught)


def test_without_regressors_lag_and_error_cannot_be_told_apart():
    found = panel(faulty_table(W, T, 0), W, "y ~ 1", effects="unit").specification_tests()
    assert found.loc[["robust_lag", "robust_error"]].isna().all(axis=None)
    assert "only a regressor" in found.attrs["finding"]


def test_mundlak_is_the_contrast_of_between_and_within_slopes():
    table = faulty_table(W, T, 0, "correlated effects")
    means = table.groupby("unit")[["y", "x"]].mean()
    between = sm.OLS(means["y"], sm.add_constant(means["x"])).fit()
    inside = sm.OLS.from_formula("y ~ x + C(unit)", table).fit()
    gap = between.params["x"] - inside.params["x"]
    expected = gap**2 / (between.bse["x"] ** 2 + inside.bse["x"] ** 2)
    for effects in ("unit", "random"):
        found = panel(table, W, effects=effects, lag=False).specification_tests().attrs
        assert_allclose(found["mundlak"]["statistic"], expected)
    assert "favours fixed effects" in found["details"][-1]


def test_mundlak_leaves_out_regressors_that_vary_in_one_direction():
    table = faulty_table(W, T, 0)
    table["size"] = table["unit"].str[1:].astype(float)
    model = panel(table, W, "y ~ x + year + size", effects="random")
    assert 0.01 < model.specification_tests().attrs["mundlak"]["pvalue"] < 1


def test_cd_is_of_the_least_squares_residuals():
    table = faulty_table(W, T, 0, "factor")
    residuals = table.assign(e=sm.OLS.from_formula("y ~ x + C(unit)", table).fit().resid)
    correlations = residuals.pivot(index="year", columns="unit", values="e").corr().to_numpy()
    expected = np.sqrt(2 * T / (N * (N - 1))) * np.triu(correlations, 1).sum()
    found = panel(table, W, effects="unit").specification_tests()
    assert_allclose(found.attrs["pesaran_cd"]["statistic"], expected)
