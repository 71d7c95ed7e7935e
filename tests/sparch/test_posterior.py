import jax
import numpy as np
import pytest
from support import long_table, neighbours

import jaxspat as js


def test_a_model_with_every_term():
    near = neighbours(20)
    truth = {"alpha": 1, "rho": 0.15, "theta": 0.3, "lag": 0.3, "gamma": [0.2], "delta": [0.1]}
    y = js.sparch.simulate(jax.random.key(0), truth, near, lag=near, garch=near, periods=25).y
    table = long_table(near, y=np.array(y, float))
    model = js.SpatialARCH("y ~ 1", table, near, lag=near, garch=near, unit="unit", time="year")
    with pytest.warns(js.ConvergenceWarning):
        posterior = model.sample(draws=75, warmup=50, chains=1)
    for name, value in truth.items():
        draws = posterior.posterior[name].to_numpy()
        assert np.abs(draws.mean() - value) < 3 * draws.std()
    assert posterior.derived["h"].shape[2:] == (24, 20)
