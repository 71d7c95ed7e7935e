"""The robust test says that rho changed only when it did."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense, long_table, neighbours, panel, panel_table
from support_stability import NEAR, VARIANTS, Design, variant

import jaxspat as js
from jaxspat.inference.breaks import candidates
from jaxspat.panel.stability.robust import RobustMethod

pytestmark = pytest.mark.filterwarnings("ignore:u039 ha.* no neighbours")
EVERYTHING_ELSE = Design(
    periods=40,
    slope=(1, 1.6, 0.3),
    level=(1, 2, 0.5),
    scale=(1, 2, 0.7),
    factor_scales=((2, 0.5, 0.5),),
    x_dependence=0.6,
)


def test_the_scores_equal_a_dense_computation():
    columns = Design(periods=16, scale=(1, 2, 0.5)).draw(matrix := dense(NEAR), 0)
    solution = RobustMethod(panel(long_table(NEAR, **columns), NEAR).setup, 0).whole
    (rho,) = solution.state.dependence
    precision = solution.state.precision
    shocks = columns["y"] - rho * columns["y"] @ matrix.T
    own = [np.column_stack([np.ones(40), x, solution.state.loadings.T]) for x in columns["x"]]
    makers = np.array([np.eye(40) - c @ np.linalg.pinv(c) for c in own])
    normal = np.tensordot(precision, makers, 1)
    effects = np.linalg.lstsq(normal, np.einsum("t,tij,tj->i", precision, makers, shocks), 1e-9)[0]
    multiplier = matrix + rho * matrix @ matrix
    quadratic = []
    for maker, row in zip(makers, shocks):
        e = maker @ (row - effects)
        centred = multiplier - np.diag(np.diag(maker @ multiplier @ maker) / np.diag(maker))
        quadratic.append(np.trace(maker) * (e @ centred @ e) / (e @ e))
    assert_allclose((solution.moments.scores - solution.moments.linear)[:, 0], quadratic, atol=1e-4)
    assert abs(solution.moments.scores.mean()) < 1e-3


def test_the_level_and_the_estimate_hold_when_everything_else_changes(monkeypatch):
    monkeypatch.setattr("jaxspat.inference.breaks.DRAWS", 199)
    rows = []
    for seed, model in enumerate(EVERYTHING_ELSE.models(NEAR, 100, effects=None)):
        method = RobustMethod(model.setup, seed)
        found = method.evidence(0, 40, candidates(40, 0.15))
        rows.append([found.pvalue <= 0.05, method.estimates([]).item()])
    size, rho = np.mean(rows, axis=0)
    assert size <= 0.1
    assert rho == pytest.approx(0.4, abs=0.01)


def test_regional_factors_that_move_the_regressor_leave_no_bias():
    design = Design(factor_scales=(2, 1), smooth_loadings=0.7, x_factor=0.7)
    found = [RobustMethod(model.setup, 0).estimates([]) for model in design.models(NEAR, 6)]
    assert np.mean(found) == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("rho", [-0.8, 0.95])
def test_strong_dependence_is_reached_from_zero(rho):
    model = Design(rho=rho, slope=5, x_dependence=0.8).model(NEAR, 0)
    assert RobustMethod(model.setup, 0).estimates([]) == pytest.approx(rho, abs=0.01)


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_finds_a_break_and_nothing_else(name):
    assert variant(name, 0.3, 0.3, 0).break_test(robust=True).pvalue > 0.05
    test = variant(name, 0.1, 0.6, 0).break_test(robust=True)
    assert test.pvalue < 0.05
    assert 1973 in test.confidence_set()
    assert_allclose([test.before.iloc[0], test.after.iloc[0]], [0.1, 0.6], atol=0.1)


def test_two_large_breaks_do_not_pass_for_persistence():
    model = panel(panel_table(NEAR, [0.0] * 20 + [0.8] * 20 + [0.3] * 20), NEAR)
    found = model.find_breaks(robust=True)
    assert found.last_before == [1969, 1989]
    assert_allclose(found.segments["rho"], [0, 0.8, 0.3], atol=0.08)


def test_order_units_and_origins_change_nothing(compilations):
    table = long_table(NEAR, **EVERYTHING_ELSE.draw(dense(NEAR), 1))
    moved = table.assign(y=1e6 * table.y, x=1e-5 * table.x + 1).sort_values("x")
    halved = js.Weights(dense(NEAR) / 2, NEAR.ids).subset(NEAR.ids[::-1])
    models = panel(table, NEAR), panel(moved, halved)
    with compilations() as compiled:
        test, other = (model.break_test(robust=True) for model in models)
    assert not compiled
    assert_allclose(other.path, test.path, atol=1e-3)
    assert_allclose(other.after, 2 * test.after, atol=1e-4)


def test_spatial_errors_that_the_model_lacks_draw_a_warning():
    model = Design(error_dependence=0.6).model(NEAR, 0)
    with pytest.warns(js.InferenceWarning, match="error=True"):
        model.break_test(robust=True)


def test_slopes_that_cannot_be_freed_are_held_with_a_warning():
    few = neighbours(12)
    model = panel(panel_table(few, [0.1] * 40 + [0.7] * 40), few, "y ~ x + C(unit)")
    with pytest.warns(js.InferenceWarning, match="too few units"):
        test = model.break_test(robust=True)
    assert_allclose([*test.before, *test.after], [0.1, 0.7], atol=0.12)
    with pytest.raises(js.InputError, match="too few units"):
        model.changes()


def test_what_has_no_sound_test_is_refused():
    table = panel_table(NEAR, [0.3] * 20)
    with pytest.raises(js.InputError, match="link all units alike"):
        panel(table, js.weights.complete(NEAR.ids)).break_test(robust=True)
    with pytest.raises(js.InputError, match="no dependence to test"):
        panel(table, NEAR, lag=False).break_test(robust=True)
    with pytest.raises(js.InputError, match="at least 15 periods"):
        panel(table.query("year < 1960"), NEAR).changes()
