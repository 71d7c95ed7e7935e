import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import sar_returns
from support_sar import BROKEN, WEIGHTS, N, T, gmm, implied

import jaxspat as js

# The returns hold a break, so the forecasts are meant to fail their coverage tests.
pytestmark = pytest.mark.filterwarnings("ignore:.*(Kupiec|cluster|shortfall)")
Y = BROKEN.to_numpy()


@pytest.fixture(scope="module")
def model():
    return js.MultiSAR(BROKEN, WEIGHTS)


def least_var(y):
    return stats.norm.ppf(0.01) / np.linalg.inv(implied(gmm(y), y)).sum() ** 0.5


def test_var_matches_a_dense_computation(model):
    test = js.backtest_var(model)
    assert_allclose(test.forecasts["var_0.01"].iloc[50], least_var(Y[50:150]), rtol=1e-6)
    assert_allclose(test.tomorrow.loc[0.01, "var"], least_var(Y[-100:]), rtol=1e-6)
    direction = np.linalg.inv(implied(gmm(Y[-100:]), Y[-100:])).sum(1)
    assert_allclose(test.next_portfolio, direction / direction.sum(), atol=1e-7)


def test_a_given_portfolio(model):
    test = js.backtest_var(model, portfolio={"u003": 2, "u001": -1})
    held = np.zeros(N)
    held[[3, 1]] = 2, -1
    assert_allclose(test.forecasts["return"], Y[100:] @ held)
    variance = held @ implied(gmm(Y[:100]), Y[:100]) @ held
    assert_allclose(test.forecasts["volatility"].iloc[0] ** 2, variance)


@pytest.mark.filterwarnings("ignore:.*rho lies on the boundary")
@pytest.mark.parametrize("breaks", [False, True])
def test_no_look_ahead(model, breaks):
    day = BROKEN.index[380]
    changed = BROKEN.copy()
    changed.loc[day] = -0.2
    first, second = (
        js.backtest_var(m, breaks=breaks).forecasts.filter(regex="^(var|es|vol)")
        for m in (model, js.MultiSAR(changed, WEIGHTS))
    )
    assert first[:day].equals(second[:day])
    assert (first[day:] != second[day:]).iloc[1].all()


def test_the_break_aware_rule_cuts_windows():
    returns = sar_returns(np.repeat([[-0.5, 0.0], [0.6, 0.2]], T // 2, axis=0))
    returns.iloc[T // 2 :] /= 2
    forecasts = js.backtest_var(js.MultiSAR(returns, WEIGHTS), breaks=True).forecasts
    assert (forecasts["window"].iloc[-50:] == 100).mean() > 0.8
    row = forecasts["window"].argmin()
    kept = forecasts["window"].iloc[row]
    assert 10 <= kept < 90
    y = returns.to_numpy()[100 + row - kept : 100 + row]
    assert_allclose(forecasts["var_0.01"].iloc[row], least_var(y), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*rho lies on the boundary")
def test_weights_from_the_forecast_days_draw_a_warning():
    js.backtest_var(js.MultiSAR(BROKEN, js.weights.correlation_knn(BROKEN.iloc[:100])))
    with pytest.warns(js.InferenceWarning, match="built from returns that this backtest"):
        js.backtest_var(js.MultiSAR(BROKEN, js.weights.correlation_knn(BROKEN)))
