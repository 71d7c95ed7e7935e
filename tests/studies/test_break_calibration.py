"""Size, power and dating of the papers' break tests."""

import numpy as np
import pytest
from support import neighbours, panel, panel_table, sar_returns, sar_weights
from support_stability import Design

import jaxspat as js
from jaxspat.families import recipes

pytestmark = [pytest.mark.study, pytest.mark.filterwarnings("ignore::jaxspat.InferenceWarning")]
SAMPLES = range(1000)
W = neighbours(50, 4)


@pytest.mark.parametrize(("kind", "periods"), [("cusum", 400), ("sup_lr", 200)])
def test_size(kind, periods, report):
    recipe = recipes()[kind]
    design = recipe.defaults | {"periods": periods}
    study = js.monte_carlo(recipe.simulate, recipe.estimate, [design], 2000, seed=1)
    report(size=(size := study.replications["reject"].mean()))
    assert 0.03 <= size <= 0.07


def test_local_power_is_approached_in_a_long_sample(report):
    recipe, periods = recipes()["cusum"], 12_800
    design = recipe.defaults | {"periods": periods, "rho_after": (0.5, 0.2 - periods**-0.5, 0.1)}
    study = js.monte_carlo(recipe.simulate, recipe.estimate, [design], 200, batch_size=2)
    simulated, limit = study.replications["reject"].mean(), recipe.theory(design)["reject"]
    report(simulated=simulated, limit=limit)
    assert abs(simulated - limit) < 0.1


@pytest.mark.parametrize(
    ("design", "sound"),
    [
        pytest.param(Design(), True, id="nothing"),
        pytest.param(Design(rho=(0.4, 0.55, 0.5)), True, id="rho"),
        pytest.param(Design(slope=(1, 1.3, 0.5), x_dependence=0.6), False, id="slope"),
        pytest.param(Design(level=(1, 1.5, 0.5)), False, id="level"),
        pytest.param(Design(scale=(1, 2**0.5, 0.5)), False, id="variance"),
        pytest.param(Design(factor_scales=((1.5, 0.5, 0.5),)), False, id="factor_calms"),
    ],
)
def test_the_sup_lr_test_warns_of_other_causes(design, sound, report):
    tests = [model.break_test() for model in design.models(js.datasets.us_income().weights, 200)]
    warns = np.mean([bool(test.notes) for test in tests])
    report(rejects=np.mean([test.pvalue < 0.05 for test in tests]), warns=warns)
    assert warns <= 0.05 if sound else warns >= 0.95


def panel_model(rho, seed):
    return panel(panel_table(W, list(rho), seed), W), 1950 + np.arange(len(rho))


def sar_model(rho, seed):
    returns = sar_returns(np.column_stack([rho, np.full(len(rho), 0.2)]), seed)
    return js.MultiSAR(returns, sar_weights()), returns.index


@pytest.mark.parametrize(
    ("build", "rho", "half"), [(panel_model, (0.4, 0.46), 50), (sar_model, (0.2, 0.4), 200)]
)
def test_the_date_set_covers(build, rho, half, report):
    rows = []
    for seed in SAMPLES:
        model, periods = build(np.repeat(rho, half), seed)
        dates = (test := model.break_test()).confidence_set()
        rows.append([periods[half - 1] in dates, len(dates), test.pvalue < 0.05])
    covered, length, power = np.mean(rows, axis=0)
    report(covered=covered, length=length, power=power)
    assert covered >= 0.92


@pytest.mark.parametrize(
    ("build", "rho", "third"),
    [(panel_model, (0.3, 0.5, 0.3), 30), (sar_model, (0.1, 0.5, 0.1), 300)],
)
def test_two_breaks_are_found(build, rho, third, report):
    rows = []
    for seed in SAMPLES:
        model, periods = build(np.repeat(rho, third), seed)
        found = (
            np.flatnonzero(
                np.isin(periods, np.array(model.find_breaks().last_before, periods.dtype))
            )
            + 1
        )
        both = all((abs(found - date) <= 0.15 * third).any() for date in (third, 2 * third))
        rows.append([both, both and len(found) == 2])
    both, exactly = np.mean(rows, axis=0)
    report(both=both, exactly=exactly)
    assert both >= 0.9
