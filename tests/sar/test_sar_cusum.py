import numpy as np
import pytest
import support_returns
from numpy.testing import assert_allclose
from support import sar_returns
from support_sar import BROKEN, WEIGHTS, T, covariance, gmm

import jaxspat as js


def test_cusum_matches_a_solve_for_each_date():
    model = js.MultiSAR(BROKEN, WEIGHTS)
    y = BROKEN.to_numpy()
    days = np.array([40, 200, 333])
    gaps = np.array([gmm(y[:j]) for j in days]) - gmm(y)
    cov = covariance(y)
    test = model.break_test()
    path = (days / T) ** 2 * np.einsum("jk,kl,jl->j", gaps, np.linalg.inv(cov), gaps)
    assert_allclose(test.path.iloc[days - 1], path, rtol=1e-4)
    assert test.pvalue < 1e-4
    assert BROKEN.index[199] in test.confidence_set()
    assert_allclose(test.after, gmm(BROKEN[test.first_after :].to_numpy()), atol=1e-7)
    subset = model.break_test(["near"])
    assert_allclose(subset.path.iloc[days - 1], (days / T * gaps[:, 0]) ** 2 / cov[0, 0], rtol=1e-4)


@pytest.mark.parametrize("robust", [False, True])
def test_two_breaks_are_found(robust):
    returns = sar_returns(np.repeat([[0.0, 0.1], [0.7, 0.1], [-0.3, 0.1]], 220, axis=0))
    found = js.MultiSAR(returns, WEIGHTS).find_breaks(robust=robust, level=0.01).last_before
    assert_allclose(returns.index.get_indexer(found), [219, 439], atol=12)


def test_a_large_break_in_an_untested_rho_draws_a_warning():
    model = js.MultiSAR(sar_returns([[0.0, 0.2]] * 300 + [[0.4, 0.2]] * 300), WEIGHTS)
    assert not model.break_test("near").notes
    with pytest.warns(js.InferenceWarning, match=r"rho\[near\] changed more"):
        model.break_test("group")


@pytest.mark.parametrize("volatility", [3, 1 / 3, np.where(support_returns.SECTOR == 0, 3, 1)])
def test_a_change_in_volatility_draws_a_warning(volatility):
    with pytest.warns(js.InferenceWarning, match="Volatility changes"):
        support_returns.model(0, volatility=volatility).break_test()
