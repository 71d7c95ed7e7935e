"""Running a config from start to end."""

import json
import platform
import shutil
import sys
import textwrap
import warnings
from importlib import metadata
from pathlib import Path

import jaxspat
from jaxspat.cli import output, report
from jaxspat.cli.config import Config, Table
from jaxspat.errors import InputError, JaxspatWarning
from jaxspat.phrases import printable
from jaxspat.results.outcome import Outcome
from jaxspat.storage.stored import FORMAT_VERSION, plain

_LIBRARIES = ("jax", "optax", "numpyro", "numpy", "scipy", "pandas")


def _outcomes(
    config: Config, folder: Path, overrides: Table
) -> tuple[dict[str, Outcome], dict[str, str]]:
    """Each step's outcome and kind, by name. Summaries print as they arrive."""
    if "study" in config.raw:
        from jaxspat.cli.steps import Task
        from jaxspat.cli.studies import run_study

        steps = [
            Task("study", "study", lambda: run_study(config, folder / "checkpoint", overrides))
        ]
    elif overrides:
        raise InputError(
            "--replications, --chunk-size and --scheduler are for a config with a [study]."
        )
    else:
        from jaxspat.cli.inputs import Inputs
        from jaxspat.cli.steps import plan

        steps = plan(Inputs(config))
    found = {}
    for step in steps:
        found[step.name] = step.run()
        print(*found[step.name].summaries, "", sep="\n", flush=True)
    return found, {step.name: step.kind for step in steps}


def run_job(config: Config, folder: Path, overrides: Table) -> None:
    """Run every step, and only then replace what the folder holds."""
    output.check_folder(folder)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxspatWarning)
        try:
            found, kinds = _outcomes(config, folder, overrides)
            pictures = {
                name: [report.picture(plot) for plot in outcome.plots]
                for name, outcome in found.items()
            }
        except InputError as error:
            _print_warnings(caught, set())
            raise (
                error
                if config.path.name in str(error)
                else InputError(f"{config.path.name}: {error}")
            ) from None
    notes = _print_warnings(
        caught, {note for o in found.values() for s in o.summaries for note in s.notes}
    )
    findings = report.findings(list(found.values()))
    versions = {"jaxspat": jaxspat.__version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in _LIBRARIES
    }
    flags = "".join(
        f" --{name.replace('_', '-')} {value}"
        for name, value in overrides.items()
        if name != "client"
    )
    files = {
        "report.html": (
            report.render(config, found, pictures, findings, notes, versions, flags).encode()
        )
    }
    for name, outcome in found.items():
        prefix = "" if "study" in config.raw else f"{name}_"
        files |= {
            f"{prefix}{title}.csv": output.as_csv(table) for title, table in outcome.tables.items()
        }
        files |= {name + suffix: content for suffix, content in outcome.files.items()}
    results = {
        "format_version": FORMAT_VERSION,
        "versions": versions,
        "config": config.raw,
        "overrides": {name: value for name, value in overrides.items() if name != "client"},
        "findings": findings,
        "warnings": notes,
        "steps": {name: {"kind": kinds[name], **outcome.values} for name, outcome in found.items()},
        "files": list(files),
    }
    files["results.json"] = json.dumps(
        plain(results), indent=1, ensure_ascii=False, allow_nan=False
    ).encode()
    output.publish(folder, files, [config.path, *config.inputs])
    if "study" in config.raw:
        output.remove_checkpoint(folder / "checkpoint")
    width = min(shutil.get_terminal_size().columns, 100)
    print(
        *(textwrap.fill(printable(line), width) for line in findings),
        f"Report: {folder / 'report.html'}",
        sep="\n",
    )


def _print_warnings(caught: list[warnings.WarningMessage], shown: set[str]) -> list[str]:
    """Print the warnings that no summary has shown, and return all of them."""
    notes = list(
        dict.fromkeys(
            printable(str(w.message)) for w in caught if issubclass(w.category, JaxspatWarning)
        )
    )
    for note in notes:
        if note not in shown:
            print(f"Warning: {note}", file=sys.stderr)
    return notes
