"""Bias and coverage of log-spARCH's rho, with and without a mean model."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from support_sparch import draw_log

import jaxspat as js

pytestmark = pytest.mark.study
W = js.weights.lattice(16, 16)


def study(formula, rho, samples):
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(samples):
        table = pd.DataFrame(rng.normal(size=(W.n, 3)), columns=list("abc"))
        table["y"] = draw_log(rho * W.to_sparse(), rng)
        model = js.SpatialARCH(formula, table, W, variance="log")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", js.InferenceWarning)  # counted below
            fit = model.fit()
        with jax.enable_x64(True):
            plain = js.sparch.estimate(model.setup.stats.padded()).params["rho"]
        low, high = fit.conf_int().loc["rho"]
        rows.append(
            {
                "uncorrected": float(plain),
                "rho": fit.params["rho"],
                "std_error": fit.std_errors["rho"],
                "coverage": low < rho < high,
                "warned": bool(fit.notes),
                "blamed_the_data": any("can pass for ARCH" in note for note in fit.notes),
            }
        )
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("formula", "samples"), [("y ~ 0", 200), ("y ~ a + b + c", 100)])
def test_rho_is_unbiased_and_its_interval_covers(formula, samples, report):
    found = study(formula, 0.5, samples)
    report(**found.mean(), deviation=found["rho"].std())
    assert abs(found["rho"].mean() - 0.5) < 3 * found["rho"].sem()
    assert found["coverage"].mean() > 0.95 - 3 * (0.05 * 0.95 / samples) ** 0.5
    assert found["warned"].mean() <= 0.05


def test_a_strong_rho_does_not_pass_for_a_fault_in_the_data(report):
    found = study("y ~ a + b + c", 0.8, 100)
    missed_in_silence = ~found["coverage"] & ~found["warned"]
    report(**found.mean(), deviation=found["rho"].std(), silent=missed_in_silence.mean())
    assert found["blamed_the_data"].mean() <= 0.05
