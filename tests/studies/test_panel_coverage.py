"""The bias and coverage of every variant of the panel, with its corrections on."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support import dense, long_table, neighbours, panel
from support_panel import process_arrays, quietly

import jaxspat as js
from jaxspat.inference.covariance import Errors
from jaxspat.numerics.covariance import newey_west_bandwidth
from jaxspat.panel.building import build_setup
from jaxspat.panel.estimation import estimate
from jaxspat.panel.setup import Spec
from jaxspat.panel.spillovers import impact_table
from jaxspat.panel.uncertainty import covariance
from jaxspat.results.axes import flat, labels

pytestmark = pytest.mark.study

N = 50
T = 30
SAMPLES = 500
W = neighbours(N, 4)
FAR = neighbours(N, 4, seed=1)
LAG = {"rho": 0.4, "beta": 1.0}
ERROR = {"lambda": 0.4, "beta": 1.0}
DYNAMIC = LAG | {"tau": 0.45, "eta": -0.1}
UNIT = {"effects": "unit"}
BOTH = {"effects": "both"}
CORRECT = Spec(lee_yu=True)
HESSIAN = Errors("hessian")
DEFAULTS = {"lag": True, "error": False, "durbin": False, "dynamic": False, "factors": 0}
VARIANTS = {
    "lag": (LAG, BOTH, CORRECT),
    "error": (ERROR, BOTH | {"lag": False, "error": True}, CORRECT),
    "lag_and_error": (LAG | ERROR, UNIT | {"error": True}, CORRECT),
    "durbin": (LAG | {"theta": 0.6}, BOTH | {"durbin": True}, CORRECT),
    "dynamic": (DYNAMIC, BOTH | {"dynamic": True}, CORRECT),
    "dynamic_error": (DYNAMIC | ERROR, UNIT | {"dynamic": True, "error": True}, CORRECT),
    "random": (LAG, {"effects": "random"}, Spec()),
    "baltagi": (ERROR, {"effects": "random", "lag": False, "error": True}, Spec()),
    "kkp": (LAG | ERROR, {"effects": "random_kkp", "error": True}, Spec()),
}


def indirect(truth, matrix=None):
    matrix = dense(W) if matrix is None else matrix
    eye = np.eye(len(matrix))
    slopes = truth["beta"] * eye + truth.get("theta", 0) * matrix
    effects = np.linalg.solve(eye - truth.get("rho", 0) * matrix, slopes)
    return (effects.sum() - np.trace(effects)) / len(matrix)


def measure(draw, weights, options, spec, truth, report, samples=SAMPLES, errors=HESSIAN):
    """The bias and the coverage of each true value, by its label or as "indirect".

    `draw(seed)` gives y and x [T, n]. They replace a first model's, which saves reading tables.
    """
    options = DEFAULTS | options
    y, x = draw(0)
    table = long_table(W, y=y, x=x).sort_index().dropna()
    design = quietly(panel, table, weights, missing="keep", **options).setup.design
    order = [W.ids.index(unit) for unit in design.units]
    gaps = []
    spreads = []
    for seed in range(samples):
        y, x = (np.where(design.present, values[:, order], 0) for values in draw(seed))
        columns = np.concatenate([design.x[:, :, :-1], x[:, :, None]], axis=2)
        sample = dataclasses.replace(design, y=y, x=columns)
        solved = estimate(quietly(build_setup, sample, weights, **options)[0], spec)
        cov = covariance(solved, errors)
        axes = solved.setup.axes(spec)
        row = impact_table(solved, cov, "short").loc["x"]
        values = dict(zip(labels(axes), flat(solved.params, axes)), indirect=row["indirect"])
        spread = dict(zip(labels(axes), np.sqrt(np.diag(cov))), indirect=row["indirect_se"])
        gaps.append({name: values[name] - value for name, value in truth.items()})
        spreads.append({name: spread[name] * solved.estimate.converged for name in truth})
    bias = pd.DataFrame(gaps).mean()
    coverage = (pd.DataFrame(gaps).abs() < 1.96 * pd.DataFrame(spreads)).mean()
    report(**coverage, **bias.add_prefix("bias_"))
    return bias, coverage


def targets(truth):
    wanted = {name: truth[name] for name in ("rho", "lambda", "tau") if name in truth}
    return wanted | ({"indirect": indirect(truth)} if "rho" in truth else {})


@pytest.mark.parametrize("name", VARIANTS)
def test_variants(name, report):
    truth, options, spec = VARIANTS[name]
    draw = functools.partial(process_arrays, W, T, truth=truth, spread=name == "kkp")
    assert measure(draw, W, options, spec, targets(truth), report)[1].between(0.92, 0.98).all()


@pytest.mark.parametrize("name", ["lag", "random"])
def test_robust_errors_cover_too_seldom_in_30_periods(name, report):
    truth, options, spec = VARIANTS[name]
    draw = functools.partial(process_arrays, W, T, truth=truth)
    robust = Errors("robust", newey_west_bandwidth(T))
    _, coverage = measure(draw, W, options, spec, targets(truth), report, errors=robust)
    assert coverage.between(0.9, 0.95).all()


@pytest.mark.parametrize("name", ["several", "changing", "unbalanced"])
def test_other_weights(name, report):
    present = np.arange(T)[:, None] >= np.where(np.arange(N) % 4, 0, 5 * (np.arange(N) % 3 + 1))
    present |= name != "unbalanced"
    given = {
        "several": {"near": W, "far": FAR},
        "changing": js.weights.by_period({1950 + t: FAR if t % 2 else W for t in range(T)}),
        "unbalanced": W,
    }
    blocks = {
        "several": [0.75 * dense(W) + 0.5 * dense(FAR)] * T,
        "changing": [dense(W), dense(FAR)] * (T // 2),
        "unbalanced": [dense(W.subset(np.array(W.ids)[row])) for row in present],
    }[name]
    inverse = linalg.block_diag(*(np.linalg.inv(np.eye(len(b)) - 0.4 * b) for b in blocks))

    def draw(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(T, N))
        y = np.full((T, N), np.nan)
        y[present] = inverse @ (x + rng.normal(size=N) + rng.normal(size=(T, N)))[present]
        return y, x

    truth = {"rho[near]": 0.3, "rho[far]": 0.2} if name == "several" else {"rho": 0.4}
    truth["indirect"] = (inverse.sum() - np.trace(inverse)) / len(inverse)
    assert measure(draw, given[name], BOTH, CORRECT, truth, report)[1].between(0.92, 0.98).all()


@pytest.mark.parametrize("late", [12, 36])
def test_late_entrants_of_a_dynamic_panel(late, report):
    entry = np.where(np.arange(N) < late, 5 * (np.arange(N) % 3 + 1), 0)
    present = np.arange(T)[:, None] >= entry
    lags = [dense(W.subset(np.array(W.ids)[row])) for row in present]
    inverses = [np.linalg.inv(np.eye(len(lag)) - 0.4 * lag) for lag in lags]

    def draw(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(T, N))
        effects = rng.normal(size=N)
        y = np.full((T, N), np.nan)
        carried = 0.8 * effects
        for t, here in enumerate(present):
            y[t, here] = inverses[t] @ (carried + x[t] + effects + rng.normal(size=N))[here]
            carried[here] = 0.45 * y[t, here] - 0.1 * lags[t] @ y[t, here]
        return y, x

    spilled = sum(inverse.sum() - np.trace(inverse) for inverse in inverses[1:])
    truth = {"rho": 0.4, "tau": 0.45, "indirect": spilled / present[1:].sum()}
    options = UNIT | {"dynamic": True}
    assert measure(draw, W, options, CORRECT, truth, report)[1].between(0.92, 0.98).all()


@pytest.mark.parametrize("method", ["ml", "centred"])
def test_unequal_variances(method, report):
    """Units in small groups are the noisy ones, which is what biases the likelihood."""
    groups = np.repeat(np.arange(10), [2, 2, 2, 2, 2, 8, 8, 8, 8, 8])
    weights = js.weights.groups(dict(zip(W.ids, groups)))
    errors = np.where(groups < 5, 2.5, 0.8)
    draw = functools.partial(process_arrays, weights, T, truth=LAG, errors=errors)
    truth = {"rho": 0.4, "indirect": indirect(LAG, dense(weights))}
    spec = Spec(lee_yu=True, centred=method == "centred")
    _, coverage = measure(draw, weights, UNIT, spec, truth, report)
    assert coverage.between(0.92, 0.98).all() == (method == "centred")


@pytest.mark.parametrize(("moved", "truth"), [(0.0, LAG), (1.0, LAG), (1.0, DYNAMIC)])
def test_a_common_factor(moved, truth, report):
    draw = functools.partial(process_arrays, W, T, truth=truth, factor=1.0, moved=moved)
    options = UNIT | {"factors": 1, "dynamic": "tau" in truth}
    samples = 200 if "tau" in truth else SAMPLES
    bias, coverage = measure(draw, W, options, CORRECT, targets(truth), report, samples)
    assert abs(bias["rho"]) < 0.01
    assert coverage.between(0.9, 0.98).all()


@pytest.mark.parametrize("factor", [0.0, 1.0])
def test_factors_chosen_from_the_data(factor, report):
    draw = functools.partial(process_arrays, W, T, truth=LAG, factor=factor, moved=factor)
    options = UNIT | {"factors": "auto"}
    bias, coverage = measure(draw, W, options, CORRECT, targets(LAG), report, 200)
    assert abs(bias["rho"]) < 0.01
    assert coverage.between(0.9, 0.98).all()


def test_unobserved_cells_bias_rho(report):
    hidden = np.random.default_rng(0).random((T, N)) < 0.1

    def draw(seed):
        y, x = process_arrays(W, T, seed, truth=LAG)
        return np.where(hidden, np.nan, y), x

    assert measure(draw, W, UNIT, CORRECT, {"rho": 0.4}, report, 50)[0]["rho"] < -0.01
