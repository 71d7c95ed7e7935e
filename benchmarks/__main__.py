"""Run the benchmarks whose names start with any argument, and print Markdown tables."""

import json
import subprocess
import sys
import time
from typing import Any

import numpy as np

from benchmarks import startup
from benchmarks.jobs import JOBS, PEERS, SCALE, SIZES
from benchmarks.tables import print_table


def _measure(name: str, side: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.measure", name, side, str(time.time())]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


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
    if not any(name.startswith(prefixes) for name in ("startup", *JOBS)):
        sys.exit(f"No benchmark has that name. The choices are: startup, {', '.join(JOBS)}.")
    for header, group in (
        ("job | peer | cold s | warm s | peak GB | gain cold, warm | target", PEERS),
        ("fit | cold s | warm s | peak GB", SIZES),
        ("job | cold s | peak GB | target", SCALE),
    ):
        if names := [name for name in group if name.startswith(prefixes)]:
            print_table(header, map(_row, names))
    if "startup".startswith(prefixes):
        print_table("job | s | target", startup.rows())


main(tuple(sys.argv[1:]) or ("",))
