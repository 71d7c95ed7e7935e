import contextlib
import os

# Compiling takes most of the suite's time, and unoptimised code compiles twice as fast.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import jax
import pytest


@pytest.fixture
def float64():
    """For tests of the pure functions. All others run in JAX's default precision, as users do."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """A context manager that yields a list, which gains an entry for each program compiled."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # loading a program would hide it

    @contextlib.contextmanager
    def watch():
        found = []

        def listen(event, seconds, **details):
            if event == "/jax/core/compile/backend_compile_duration":
                found.append(details.get("fun_name"))

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield found
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return watch


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """An empty cache for each run, which its workers and their child processes share."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
