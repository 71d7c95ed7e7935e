import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxspat as js


def test_the_posterior_with_a_common_shock_agrees_with_the_fit(common):
    fit = common.fit
    with pytest.warns(js.InferenceWarning, match="approximate"):
        result = fit.model.sample(draws=1000, chains=2)
    draws = np.hstack([result.posterior[n].to_numpy().reshape(2000, -1) for n in fit.estimates])
    errors = fit.model.fit(cov="hessian").std_errors
    assert (np.abs(draws.mean(0) - fit.params) < 0.7 * errors).all()
    assert_allclose(draws.std(0), errors, rtol=0.25)
    derived = result["derived"]
    chances = derived["regime_probability"].mean(["chain", "draw"])
    assert np.abs(chances.to_numpy() - fit.smoothed).mean(axis=None) < 0.02
    volatility = derived["next_volatility"].mean(["chain", "draw"])
    assert_allclose(volatility, fit.forecast(1).volatility.iloc[0], rtol=0.1)
    new = fit.model.sample_predictive(result, draws=5).posterior_predictive["y"].to_numpy()
    sizes = np.log(np.abs(new)).mean((0, 1, 2))
    seen = np.log(common.returns.abs()).mean()
    assert_allclose(sizes - sizes.mean(), seen - seen.mean(), atol=0.15)
