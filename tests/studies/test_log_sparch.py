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
RHO = 0.5


@pytest.mark.parametrize(("formula", "samples"), [("y ~ 0", 200), ("y ~ a + b + c", 40)])
def test_rho_is_unbiased_and_its_interval_covers(formula, samples, report):
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(samples):
        table = pd.DataFrame(rng.normal(size=(W.n, 3)), columns=list("abc"))
        table["y"] = draw_log(RHO * W.to_sparse(), rng)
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
                "coverage": low < RHO < high,
                "warned": bool(fit.notes),
            }
        )
    found = pd.DataFrame(rows)
    report(**found.mean(), deviation=found["rho"].std())
    assert abs(found["rho"].mean() - RHO) < 3 * found["rho"].sem()
    assert found["coverage"].mean() > 0.95 - 3 * (0.05 * 0.95 / samples) ** 0.5
