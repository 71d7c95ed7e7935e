"""What a user waits for in a new process: on an empty cache, and then on the one that it left."""

import statistics
import sys
import time
import warnings
from collections.abc import Iterator

from benchmarks.processes import python

ROUNDS = 3
FIRST_FITS = ("panel_small", "size_sar", "sparch_755", "switching", "spillover")


def _twice(cache: str, *arguments: str, printed: bool = False) -> list[str]:
    """The median seconds of first runs and of second ones: whole, or as the process prints them."""
    rounds = [[python(f"{cache}/{i}", *arguments) for _ in range(2)] for i in range(ROUNDS)]
    seconds = [[float(run.printed) if printed else run.seconds for run in runs] for runs in rounds]
    return [f"{statistics.median(times):.2f}" for times in zip(*seconds)]


def rows(cache: str) -> Iterator[list[str]]:
    from benchmarks.jobs import JOBS

    yield ["`jaxspat --help`", *_twice(f"{cache}/help", "-m", "jaxspat", "--help"), "0.5 s"]
    job = "-m", "jaxspat", "run", "configs/panel.toml", "--out", f"{cache}/out"
    yield ["The main job, whole", *_twice(f"{cache}/job", *job), "8 s, then 4 s"]
    for name in FIRST_FITS:
        times = _twice(f"{cache}/{name}", "-m", "benchmarks.startup", name, printed=True)
        yield [f"The first fit: {JOBS[name].title}", *times, "a quarter the second time"]


def _first_fit(name: str) -> float:
    """The seconds from the data to the fit, once the libraries are imported."""
    import jaxspat as js
    from benchmarks.jobs import JOBS
    from jaxspat.families import MODELS

    for model in MODELS.values():
        getattr(js, model)
    sample = JOBS[name].make(0)
    start = time.perf_counter()
    JOBS[name].ours(sample)
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(_first_fit(sys.argv[1]))
