"""Size, power and dating of the break tests."""

import numpy as np
import pytest
from support import neighbours, panel, panel_table, sar_returns, sar_weights

import jaxspat as js
from jaxspat.families import recipes

pytestmark = pytest.mark.study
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


def errors(seed, serial, growth):
    values = np.random.default_rng([seed, 1]).normal(size=(120, W.n))
    for t in range(1, 120):
        values[t] += serial * values[t - 1]
    return values[20:] * np.repeat([1, growth**0.5], 50)[:, None]


@pytest.mark.parametrize(("serial", "growth"), [(0.5, 1), (0, 2), (0.5, 2)])
@pytest.mark.parametrize("after", [0.4, 0.5])
def test_the_robust_test(serial, growth, after, report):
    rows = []
    for seed in SAMPLES:
        table = panel_table(W, [0.4] * 50 + [after] * 50, seed, errors(seed, serial, growth))
        model = panel(table, W)
        plain, robust = model.break_test(), model.break_test(robust=True, seed=seed)
        rows.append(
            [
                plain.pvalue < 0.05,
                robust.pvalue < 0.05,
                bool(plain.notes),
                1999 in robust.confidence_set(),
            ]
        )
    plain, robust, warned, covered = np.mean(rows, axis=0)
    report(plain=plain, robust=robust, warned=warned, covered=covered)
    assert robust <= 0.1 if after == 0.4 else covered >= 0.92
    assert warned > 0.99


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
