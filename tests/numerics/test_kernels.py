"""Stored programs: they are reused, and nothing that happens to them changes a result."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.padding import bucket, pad
from jaxspat.storage import cache

MATRIX = np.array([[4.0, 1.0], [2.0, 3.0]], np.float32)


def power(matrix, times=1):
    return jnp.linalg.matrix_power(jnp.linalg.inv(matrix), times)


power.__module__ = "jaxspat.example"  # only the package's own functions are stored


def restarted():
    """The kernel as a new process has it."""
    return kernel("times")(power)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXSPAT_CACHE", raising=False)
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "jaxspat" / "programs"
    jax.config.update("jax_compilation_cache_dir", before)


def test_a_stored_program_serves_its_own_arguments_alone(folder, compilations):
    restarted()(MATRIX)
    with compilations() as found:
        assert_allclose(restarted()(2 * MATRIX), np.linalg.inv(2 * MATRIX), rtol=1e-5)
    assert not found
    assert_allclose(restarted()(MATRIX, times=2), np.linalg.inv(MATRIX @ MATRIX), rtol=1e-5)
    with jax.enable_x64(True):
        assert restarted()(MATRIX.astype(float)).dtype == np.float64
    assert restarted()(MATRIX.astype(float)).dtype == np.float32
    assert len(list(folder.iterdir())) == 4


def test_a_new_process_can_run_a_stored_factorisation(folder):
    code = (
        "import jax, numpy as np; from jaxspat.numerics.kernels import kernel\n"
        "def root(m): print('traced'); return jax.numpy.linalg.cholesky(m)\n"
        "root.__module__ = 'jaxspat.example'; print(kernel()(root)(4 * np.eye(2))[0, 0])"
    )
    env = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    runs = [subprocess.check_output([sys.executable, "-c", code], env=env, text=True) for _ in "ab"]
    assert [run.split() for run in runs] == [["traced", "2.0"], ["2.0"]]


def test_a_damaged_entry_is_replaced(folder):
    restarted()(MATRIX)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:200])
    assert_allclose(restarted()(MATRIX), np.linalg.inv(MATRIX), rtol=1e-5)
    assert entry.stat().st_size > 200


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.parent.write_text("a file")
    assert_allclose(restarted()(MATRIX), np.linalg.inv(MATRIX), rtol=1e-5)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_used(folder):
    cache.write("key", b"content")
    assert cache.read("key") == b"content"
    folder.chmod(0o777)
    assert cache.read("key") is None


def test_the_cache_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXSPAT_CACHE", "0")
    restarted()(MATRIX)
    assert not folder.parent.exists()


def test_the_entries_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "LIMIT", 2500)
    for key in "ab":
        cache.write(key, bytes(1000))
    for entry in folder.iterdir():
        os.utime(entry, (1, 1))
    cache.read("a")
    cache.write("c", bytes(1000))
    assert [cache.read(key) is not None for key in "abc"] == [True, False, True]


def test_a_users_function_is_never_stored(folder):
    assert kernel()(lambda x: x + 1)(1.0) == 2
    assert not folder.exists()


def test_a_program_that_takes_a_bare_distribution_is_never_stored(folder):
    from numpyro.distributions import Normal

    def centre(prior):
        return prior.loc

    centre.__module__, centre.__qualname__ = "jaxspat.example", "centre"
    assert kernel()(centre)(Normal(1.0, 2.0)) == 1
    assert not folder.exists()


def test_a_kernel_can_be_differentiated_and_batched(folder):
    inverse = restarted()
    slopes = jax.vmap(jax.grad(lambda x: inverse(x * jnp.eye(1))[0, 0]))(jnp.array([1.0, 2.0]))
    assert_allclose(slopes, [-1, -0.25])


@pytest.mark.parametrize("steps", [1, 2, 8])
def test_buckets_are_few_and_waste_little(steps):
    sizes = np.arange(64, 4097)
    padded = np.array([bucket(size, steps=steps) for size in sizes.tolist()])
    assert (sizes <= padded).all()
    assert (padded < sizes * (1 + 1 / steps)).all()
    assert len(set(padded)) == 6 * steps + 1
    assert pad(np.ones((2, 3)), None, 4, fill=7).tolist() == [[1, 1, 1, 7]] * 2
