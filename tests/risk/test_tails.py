import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxspat.risk import scores, tails

pytestmark = pytest.mark.usefixtures("float64")


def test_expected_shortfall_matches_integration():
    levels = np.array([0.01, 0.05])
    for found, law in (
        (tails.normal_tail(levels), stats.norm()),
        (tails.student_tail(levels, 5), stats.t(5, scale=0.6**0.5)),
    ):
        assert_allclose(found[0], law.ppf(levels))
        assert_allclose(found[1], [integrate.quad(law.ppf, 0, a)[0] / a for a in levels], rtol=1e-6)


def test_coverage_tests_match_g_tests():
    hits = np.random.default_rng(0).uniform(size=800) < 0.08
    kupiec = stats.power_divergence([hits.sum(), (~hits).sum()], [40, 760], lambda_=0).pvalue
    pairs = np.bincount(2 * hits[:-1] + hits[1:]).reshape(2, 2)
    memory = stats.chi2_contingency(pairs, correction=False, lambda_=0).pvalue
    assert_allclose((scores.kupiec(hits, 0.05), scores.christoffersen(hits)), (kupiec, memory))
