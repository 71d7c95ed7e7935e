"""How often a switching fit warns, and how well it does with and without a common shock."""

import warnings

import numpy as np
import pytest
from support import REGIMES, neighbours
from support_switching import sample

import jaxspat as js

pytestmark = pytest.mark.study
W = neighbours(12)
SHOCK = {"sigma2_common": 0.4}
LEVELS = np.exp(np.linspace(-0.35, 0.35, 12))


def study(count, changes, scales=1.0, **options):
    """The share of fits that warn, and the bias and 95% coverage of rho and gamma."""
    truth = np.r_[REGIMES["rho"], REGIMES["gamma"]]
    rows = []
    for seed in range(count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", js.JaxspatWarning)
            returns = sample(W, 400, seed, **changes)[0] * scales
            fit = js.SwitchingARCH(returns, W, **options).fit(starts=2)
        errors = fit.params.iloc[:4] - truth
        rows.append([bool(fit.notes), *errors, *(errors.abs() < 1.96 * fit.std_errors.iloc[:4])])
    means = np.mean(rows, axis=0)
    return {"warned": means[0], "bias": means[1:5], "coverage": means[5:]}


@pytest.mark.parametrize(
    ("changes", "scales", "options"),
    [
        ({}, 1.0, {}),
        ({}, 1.0, {"errors": "normal"}),
        (SHOCK, LEVELS, {"common_shock": True, "unit_mu": "shared"}),
    ],
    ids=["quasi", "normal", "shock and levels"],
)
def test_a_correct_model_seldom_warns(changes, scales, options, report):
    found = study(500, changes, scales, **options)
    report(warned=found["warned"], bias=abs(found["bias"]).max(), least=found["coverage"].min())
    assert found["warned"] <= 0.05
    assert found["coverage"].min() >= 0.9


@pytest.mark.parametrize(
    ("changes", "scales"), [(SHOCK, 1.0), ({}, LEVELS)], ids=["shock", "levels"]
)
def test_what_is_left_out_draws_a_warning(changes, scales, report):
    found = study(200, changes, scales)
    report(warned=found["warned"], rho=found["bias"][0], gamma=found["bias"][2])
    assert found["warned"] >= 0.95
