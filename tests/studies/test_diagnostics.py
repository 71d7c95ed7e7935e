"""How often a panel fit warns, on the contiguity of the 48 states."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import panel
from support_faults import faulty_table, warnings_of

import jaxspat as js

pytestmark = pytest.mark.study
UNIT = {"effects": "unit"}
BOTH = {"effects": "both"}


@pytest.fixture(scope="module")
def states():
    return js.datasets.us_income().weights


@pytest.mark.parametrize(
    ("periods", "truth", "model"),
    [
        (60, "none", UNIT),
        (20, "heavy tails", BOTH),
        (20, "spatial errors", UNIT | {"error": True}),
        (20, "dynamic", UNIT | {"dynamic": True}),
        (20, "none", {"effects": "random"}),
        (30, "factor", UNIT | {"factors": 1}),
    ],
)
def test_a_right_model(periods, truth, model, states, report):
    warned = []
    pvalues = []
    for seed in range(500):
        table = faulty_table(states, periods, seed, truth)
        with warnings.catch_warnings(action="ignore"):
            fit = panel(table, states, **model).fit(lee_yu=model["effects"] != "random")
        warned.append(bool(fit.notes))
        pvalues.append(fit.diagnose()["pvalue"])
    rates = (pd.DataFrame(pvalues) < 0.05).mean()
    report(warned=np.mean(warned), **rates)
    assert np.mean(warned) <= 0.05
    assert rates.max() <= 0.08


@pytest.mark.parametrize(
    ("fault", "model", "remedy", "samples"),
    [
        ("factor", UNIT, "factors=", 500),
        ("factor in x", UNIT, "factors=", 500),
        ("factor in x", BOTH, "factors=", 500),
        ("spatial errors", UNIT, "error=True", 100),
        ("durbin", UNIT, "durbin=True", 100),
        ("level", UNIT, "changes()", 100),
        ("slope", UNIT, "changes()", 100),
        ("biasing variances", UNIT, "centred", 100),
        ("wild y", UNIT, "wild value", 100),
    ],
)
def test_a_biased_model(fault, model, remedy, samples, states, report):
    tables = (faulty_table(states, 60, seed, fault) for seed in range(samples))
    found = [warnings_of(table, states, {"cov": "robust"}, **model) for table in tables]
    named = np.mean([remedy in text for text in found])
    blamed = np.mean(["factors=" in text for text in found])
    report(warned=np.mean(["biased" in text for text in found]), named=named, factors=blamed)
    assert named >= 0.95
