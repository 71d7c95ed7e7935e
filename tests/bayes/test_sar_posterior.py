import arviz as az
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import sar_returns, sar_weights

import jaxspat as js


def mean(posterior, name, group="posterior"):
    return posterior[group][name].mean(("chain", "draw")).to_numpy()


def assert_close_to_fit(posterior, fit):
    table = az.summary(posterior, round_to=8).loc[fit.params.index]
    assert ((table["mean"] - fit.params).abs() < table["sd"]).all()
    assert_allclose(table["sd"], fit.std_errors, rtol=0.3)
    assert table["r_hat"].max() < 1.02
    assert not posterior.sample_stats["diverging"].any()


@pytest.mark.parametrize("method", ["gmm", "qml"])
def test_sar(method):
    model = js.MultiSAR(sar_returns(np.tile([0.3, 0.2], (400, 1))), sar_weights())
    options = {"priors": {"rho": dist.Normal(0, 1)}} if method == "qml" else {}
    posterior, fit = model.sample(method=method, **options), model.fit(method)
    assert_close_to_fit(posterior, fit)
    assert_allclose(mean(posterior, "covariance", "derived"), fit.implied_covariance(), rtol=0.1)
    var = stats.norm.ppf(0.01) / np.linalg.inv(fit.implied_covariance()).sum() ** 0.5
    assert_allclose(mean(posterior, "value_at_risk", "derived")[0], var, rtol=0.03)
    assert hasattr(posterior, "log_likelihood") == (method == "qml")
