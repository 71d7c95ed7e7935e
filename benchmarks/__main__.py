"""Run the benchmarks whose names start with any argument, and print Markdown tables."""

import json
import sys
import tempfile
import time
from typing import Any

import numpy as np

from benchmarks import startup, variations
from benchmarks.jobs import JOBS, PEERS, SCALE, SIZES
from benchmarks.processes import python
from benchmarks.tables import print_table


def _measure(name: str, side: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as cache:
        run = python(cache, "-m", "benchmarks.measure", name, side, str(time.time()))
    return json.loads(run.printed.splitlines()[-1])


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _row(name: str) -> list[str]:
    job, ours = JOBS[name], _measure(name, "ours")
    measures = [key for key in ("cold", "warm", "memory") if ours[key] is not None]
    if job.peer is None:
        return [
            job.title,
            *(_figure(ours[key]) for key in measures),
            *[job.target] * bool(job.target),
        ]
    peer = _measure(name, "peer")
    if job.tolerance is not None:
        np.testing.assert_allclose(ours["answer"], peer["answer"], 0, job.tolerance, err_msg=name)
    pairs = [f"{_figure(ours[key])} / {_figure(peer[key])}" for key in measures]
    gains = ", ".join(f"{_figure(peer[key] / ours[key])}×" for key in ("cold", "warm"))
    return [job.title, job.against, *pairs, gains, job.target]


def main(prefixes: tuple[str, ...]) -> None:
    choices = ("variations", "startup", *JOBS)
    if not any(name.startswith(prefixes) for name in choices):
        sys.exit(f"No benchmark has that name. The choices are: {', '.join(choices)}.")
    with tempfile.TemporaryDirectory() as cache:
        if "variations".startswith(prefixes):
            header = "step | first run ever, ms | later runs, ms | spreg, ms (the target)"
            print_table(header, variations.rows(cache))
        if "startup".startswith(prefixes):
            print_table("job | first run ever, s | later runs, s | target", startup.rows(cache))
    for header, group in (
        ("job | peer | cold s | warm s | peak GB | gain cold, warm | target", PEERS),
        ("fit | cold s | warm s | peak GB", SIZES),
        ("job | cold s | peak GB | target", SCALE),
    ):
        if names := [name for name in group if name.startswith(prefixes)]:
            print_table(header, map(_row, names))


main(tuple(sys.argv[1:]) or ("",))
