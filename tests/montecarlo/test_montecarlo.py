import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxspat as js

HERE = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def expected():
    return toy.run(2000).replications


def assert_same(study, expected):
    assert_frame_equal(study.replications, expected, check_exact=True)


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


def test_a_replication_depends_on_seed_design_and_number_alone(expected):
    assert_same(toy.run(2000, chunk_size=37), expected)
    alone = js.monte_carlo(toy.simulate, toy.estimate, [{"mu": 0, "n": 40}], 50, batch_size=3)
    assert_allclose(alone.replications["mu"], expected.query("design == 2")["mu"][:50], atol=1e-14)
    assert expected["mu"].is_unique
    assert not set(toy.run(seed=1).replications["mu"]) & set(expected["mu"])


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
        "assert js.monte_carlo(draw, error, {'n': 1}, 800).table['mean'][0] < 1e-3"
    )
    process = python(code)
    try:
        assert process.wait(300) == 0
    finally:
        process.kill()


def test_a_float_can_steer_python_code():
    def simulate(key, design):
        return jnp.ones(int(design["size"]))

    study = js.monte_carlo(simulate, lambda y, _: y.sum(), {"size": [2.0, 3.0]}, 2)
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


def python(code, **env):
    return subprocess.Popen(
        [sys.executable, "-c", f"import toy, jax; {code}"], cwd=HERE, env=os.environ | env
    )


def test_two_devices(expected, tmp_path):
    code = (
        "assert jax.device_count() == 2;"
        f" toy.run(2000).replications.to_parquet({str(tmp_path / 'r')!r})"
    )
    assert python(code, JAX_NUM_CPU_DEVICES="2").wait() == 0
    assert_frame_equal(pd.read_parquet(tmp_path / "r"), expected, check_exact=True)


def test_a_killed_run_resumes(expected, tmp_path):
    process = python(f"toy.run(2000, chunk_size=1, checkpoint={str(tmp_path)!r})")
    while len(list(tmp_path.glob("*.npz"))) < 20:
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    saved = sorted(tmp_path.glob("*.npz"))
    assert len(saved) < 8000
    saved[0].write_bytes(b"cut")
    with pytest.warns(js.DataWarning, match="damaged"):
        assert_same(toy.run(2000, checkpoint=tmp_path), expected)
    count = len(list(tmp_path.iterdir()))
    assert_same(toy.run(2000, chunk_size=7, checkpoint=tmp_path), expected)
    assert len(list(tmp_path.iterdir())) == count


def test_another_study_is_refused(tmp_path):
    toy.run(16, checkpoint=tmp_path)
    with pytest.raises(js.InputError, match="its seed is 0"):
        toy.run(16, checkpoint=tmp_path, seed=1)
    with pytest.raises(js.InputError, match="designs differ"):
        js.monte_carlo(toy.simulate, toy.estimate, {"n": 10, "mu": 0.0}, checkpoint=tmp_path)
    with pytest.raises(js.InputError, match="other results"):
        js.monte_carlo(
            lambda k, d: 2 * toy.simulate(k, d), toy.estimate, toy.DESIGNS, checkpoint=tmp_path
        )


def test_a_changed_critical_value_is_refused_though_the_first_replications_agree(tmp_path):
    def run(critical, **options):
        test = lambda y, design: {"reject": 1 * (y[0] > critical)}  # noqa: E731
        return js.monte_carlo(toy.simulate, test, {"n": 1, "mu": 0.0}, 2000, **options)

    first, second = run(2.6, checkpoint=tmp_path), run(2.3)
    assert first.replications[:8].equals(second.replications[:8])
    assert 0 < first.table["rejection"][0] < second.table["rejection"][0]
    assert_frame_equal(run(2.6, checkpoint=tmp_path, batch_size=4).table, first.table)
    with pytest.raises(js.InputError, match="other results"):
        run(2.3, checkpoint=tmp_path)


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


def test_a_checkpoint_of_format_1_resumes(expected, tmp_path):
    shutil.copytree(HERE / "samples/checkpoint_v1", tmp_path / "c")
    assert_frame_equal(toy.run(2000, checkpoint=tmp_path / "c").replications, expected)


def test_dask_cluster_that_loses_a_worker(expected, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setenv("PYTHONPATH", str(HERE))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_same(toy.run(2000, client=cluster.scheduler_address), expected)
        victim, progress = next(iter(client.run(os.getpid).values())), []

        def kill():
            while len(list(tmp_path.glob("*.npz"))) < 5:
                time.sleep(0.005)
            os.kill(victim, 9)
            progress.append(len(list(tmp_path.glob("*.npz"))))

        threading.Thread(target=kill, daemon=True).start()
        assert_same(toy.run(2000, client=client, chunk_size=16, checkpoint=tmp_path), expected)
        assert progress[0] < 500
