import os

# Compiling takes most of the suite's time, and unoptimised code compiles twice as fast.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import jax
import pytest


@pytest.fixture(autouse=True, scope="session")
def _double_precision():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
