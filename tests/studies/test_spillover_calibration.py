"""Recovery, coverage and the level of the test of no spillover, with correlated errors."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxspat as js

pytestmark = [
    pytest.mark.study,
    pytest.mark.filterwarnings("ignore:The estimates of .* lie on the boundary"),
    pytest.mark.filterwarnings("ignore:Returns are over 15 standard deviations"),
]

TRUTH = pd.Series(
    {
        "alpha": 0.03,
        "gamma": 0.05,
        "delta": 0.03,
        "delta_fall": 0.12,
        "beta": 0.8,
        "kappa": 0.01,
        "mu": 0.005,
    }
)


def fits(params, units, periods, samples, errors="normal", correlation=0.3):
    weights = js.weights.complete(units)
    for seed in range(samples):
        with jax.enable_x64(True):
            key = jax.random.key(seed)
            y = js.spillover.simulate(key, params, weights, periods, correlation=correlation)
        yield js.SpilloverGARCH(np.asarray(y), weights, errors=errors).fit()


@functools.cache
def coverage(units, periods, nu, errors, samples):
    params = TRUTH.to_dict() | ({"nu": nu} if nu else {})
    found = list(fits(params, units, periods, samples, errors))
    estimates = pd.DataFrame([fit.params for fit in found])
    truth = pd.Series(params)[estimates.columns]
    bounds = [fit.conf_int() for fit in found]  # an estimate on the boundary counts as a miss
    covered = pd.DataFrame([(b["lower"] <= truth) & (truth <= b["upper"]) for b in bounds]).mean()
    table = {"truth": truth, "mean": estimates.mean(), "sd": estimates.std(), "covered": covered}
    print(pd.DataFrame(table).round(4).T)
    assert all(fit.converged for fit in found)
    return covered


T_ERRORS = (20, 2000, 8.0, "t", 300)


@pytest.mark.parametrize(
    "design", [(20, 2000, None, "normal", 500), (50, 2500, 8.0, "normal", 300), T_ERRORS], ids=str
)
def test_the_intervals_cover(design):
    assert coverage(*design)[TRUTH.index].min() >= 0.9


@pytest.mark.xfail(reason="It covers 89%, as docs/spillover.md states.", strict=True)
def test_the_interval_of_nu_covers():
    assert coverage(*T_ERRORS)["nu"] >= 0.9


@pytest.mark.parametrize(("spillover", "least", "most"), [(0.0, 0.035, 0.065), (0.1, 0.9, 1.0)])
def test_the_test_of_no_spillover_has_its_level_and_power(spillover, least, most):
    params = TRUTH.to_dict() | {"delta": 0.0, "delta_fall": spillover, "nu": 8.0}
    found = fits(params, 10, 1000, 100 if spillover else 1000, correlation=0.5)
    pvalues = np.array([fit.spillover_test().pvalue for fit in found])
    rates = {level: float(np.mean(pvalues < level)) for level in (0.01, 0.05, 0.1)}
    print(f"delta_fall = {spillover}: rejection rates by level {rates}")
    assert least <= rates[0.05] <= most
