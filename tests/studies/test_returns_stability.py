"""The level and power of MultiSAR's robust methods. docs/sar.md states the figures."""

import numpy as np
import pytest
from support_returns import SECTOR, model

from jaxspat.inference import breaks

pytestmark = [pytest.mark.study, pytest.mark.filterwarnings("ignore::jaxspat.JaxspatWarning")]

SEEDS = range(1000, 1500)
ONE_SECTOR = np.where(SECTOR == 0, 3.0, 1.0)
NO_BREAK = {
    "stochastic": {"stochastic": 1},
    "triple": {"volatility": 3},
    "sector": {"volatility": ONE_SECTOR},
    "all_at_once": {
        "volatility": ONE_SECTOR,
        "volatility_at": 0.7,
        "mean": 0.5,
        "mean_at": 0.25,
        "serial": 0.5,
        "stochastic": 1,
    },
    "skewed": {"skewed": True, "stochastic": 20, "sizes": np.linspace(1, 3, 20), "crisis": 15},
    "short": {"periods": 100, "volatility": 3, "mean": 0.5, "mean_at": 0.3},
}
RISE = {"rho": (0.47, 0.2), "volatility": 1 / 3}
CAUSES = {
    "variance": ({"volatility": ONE_SECTOR}, "variance"),
    "level": ({"mean": 0.5, "mean_at": 0.3, "stochastic": 1, "serial": 0.2}, "level"),
    "market": ({"rho": (0.52, 0.2)}, "rho[market]"),
}


def rejections(design, subset=None):
    tests = (model(seed, **design).break_test(subset, robust=True, seed=seed) for seed in SEEDS)
    return np.mean([test.pvalue <= 0.05 for test in tests])


@pytest.mark.parametrize("name", NO_BREAK)
def test_level(name, monkeypatch, report):
    monkeypatch.setattr(breaks, "DRAWS", 199)
    rate = rejections(NO_BREAK[name])
    report(rate=rate)
    assert rate <= 0.08


def test_level_when_an_untested_rho_breaks(monkeypatch, report):
    monkeypatch.setattr(breaks, "DRAWS", 199)
    rate = rejections({"rho": (0.4, 0.5), "rho_at": 0.7}, "market")
    report(rate=rate)
    assert rate <= 0.08


def test_power(report):
    rate = rejections(RISE)
    report(rate=rate)
    assert rate >= 0.9


@pytest.mark.parametrize("name", CAUSES)
def test_changes_names_the_cause(name, monkeypatch, report):
    monkeypatch.setattr(breaks, "DRAWS", 119)
    design, cause = CAUSES[name]
    tables = [model(seed, **design).changes(seed=seed).table for seed in SEEDS]
    named = np.array([table["pvalue"] < 0.05 for table in tables])
    labels = tables[0].index
    right = named[:, labels == cause].mean()
    wrong = named[:, labels.str.startswith("rho") & (labels != cause)].any(axis=1).mean()
    report(right=right, wrong_rho=wrong)
    assert right >= 0.85
    assert wrong <= 0.08


@pytest.mark.parametrize(
    ("design", "scale"), [({}, False), ({"stochastic": 1, "crisis": 15, "skewed": True}, True)]
)
def test_a_sound_fit_covers_and_rarely_warns(design, scale, report):
    fits = [model(seed, **design).fit(scale=scale) for seed in SEEDS]
    gaps = np.array([fit.params.iloc[:2] for fit in fits]) - [0.4, 0.2]
    errors = np.array([fit.std_errors.iloc[:2] for fit in fits])
    bias = np.abs(gaps.mean(axis=0)).max()
    coverage = (np.abs(gaps) < 1.96 * errors).mean(axis=0).min()
    warned = np.mean([bool(fit.notes) for fit in fits])
    report(bias=bias, coverage=coverage, warned=warned)
    assert bias < 0.01
    assert coverage >= 0.9
    assert warned <= 0.05


def test_a_common_factor_draws_a_warning(report):
    notes = [" ".join(model(seed, factor=1.0).fit().notes) for seed in SEEDS]
    warned = np.mean(["share shocks" in text for text in notes])
    report(warned=warned)
    assert warned >= 0.95
