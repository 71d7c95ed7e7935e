"""Each family lowers for a GPU, without a host callback, and importing changes no setting."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import REGIMES, neighbours

import jaxspat as js
from jaxspat.families import MODELS

N, T = 150, 12
W, X = neighbours(N), np.ones((T, N, 1))
FAMILIES = {
    "sar": (
        {"rho": np.array([0.2, 0.1]), "sigma2": np.ones(N)},
        lambda key, p: js.sar.prepare(
            js.sar.simulate(key, p, [W, W.higher_order(2)], T), [W, W.higher_order(2)]
        ),
    ),
    "panel": (
        {"rho": 0.3, "beta": np.ones(1), "sigma2": 1.0},
        lambda key, p: js.panel.prepare(js.panel.simulate(key, p, X, W), X, W),
    ),
    "sparch": (
        {"alpha": 1.0, "rho": 0.2, "lag": 0.3},
        lambda key, p: js.sparch.prepare(js.sparch.simulate(key, p, W, lag=W).y, W, lag=W),
    ),
    "spillover": (
        {
            "alpha": 0.03,
            "gamma": 0.05,
            "delta": 0.03,
            "delta_fall": 0.1,
            "beta": 0.8,
            "kappa": 0.01,
            "mu": 0.005,
        },
        lambda key, p: js.spillover.prepare(js.spillover.simulate(key, p, W, 5 * T), W),
    ),
    "switching": (
        REGIMES | {"sigma2": 5.0},
        lambda key, p: js.switching.prepare(js.switching.simulate(key, p, W, T).y, W),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_gradient_and_batched_estimator_lower_for_cuda(name, float64):
    family, (params, draw) = getattr(js, name), FAMILIES[name]

    def replicate(key):
        stats = draw(key, params)
        return jax.value_and_grad(family.loglik)(params, stats), family.estimate(stats).params

    keys = jax.random.split(jax.random.PRNGKey(0), 3)
    text = jax.export.export(jax.jit(jax.vmap(replicate)), platforms=["cuda"])(keys).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert "stablehlo.while" in text
    assert not [call for call in calls if re.search("callback|lapack|geev|hybrid", call)]


def test_importing_changes_no_setting_and_help_loads_no_jax():
    code = (
        "import sys, jaxspat.cli.app; assert not {'jax', 'pandas'} & set(sys.modules);"
        "import jax; before = dict(jax.config.values);"
        "import jaxspat as js; [getattr(js, name) for name in js.__all__];"
        "assert before.items() <= jax.config.values.items()"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
