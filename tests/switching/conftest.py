"""Fits that the tests share. All have one size, so that they share compiled code too."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from support import REGIMES, neighbours
from support_switching import sample

import jaxspat as js

CASES = {
    "quasi": ({}, {}),
    "normal": ({"errors": "normal"}, {}),
    "common": ({"common_shock": True, "unit_mu": "shared"}, {"sigma2_common": 0.4}),
    "t": ({"errors": "t", "common_shock": True}, {"nu": 6.0, "sigma2_common": 0.4}),
}


@functools.cache
def _case(name):
    options, changes = CASES[name]
    weights = neighbours(12)
    longer, states = sample(weights, 430, **changes)
    if name == "common":
        longer = longer * np.exp(np.linspace(-1, 1, 12))
    returns = longer.iloc[:400]
    return SimpleNamespace(
        fit=js.SwitchingARCH(returns, weights, **options).fit(starts=2),
        options=options,
        truth=REGIMES | {"sigma2": np.pi**2 / 2} | changes,
        weights=weights,
        returns=returns,
        longer=longer,
        states=states[1:400],
    )


@pytest.fixture(params=CASES)
def case(request):
    return _case(request.param)


@pytest.fixture
def plain():
    return _case("quasi")


@pytest.fixture
def common():
    return _case("common")
