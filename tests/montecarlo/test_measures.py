import jax.numpy as jnp
import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose
from scipy import stats

import jaxspat as js


def test_summaries_match_theory():
    table = toy.run(4000).table.set_index(["quantity", "n", "true_mu"])
    row = table.loc["mu", 40, 0.5]
    for name, truth in {"bias": 0, "sd": 40**-0.5, "rmse": 40**-0.5, "coverage": 0.95}.items():
        assert abs(row[name] - truth) < 3 * row[f"{name}_mcse"]
    errors = row[["bias_mcse", "rmse_mcse", "coverage_mcse"]].astype(float) * 4000**0.5
    assert_allclose(errors, [40**-0.5, 80**-0.5, 0.0475**0.5], rtol=0.1)
    assert_allclose(
        table.loc[("reject", 10, 0.5), "rejection"], stats.ncx2.sf(1.96**2, 1, 2.5), atol=0.025
    )


def test_failed_and_boundary_fits_are_counted():
    def estimate(y, design):
        return {"root": jnp.sqrt(y[0] + 1), "converged": y[1] < 1, "boundary": y[2] > 0}

    with pytest.warns(js.ConvergenceWarning, match="of 1,000 replications failed"):
        study = js.monte_carlo(toy.simulate, estimate, {"n": 3, "mu": 0.0})
    kept = stats.norm.cdf(1) ** 2
    assert_allclose(
        study.table.loc[0, ["failed", "boundary"]].astype(float),
        [1000 - 1000 * kept, 500 * kept],
        atol=45,
    )
    assert len(study.replications) == 1000
    assert "Failed and boundary fits" in str(study.summary())


def test_doubtful_studies():
    with pytest.warns(js.InferenceWarning, match="same numbers"):
        js.monte_carlo(lambda k, d: np.random.default_rng().normal(), lambda y, d: y, {"n": 1}, 16)
    with pytest.warns(js.InferenceWarning, match="mu_se are missing"):
        js.monte_carlo(
            toy.simulate, lambda y, d: {"mu": y[0], "mu_se": y[1] ** 0.5}, toy.DESIGNS, 16
        )
    for truth in (0.0, {"mu": [0.0, 1.0]}):
        with pytest.raises(js.InputError, match="truth"):
            toy.run(16, truth=truth)


def test_samples_follow_the_designs():
    study = toy.run(32)
    samples = study.samples("mu")
    assert study.varied == ["n", "mu"]
    assert study.designs[1] == {"n": 10, "mu": 0.5}
    assert list(samples)[1] == "n = 10, mu = 0.5"
    assert_allclose(samples["n = 10, mu = 0.5"], study.replications.query("design == 1")["mu"])
