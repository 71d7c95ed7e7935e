import warnings

import pytest
from support_spillover import WEIGHTS, market, with_gaps

import jaxspat as js


@pytest.fixture(scope="session")
def returns():
    """500 periods to fit, and 60 that follow."""
    return with_gaps(market(560))


@pytest.fixture(scope="session")
def fit(returns):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimates of .* lie on the boundary")
        return js.SpilloverGARCH(returns[:500], WEIGHTS, percent=False).fit()
