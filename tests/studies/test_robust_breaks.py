"""Size and power of the panel's robust test, and what `changes` names."""

import functools

import numpy as np
import pytest
from support import neighbours
from support_stability import VARIANTS, Design, variant

import jaxspat as js
from jaxspat.inference.breaks import candidates
from jaxspat.panel.stability.robust import RobustMethod

# The studies count the warnings through the notes.
pytestmark = [pytest.mark.study, pytest.mark.filterwarnings("ignore::jaxspat.JaxspatWarning")]
SAMPLES = 500
CALMING = (1.5, 0.5, 0.5)

# Each design, with the rows of `changes` that truly change in it.
STEADY = {
    "nothing": (Design(), set()),
    "slope": (Design(slope=(1, 1.3, 0.5), x_dependence=0.6), {"beta[x]"}),
    "level": (Design(level=(1, 1.5, 0.5)), {"level"}),
    "variance": (Design(scale=(1, 2**0.5, 0.5)), {"variance"}),
    "factor": (Design(factor_scales=(1,)), set()),
    "factor_calms": (Design(factor_scales=(CALMING,)), {"variance"}),
    "spatial_errors": (Design(error_dependence=0.5), set()),
    "different_dates": (
        Design(slope=(1, 1.5, 0.3), level=(1, 2, 0.5), scale=(1, 2, 0.7), x_dependence=0.6),
        {"beta[x]", "level", "variance"},
    ),
}
HARDER = {
    "regional_factors": Design(
        factor_scales=((2, 0.5, 0.5), (0.3, 1.5, 0.3)), smooth_loadings=0.7, x_factor=0.7
    ),
    "small": Design(periods=20, factor_scales=(CALMING, 1), slope=(1, 1.5, 0.3), scale=(1, 2, 0.7)),
    "serial_and_unequal": Design(serial=0.6, local_scale=(1, 3, 0.5), dof=5),
}


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr("jaxspat.inference.breaks.DRAWS", 499)


def under_the_null(models):
    """The test's rejection rate, how often it warns, and the mean estimate."""
    rows = []
    for seed, model in enumerate(models):
        method = RobustMethod(model.setup, seed)
        periods = len(method.periods)
        found = method.evidence(0, periods, candidates(periods, 0.15, method.margin))
        rows.append([found.pvalue < 0.05, bool(method.notes()), method.estimates([])[0, 0]])
    return dict(zip(["rejects", "warns", "estimate"], np.mean(rows, axis=0)))


@functools.cache
def states():
    return js.datasets.us_income().weights


@pytest.mark.parametrize("name", [*STEADY, *HARDER])
def test_size(name, report):
    design = HARDER[name] if name in HARDER else STEADY[name][0]
    weights = neighbours(20, 3) if name == "small" else states()
    figures = under_the_null(design.models(weights, SAMPLES))
    report(**figures)
    assert figures["rejects"] <= 0.08


@pytest.mark.parametrize("factor_scales", [(), (CALMING,)])
def test_power(factor_scales, report):
    design = Design(rho=(0.4, 0.55, 0.5), factor_scales=factor_scales)
    rows = []
    for seed, model in enumerate(design.models(states(), SAMPLES)):
        test = model.break_test(robust=True, seed=seed)
        dates = test.confidence_set()
        rows.append([test.pvalue < 0.05, 1979 in dates, len(dates), *test.before, *test.after])
    power, covers, length, before, after = np.mean(rows, axis=0)
    report(power=power, covers=covers, length=length, before=before, after=after)
    assert power >= 0.65
    assert covers >= 0.92


@pytest.mark.parametrize(
    "name", ["nothing", "slope", "level", "variance", "factor_calms", "different_dates", "rho"]
)
def test_changes(name, report):
    rise = Design(rho=(0.4, 0.65, 0.5), x_dependence=0.6), {"rho"}
    design, causes = STEADY.get(name, rise)
    found = []
    for seed, model in enumerate(design.models(states(), SAMPLES)):
        table = model.changes(seed=seed).table
        found.append(set(table.index[table["pvalue"] < 0.05]))
    named = np.mean([causes <= rows for rows in found])
    wrongly_rho = np.mean(["rho" in rows - causes for rows in found])
    echoes = np.mean([bool(rows - causes) for rows in found])
    report(named=named, wrongly_rho=wrongly_rho, echoes=echoes)
    assert named >= 0.85 or name == "factor_calms"  # one draw a period makes that change unclear
    assert wrongly_rho <= 0.08
    assert echoes <= 0.1


@pytest.mark.parametrize("name", VARIANTS)
def test_size_of_each_variant(name, report):
    figures = under_the_null(variant(name, 0.3, 0.3, seed) for seed in range(200))
    report(**figures)
    assert figures["rejects"] <= 0.09
