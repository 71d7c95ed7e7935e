"""The `jaxspat` command. The numerical libraries load only when a job runs."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxspat
from jaxspat import families
from jaxspat.checks import check_unused
from jaxspat.errors import InputError
from jaxspat.phrases import printable

_ConfigPath = Annotated[Path, typer.Argument(help="A TOML config. Paths in it are relative to it.")]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxspat {jaxspat.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Spatial dependence, its breaks, and spatial volatility."""


@app.command()
def init(
    model: Annotated[str, typer.Argument(help=", ".join(families.MODELS))],
    data: Annotated[Path | None, typer.Option(help="Your table, in place of an example.")] = None,
    weights: Annotated[
        Path | None, typer.Option(help="Your weights, polygons or coordinates.")
    ] = None,
) -> None:
    """Print a commented config: for your own files, or one that runs on example data."""
    if data is None:
        check_unused("--weights", weights is not None, "with --data")
        print(families.template(model), end="")
        return
    from jaxspat.cli.draft import draft

    print(draft(model, data, weights), end="")


@app.command()
def check(config: _ConfigPath) -> None:
    """Read a config's data and weights, show what was understood, and fit nothing."""
    from jaxspat.cli.check import check_config
    from jaxspat.cli.config import load

    check_config(load(config))


@app.command()
def run(
    config: _ConfigPath,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the results. [default: results/<config's name>]"),
    ] = None,
    replications: Annotated[
        int | None, typer.Option(help="A study's replications for each design.")
    ] = None,
    chunk_size: Annotated[
        int | None, typer.Option(help="A study's replications for each saved chunk.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a Dask scheduler for a study.")
    ] = None,
    cache: Annotated[
        bool, typer.Option(help="Keep compiled code in the user's cache folder.")
    ] = True,
) -> None:
    """Run a config: print its summaries, and write results.json, CSV tables and report.html."""
    from jaxspat.cli.config import load

    checked = load(config)
    if not cache:
        os.environ["JAXSPAT_CACHE"] = "0"
    from jaxspat.cli.job import run_job

    options = {"replications": replications, "chunk_size": chunk_size, "client": scheduler}
    run_job(
        checked,
        out or Path("results") / config.stem,
        {k: v for k, v in options.items() if v is not None},
    )


def main() -> None:
    """Run the command. A user's mistake ends in one message, without a traceback."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    gc.set_threshold(200_000)  # imports and tracing make many objects, and little garbage
    try:
        app(prog_name="jaxspat")
    except (InputError, OSError) as error:
        sys.exit(f"Error: {printable(str(error))}")
    finally:
        gc.freeze()  # spares the last collection at exit
