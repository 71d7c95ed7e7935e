"""The sup-LR test, and its warnings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import dense, long_table, neighbours, panel, panel_table
from support_panel import process, quietly
from support_stability import NEAR, Design

import jaxspat as js
from jaxspat.panel.stability.likelihood import _shift_left_over

pytestmark = pytest.mark.filterwarnings("ignore:u039 ha.* no neighbours")
MATRIX = dense(NEAR)
COLUMNS = Design(periods=20, rho=(0.3, 0.5, 0.6), effects=0).draw(MATRIX, 0)
TABLE = long_table(NEAR, **COLUMNS)


@pytest.fixture(scope="module")
def model():
    return panel(TABLE, NEAR)


def by_brute_force(counts):
    """Twice the log-likelihood less a constant, and rho, for segments of these lengths."""
    y = COLUMNS["y"]
    x = np.column_stack([np.ones(y.size), COLUMNS["x"].ravel()])

    def loss(rho):
        shocks = y - np.repeat(rho, counts)[:, None] * (y @ MATRIX.T)
        logdets = np.linalg.slogdet(np.eye(NEAR.n) - rho[:, None, None] * MATRIX)[1]
        return y.size * np.log(np.linalg.lstsq(x, shocks.ravel())[1][0]) - 2 * logdets @ counts

    found = optimize.minimize(loss, [0.3] * len(counts), bounds=[(0, 0.9)] * len(counts), tol=1e-14)
    return -found.fun, found.x


def test_the_path_and_the_estimates_equal_a_fit_at_each_date(model):
    test = model.break_test(trim=0.3)
    fits = {1949 + k: by_brute_force([k, 20 - k]) for k in range(6, 15)}
    null = by_brute_force([20])[0]
    assert_allclose(test.path[list(fits)], [fit[0] - null for fit in fits.values()], atol=1e-4)
    assert_allclose([*test.before, *test.after], fits[test.last_before][1], atol=1e-5)
    assert 1961 in test.confidence_set()
    assert test.outcome().finding.startswith("Spatial dependence changed")


def test_a_known_date_and_the_least_squares_date(model):
    test = model.break_test(dating="ols")
    assert_allclose(model.break_test(date=1961).pvalue, stats.chi2.sf(test.path[1961], 1))
    lag = COLUMNS["y"] @ MATRIX.T

    def ssr(k):
        columns = np.ones_like(lag), COLUMNS["x"], lag, lag * (np.arange(20) < k)[:, None]
        return np.linalg.lstsq(np.reshape(columns, (4, -1)).T, COLUMNS["y"].ravel())[1][0]

    assert test.last_before == 1949 + min(range(3, 18), key=ssr)


def test_several_breaks():
    model = panel(panel_table(NEAR, [0.1] * 20 + [0.7] * 20 + [0.3] * 20), NEAR)
    assert model.find_breaks().last_before == [1969, 1989]


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (Design(slope=(1, 1.3, 0.5), x_dependence=0.6), "a slope or the level"),
        (Design(level=(1, 1.5, 0.5)), "a slope or the level"),
        (Design(scale=(1, 1.5, 0.5)), "variance changes"),
        (Design(factor_scales=(1,)), "common shocks"),
        (Design(serial=0.5), "serially correlated"),
    ],
)
def test_another_cause_draws_a_warning_and_no_verdict(design, cause):
    with pytest.warns(js.InferenceWarning, match=f"{cause}.*robust=True"):
        test = design.model(NEAR, 0).break_test()
    assert "cannot tell" in test.outcome().finding


def test_an_outcome_far_from_zero_draws_a_warning_unless_time_effects_absorb_that():
    linked = neighbours(40)
    table = panel_table(linked, [0.4] * 20)
    shifted = table.assign(y=table.y + 20)
    with pytest.warns(js.InferenceWarning, match="far from zero"):
        panel(shifted, linked).break_test()
    tests = [panel(each, linked, effects="both").break_test() for each in (table, shifted)]
    assert_allclose(tests[0].statistic, tests[1].statistic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trim": 0.2, "date": 1955}, "trim has no effect"),
        ({"dating": "ols", "date": 1955}, "dating has no effect"),
        ({"dating": "ols", "robust": True}, "dating has no effect"),
        ({"trim": 0.01}, "at least 50 periods"),
    ],
)
def test_options_that_do_not_apply_are_refused(model, options, message):
    with pytest.raises(js.InputError, match=message):
        model.break_test(**options)


@pytest.mark.parametrize(
    "options",
    [{"effects": "unit"}, {"effects": "random"}, {"effects": "unit", "error": True}],
    ids=str,
)
def test_the_check_for_a_shift_agrees_with_a_fit_that_has_it(options):
    linked = neighbours(40)
    table = process(linked, 30, 0, truth={"rho": 0.4, "beta": 1.0})
    table["late"] = 1.0 * (table.year > 1964)
    table["x"] += 2 - table.groupby("year").x.transform("mean")
    table["y"] += 5 + 0.3 * table.late
    plain, shifted = (
        quietly(panel(table, linked, formula, **options).fit, breaks=[1964])
        for formula in ("y ~ x", "y ~ x * late")
    )
    statistic = stats.chi2.isf(_shift_left_over(plain.solved, 15), 2)
    assert_allclose(statistic, 2 * (shifted.loglik - plain.loglik), rtol=0.1)
