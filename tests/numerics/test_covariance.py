import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxspat.numerics import covariance

pytestmark = pytest.mark.usefixtures("float64")


def test_long_run_covariance_matches_statsmodels():
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    terms = np.random.default_rng(0).normal(size=(60, 3))
    assert_allclose(covariance.long_run(terms, 5.0), S_hac_simple(terms, nlags=4))
