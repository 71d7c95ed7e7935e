"""Time one side of one job in this new process, and print the figures as JSON."""

import json
import resource
import statistics
import sys
import time
import warnings
from typing import Any

import numpy as np

from benchmarks.jobs import JOBS, SCALE

_WARM_SECONDS, _WARM_RUNS = 3, 15


def measure(name: str, side: str, launched: float) -> dict[str, Any]:
    job, imported = JOBS[name], time.time() - launched

    def timed(seed: int) -> tuple[Any, float, float]:
        sample = job.make(seed)
        start = time.perf_counter()
        found = getattr(job, side)(sample)
        answer, factor = found if isinstance(found, tuple) else (found, 1.0)
        return answer, time.perf_counter() - start, factor

    answer, first, factor = timed(0)
    runs: list[tuple[Any, float, float]] = []
    while name not in SCALE and len(runs) < _WARM_RUNS and sum(r[1] for r in runs) < _WARM_SECONDS:
        runs.append(timed(len(runs) + 1))
    warm = statistics.median(seconds * scale for _, seconds, scale in runs) if runs else None
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {
        "cold": imported + first + (warm * (1 - 1 / factor) if warm and factor > 1 else 0),
        "warm": warm,
        "memory": peak / 1e9,
        "answer": (
            np.ravel(job.check(job.make(0)) if answer is None and job.check else answer).tolist()
        ),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], sys.argv[2], float(sys.argv[3]))))
