import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxspat.numerics import laws

pytestmark = pytest.mark.usefixtures("float64")


BRIDGE = {1: (1.4978, 1.8444, 2.6492), 2: (2.1141, 2.5084, 3.3956), 3: (2.6231, 3.0529, 4.0037)}
SUP_LR = {
    (1, 0.05): (8.314, 9.897, 13.453),
    (1, 0.15): (7.297, 8.862, 12.400),
    (3, 0.15): (12.458, 14.314, 18.357),
}


def test_critical_values():
    for k, values in BRIDGE.items():
        assert_allclose([laws.bridge_critical(a, k) for a in (0.1, 0.05, 0.01)], values, atol=1e-3)
    for (k, trim), values in SUP_LR.items():
        assert_allclose(
            [laws.sup_lr_critical(a, k, trim) for a in (0.1, 0.05, 0.01)], values, atol=1e-3
        )


@pytest.mark.parametrize("x", [0.3, 2, 7, 20, 150])
def test_bridge_tails_match_closed_forms(x):
    j = np.arange(1, 50)
    assert_allclose(laws.bridge_sf(x, 1), special.kolmogorov(x**0.5), rtol=1e-6)
    assert_allclose(
        laws.bridge_sf(x, 3), (2 * (4 * j**2 * x - 1) * np.exp(-2 * j**2 * x)).sum(), rtol=1e-6
    )


def test_p_values_fall_and_stay_in_range():
    grid = [0, *np.geomspace(1e-3, 5000, 40), np.inf]
    for k in (1, 2, 10):
        for values in (
            [laws.bridge_sf(x, k) for x in grid],
            [laws.sup_lr_sf(x, k, 0.1) for x in grid],
        ):
            assert (values[0], values[-1]) == (1, 0)
            assert (np.diff(values) <= 1e-9).all()


def test_far_tail_of_sup_lr_matches_its_expansion():
    x, length = 300.0, 2 * np.log(0.85 / 0.15)  # DeLong (1981)
    expected = stats.chi2.pdf(x, 1) * x * ((1 - 1 / x) * length + 4 / x)
    assert_allclose(laws.sup_lr_sf(x, 1, 0.15), expected, rtol=1e-3)
