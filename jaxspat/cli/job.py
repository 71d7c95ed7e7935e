"""Running a config from start to end."""

import functools
import json
import platform
import shutil
import sys
import textwrap
import warnings
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jaxspat
from jaxspat.cli import output, report
from jaxspat.cli.config import Config, Table
from jaxspat.cli.inputs import Inputs
from jaxspat.cli.steps import Task, plan
from jaxspat.errors import InputError, JaxspatWarning
from jaxspat.phrases import printable
from jaxspat.results.outcome import Outcome
from jaxspat.results.stored import FORMAT_VERSION, plain
from jaxspat.storage.sheets import as_csv

_LIBRARIES = ("jax", "optax", "numpyro", "numpy", "scipy", "pandas")


class _Run(NamedTuple):
    """What the steps gave, by their names."""

    kinds: dict[str, str]
    outcomes: dict[str, Outcome]
    pictures: dict[str, list[report.Picture]]


def _run_steps(config: Config, folder: Path, overrides: Table) -> _Run:
    """Summaries print as they arrive."""
    inputs = None
    if "study" in config.raw:
        from jaxspat.cli.studies import run_study

        tasks = [
            Task("study", "study", lambda: run_study(config, folder / "checkpoint", overrides))
        ]
    elif overrides:
        raise InputError(
            "--replications, --chunk-size and --scheduler are for a config with a [study]."
        )
    else:
        inputs = Inputs(config)
        tasks = plan(inputs)
    run = _Run({task.name: task.kind for task in tasks}, {}, {})
    for task in tasks:
        outcome = run.outcomes[task.name] = task.run()
        print(*outcome.summaries, "", sep="\n", flush=True)
        plots = list(outcome.plots)
        shapes = getattr(inputs, "shapes", None) if outcome.maps else None
        if shapes is not None:
            plots += [functools.partial(draw, on=shapes) for draw in outcome.maps]
        run.pictures[task.name] = list(map(report.picture, plots))
    return run


def _files(config: Config, run: _Run, notes: list[str], overrides: Table) -> dict[str, bytes]:
    """The content of each file, with results.json last, since it lists the others."""
    versions = {"jaxspat": jaxspat.__version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    overrides = {name: value for name, value in overrides.items() if name != "client"}
    flags = "".join(f" --{name.replace('_', '-')} {value}" for name, value in overrides.items())
    page = report.render(
        config, run.outcomes, run.pictures, notes=notes, versions=versions, flags=flags
    )
    files = {"report.html": page.encode()}
    for name, outcome in run.outcomes.items():
        prefix = "" if "study" in config.raw else f"{name}_"
        for title, table in outcome.tables.items():
            files[f"{prefix}{title}.csv"] = as_csv(table).encode()
        for suffix, content in outcome.files.items():
            files[name + suffix] = content
    results = {
        "format_version": FORMAT_VERSION,
        "versions": versions,
        "config": config.raw,
        "overrides": overrides,
        "findings": report.findings(run.outcomes),
        "warnings": notes,
        "steps": {name: {"kind": run.kinds[name], **o.values} for name, o in run.outcomes.items()},
        "files": list(files),
    }
    text = json.dumps(plain(results), indent=1, ensure_ascii=False, allow_nan=False)
    return files | {"results.json": text.encode()}


def run_job(config: Config, folder: Path, overrides: Table) -> None:
    """Run every step, and only then replace what the folder holds."""
    output.check_folder(folder)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxspatWarning)
        try:
            run = _run_steps(config, folder, overrides)
        except InputError as error:
            _print_warnings(caught, shown=set())
            if config.path.name in str(error):
                raise
            raise InputError(f"{config.path.name}: {error}") from None
    summaries = [summary for outcome in run.outcomes.values() for summary in outcome.summaries]
    notes = _print_warnings(caught, shown={note for s in summaries for note in s.notes})
    output.publish(folder, _files(config, run, notes, overrides), [config.path, *config.inputs])
    if "study" in config.raw:
        output.remove_checkpoint(folder / "checkpoint")
    width = min(shutil.get_terminal_size().columns, 100)
    for line in report.findings(run.outcomes):
        print(textwrap.fill(printable(line), width))
    print(f"Report: {folder / 'report.html'}")


def _print_warnings(caught: list[warnings.WarningMessage], shown: set[str]) -> list[str]:
    """Print the warnings that no summary has shown, and return all of them."""
    ours = (printable(str(w.message)) for w in caught if issubclass(w.category, JaxspatWarning))
    notes = list(dict.fromkeys(ours))
    for note in notes:
        if note not in shown:
            print(f"Warning: {note}", file=sys.stderr)
    return notes
