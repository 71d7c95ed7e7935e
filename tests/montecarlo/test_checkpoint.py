import shutil
import time

import jax
import numpy as np
import pytest
import toy
from pandas.testing import assert_frame_equal
from toy import HERE, assert_same, python

import jaxspat as js
from jaxspat.montecarlo import run


def test_a_killed_run_resumes(expected, tmp_path, repeated):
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
    assert sum(repeated) <= 8000 - len(saved) + 5  # one damaged, and a probe of each design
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


def test_a_checkpoint_of_format_1_resumes(expected, tmp_path):
    shutil.copytree(HERE / "samples/checkpoint_v1", tmp_path / "c")
    assert_frame_equal(toy.run(2000, checkpoint=tmp_path / "c").replications, expected)


def rejections(test, **options):
    def estimate(y, design):
        return {"reject": test(y[0])}

    return js.monte_carlo(toy.simulate, estimate, {"n": 1, "mu": 0.0}, 2000, **options)


@pytest.fixture
def repeated(monkeypatch):
    """The length of each range of replications that runs."""
    lengths = []
    run_chunk = run.run_chunk

    def counted(*arguments):
        lengths.append(arguments[-1] - arguments[-2])
        return run_chunk(*arguments)

    monkeypatch.setattr(run, "run_chunk", counted)
    return lengths


@pytest.mark.parametrize("kind", [int, float])
def test_a_change_that_the_first_replications_hide_is_found(kind, tmp_path, repeated):
    def above(critical):
        return lambda y: (y > np.array([critical, 9.0])).any().astype(kind)

    first = rejections(above(2.6), checkpoint=tmp_path)
    second = rejections(above(2.3))
    assert first.replications[:8].equals(second.replications[:8])
    assert 0 < first.table["rejection"][0] < second.table["rejection"][0]
    assert_same(rejections(above(2.6), checkpoint=tmp_path, batch_size=4), first.replications)
    with pytest.warns(js.DataWarning, match="has changed since the checkpoint"):
        resumed = rejections(above(2.3), checkpoint=tmp_path)
    assert_same(resumed, second.replications)
    assert "has changed" in str(resumed.summary())
    repeated.clear()
    assert_same(rejections(above(2.3), checkpoint=tmp_path), second.replications)
    assert repeated == [8]


def test_a_change_behind_a_callback_is_found(tmp_path):
    knobs = {"critical": 2.6}

    def on_host(y):
        return np.asarray(y) > knobs["critical"]

    def test(y):
        return jax.pure_callback(on_host, np.False_, y, vmap_method="expand_dims")

    first = rejections(test, checkpoint=tmp_path)
    knobs["critical"] = 2.3
    with pytest.warns(js.DataWarning, match="has changed"):
        second = rejections(test, checkpoint=tmp_path)
    assert second.table["rejection"][0] > first.table["rejection"][0]
