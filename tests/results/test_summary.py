import io
import re

import numpy as np
import pandas as pd
import pytest

from jaxspat.results.formats import column, heading
from jaxspat.results.summary import Summary


@pytest.mark.parametrize("seed", range(20))
def test_a_column_has_one_format_and_loses_no_value(seed):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=6) * 10.0 ** (rng.integers(-7, 7) + rng.uniform(-2, 2, 6))).tolist()
    cells = column("estimate", values)
    assert len({re.sub(r"^-?\d+|[+-]\d+$", "", re.sub(r"\d", "0", cell)) for cell in cells}) == 1
    np.testing.assert_allclose(list(map(float, cells)), values, rtol=0.05)


def test_p_values_and_gaps():
    assert column("kupiec_p", [0.25, 1e-40, np.nan]) == ["0.250", "<0.001", ""]


def test_headings_are_words_and_labels_stay():
    names = ["std_error", "direct_se", "var_0.01", "BRK_B", "rho[my_w]"]
    expected = ["std. error", "direct std. error", "VaR at 1%", "BRK_B", "rho[my_w]"]
    assert list(map(heading, names)) == expected


def test_a_variance_for_each_unit_folds_away():
    table = pd.DataFrame({"estimate": 0.5}, ["rho", *(f"sigma2[{i}]" for i in range(20))])
    shown, folded = Summary("Fit", {}, {"Parameters": table}).as_html().split("<details>")
    assert "rho" in shown
    assert "sigma2" not in shown
    assert folded.count("<th>sigma2[") == 20


def test_csv_keeps_the_digits_and_runs_no_formula():
    table = pd.DataFrame({"estimate": [1 / 3, -2.0]}, pd.Index(["=1+1", "x"], name="term"))
    found = pd.read_csv(io.StringIO(Summary("Fit", {}, {"": table}).as_csv()))
    assert found.to_numpy().tolist() == [["'=1+1", pytest.approx(1 / 3, rel=1e-15)], ["x", -2.0]]


def test_a_small_statistic_does_not_read_as_zero():
    assert column("statistic", [28.781, -0.00312, 0.0, np.nan]) == ["28.78", "-0.0031", "0.00", ""]
