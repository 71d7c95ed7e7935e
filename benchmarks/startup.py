"""What a user waits for first. Each figure is the median of three new processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_FIRST_FIT = """
import time
import jaxspat as js
{}
start = time.perf_counter()
data, weights, _ = js.datasets.us_income()
js.SpatialPanel("growth ~ gap", data, weights, unit="state", time="year").fit(cov="robust")
print(time.perf_counter() - start)
"""


def _run(folder: str, *arguments: str) -> tuple[float, str]:
    start, env = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": folder}
    printed = subprocess.check_output([sys.executable, *arguments], cwd=folder, env=env, text=True)
    return time.perf_counter() - start, printed


def _round() -> list[float]:
    job = "-m", "jaxspat", "run", str(Path(__file__).resolve().parents[1] / "configs/panel.toml")
    with tempfile.TemporaryDirectory() as folder:
        return [
            _run(folder, "-m", "jaxspat", "--help")[0],
            float(_run(folder, "-c", _FIRST_FIT.format("js.SpatialPanel"))[1]),
            float(_run(folder, "-c", _FIRST_FIT.format(""))[1]),
            _run(folder, *job)[0],
            _run(folder, *job)[0],
        ]


def rows() -> Iterator[list[str]]:
    targets = {
        "`jaxspat --help`": "0.5 s",
        "A first panel fit, once JAX and pandas are imported": "3 s",
        "The same, with those imports": "3 s",
        "The main job, first run": "8 s",
        "The main job, second run": "4 s",
    }
    for (title, target), times in zip(targets.items(), zip(*(_round() for _ in range(3)))):
        yield [title, f"{statistics.median(times):.2f}", target]
