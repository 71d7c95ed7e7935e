"""diagnose(), and the warnings of a fit whose assumptions fail."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import dense, long_table, neighbours
from support_sparch import draw_linear

import jaxspat as js

N = 210
W = neighbours(N, 4)
ARCH = 0.3 * dense(W)
FEW = neighbours(25)


def fit_quietly(table, weights=W, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.InferenceWarning)  # the tests read the fit's notes
        return js.SpatialARCH("y ~ x", table, weights, **options).fit()


def cross_section(rng, change=lambda xi, x, rng: xi):
    x = rng.normal(size=N)
    return pd.DataFrame({"y": x + change(draw_linear(ARCH, rng), x, rng), "x": x}, W.ids)


def biases(fit):
    return [note for note in fit.notes if "bias" in note]


FAULTS = {
    "spatial_correlation": lambda xi, x, rng: np.linalg.solve(np.eye(N) - 0.5 * dense(W), xi),
    "variance_by_regressor": lambda xi, x, rng: xi * np.exp(x / 2),
    "heavy_tails": lambda xi, x, rng: draw_linear(ARCH, rng, lambda n: rng.laplace(0, 0.7, n)),
}
PANEL_FAULTS = {
    "serial_correlation": lambda e, rng: e + 0.6 * np.roll(e, 1, axis=0),
    "common_factors": lambda e, rng: e + np.outer(rng.normal(size=60), rng.normal(size=25)),
    "outliers": lambda e, rng: e + 20 * (np.arange(e.size) == 5).reshape(e.shape),
    "unequal_variances": lambda e, rng: e * np.linspace(1, 4, 25),
    "changing_variance": lambda e, rng: e * np.repeat([1, 3], 30)[:, None],
}


def assert_named(fit, name):
    row = fit.diagnose().loc[name]
    assert row["pvalue"] < 0.004
    assert any(row["remedy"] in note for note in biases(fit))


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_of_a_cross_section_is_named(name):
    assert_named(fit_quietly(cross_section(np.random.default_rng(0), FAULTS[name])), name)


@pytest.mark.parametrize("name", PANEL_FAULTS)
def test_a_fault_across_periods_is_named(name):
    rng = np.random.default_rng(0)
    e = np.array([draw_linear(0.2 * dense(FEW), rng) for _ in range(60)])
    table = long_table(FEW, y=PANEL_FAULTS[name](e, rng), x=rng.normal(size=e.shape))
    assert_named(fit_quietly(table, FEW, unit="unit", time="year", time_lags=0), name)


def test_a_correct_model_seldom_warns_and_its_intervals_cover():
    rng = np.random.default_rng(1)
    fits = [fit_quietly(cross_section(rng)) for _ in range(100)]
    assert np.mean([bool(biases(fit)) for fit in fits]) <= 0.05
    bounds = np.array([fit.conf_int().to_numpy() for fit in fits])
    truth = np.array([1, 0.3, 0, 1])
    assert ((bounds[..., 0] < truth) & (truth < bounds[..., 1])).mean(axis=0).min() > 0.85
    assert fits[0].diagnose()["pvalue"][["serial_correlation", "instability"]].isna().all()
