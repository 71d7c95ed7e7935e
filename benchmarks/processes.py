"""New Python processes, with a cache of compiled code that the benchmark chooses."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Run(NamedTuple):
    seconds: float
    printed: str


def python(cache: str, *arguments: str) -> Run:
    """Run Python in the project's folder. A `cache` folder that is new gives a first run ever."""
    env = os.environ | {"XDG_CACHE_HOME": cache}
    for name in ("JAX_COMPILATION_CACHE_DIR", "JAXSPAT_CACHE", "PYTHONDONTWRITEBYTECODE"):
        env.pop(name, None)
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, *arguments], cwd=ROOT, env=env, text=True)
    return Run(time.perf_counter() - start, printed)
