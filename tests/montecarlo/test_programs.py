import jax.numpy as jnp
import numpy as np
import toy
from numpy.testing import assert_allclose
from toy import assert_same, python

import jaxspat as js
from jaxspat.montecarlo import compiling


def test_a_replication_depends_on_seed_design_and_number_alone(expected):
    assert_same(toy.run(2000, chunk_size=37), expected)
    alone = js.monte_carlo(toy.simulate, toy.estimate, [{"mu": 0, "n": 40}], 50, batch_size=3)
    assert_allclose(alone.replications["mu"], expected.query("design == 2")["mu"][:50], atol=1e-14)
    assert expected["mu"].is_unique
    assert not set(toy.run(seed=1).replications["mu"]) & set(expected["mu"])


def test_a_variable_that_changes_between_studies_is_read_again():
    shifts = np.zeros(500)

    def estimate(y, design):
        return (y + shifts).mean()

    for shift in (0, 5):
        shifts = np.full(500, 1.0 * shift) + np.linspace(-1, 1, 500)
        study = js.monte_carlo(toy.simulate, estimate, {"n": 500, "mu": 0.0}, 8)
        assert_allclose(study.table["mean"], shift, atol=0.1)


def test_batches_of_large_factorisations_do_not_hang():
    code = (
        "import jaxspat as js; inv = jax.numpy.linalg.inv;"
        "draw = lambda key, d: jax.random.normal(key, (100, 100));"
        "error = lambda a, d: abs(inv(inv(a @ a.T + a.T)) - a @ a.T - a.T).max();"
        "assert js.monte_carlo(draw, error, {'n': 1}, 240).table['mean'][0] < 1e-3"
    )
    process = python(code)
    try:
        assert process.wait(300) == 0
    finally:
        process.kill()


def test_a_float_can_steer_python_code():
    def simulate(key, design):
        return jnp.ones(int(design["size"]))

    study = js.monte_carlo(simulate, lambda y, _: y.sum(), {"size": [2.0, 3.0]}, 1)
    assert list(study.table["mean"]) == [2, 3]


def test_a_family_estimator_and_a_constant_model_fit_in():
    weights, x = js.weights.lattice(4, 5, "queen"), np.ones((30, 20, 1))

    def simulate(key, design):
        return js.panel.simulate(key, design | {"beta": jnp.ones(1)}, x, weights)

    def estimate(y, design):
        return js.panel.estimate(js.panel.prepare(y, x, weights))

    study = js.monte_carlo(simulate, estimate, {"rho": [-0.3, 0.5], "sigma2": 2.0}, 64)
    rows = study.table.dropna(subset="truth")
    assert list(rows["quantity"]) == ["rho", "sigma2"] * 2
    assert (rows["bias"].abs() < 4 * rows["bias_mcse"]).all()
    assert_same(
        js.monte_carlo(simulate, estimate, {"rho": [-0.3, 0.5], "sigma2": 2.0}, 64, chunk_size=5),
        study.replications,
    )


def test_a_known_study_is_not_lowered_again_and_a_changed_one_is(monkeypatch):
    lowered = []
    lower = compiling._lower
    monkeypatch.setattr(compiling, "_lower", lambda *given: lowered.append(1) or lower(*given))
    shifts = np.zeros(3)
    knobs = {"scale": 0.0, "order": 1}

    def estimate(y, design):
        return (knobs["scale"] * y[:3] + shifts).sum() ** knobs["order"]

    def values():
        return js.monte_carlo(toy.simulate, estimate, {"n": 3, "mu": 0.0}, 1).replications[
            "estimate"
        ]

    assert values()[0] == values()[0] == 0
    assert len(lowered) == 1
    shifts[1] = 2
    assert values()[0] == 2
    knobs["order"] = 3
    assert values()[0] == 8
    knobs["scale"] = 1.0
    assert values()[0] != 8
