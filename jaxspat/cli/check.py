"""`jaxspat check`: what a config's files were understood to hold."""

import textwrap
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxspat.cli.config import Config
from jaxspat.cli.data import Source
from jaxspat.cli.inputs import Inputs
from jaxspat.cli.steps import plan
from jaxspat.errors import InputError, JaxspatWarning
from jaxspat.intake.formula import parse
from jaxspat.intake.periods import gaps
from jaxspat.intake.record import Record
from jaxspat.intake.variables import variables
from jaxspat.phrases import agreeing, counted, listing, printable, show
from jaxspat.weights.core import Weights
from jaxspat.weights.periods import ByPeriod

Lines = Iterator[tuple[str, str]]


def _ends(labels: pd.Index) -> str:
    """The count, and the first and last few labels."""
    shown = labels.tolist()
    if len(shown) > 6:
        shown = [*shown[:3], "...", *shown[-2:]]
    return f"{len(labels):,}: {listing(shown)}"


def _content(values: pd.Series) -> str:
    """A column's type, its range and its missing cells."""
    if values.dtype == float:
        found = f"numbers from {values.min():.6g} to {values.max():.6g}"
    else:
        levels = values.dropna().unique()
        noun = agreeing(len(levels), "category", "categories")
        found = f"{len(levels):,} {noun}: {listing(levels, 4)}"
    blank = int(values.isna().sum())
    return f"{found}; {blank:,} missing" if blank else found


def _long(source: Source, formula: str | None, record: Record) -> Lines:
    table = source.table
    periods, units = source.axes
    cells = len(periods) * len(units)
    yield "Rows", f"{len(table):,}, of {cells:,} in a balanced panel"
    used = []
    if formula is not None:
        parsed = parse(formula, table)
        values = variables(parsed, table, record)
        used = list(parsed.columns.values())
        for alias, name in parsed.columns.items():
            yield f"Column {name}", _content(values[alias])
        yield "Missing cells", f"{int(values.isna().sum().sum()):,}"
    if unused := [name for name in table.columns if name not in (source.unit, source.time, *used)]:
        yield "Not in the formula", listing(unused, 12)


def _wide(table: pd.DataFrame) -> Lines:
    values = table.to_numpy()
    yield (
        "Returns",
        f"numbers from {np.fmin.reduce(values, None):.4g} to {np.fmax.reduce(values, None):.4g}",
    )
    blank = table.isna().sum().sort_values(ascending=False, kind="stable")
    worst = listing(f"{show(unit)} ({count:,})" for unit, count in blank[blank > 0].items())
    yield "Missing cells", f"{blank.sum():,}: {worst}" if worst else "0"


def _data(inputs: Inputs) -> Lines:
    source = inputs.source
    record = Record.of(source.table)
    periods, units = source.axes
    yield "Data", str(source.spec.file or source.spec.example)
    yield "Units", _ends(units)
    if source.wide or source.time is not None:
        yield "Periods, in order", _ends(periods)
    if found := gaps(periods):
        yield "Gaps", listing(found, 3)
    if source.wide:
        yield from _wide(source.table)
    else:
        yield from _long(source, inputs.options.get("formula"), record)
    yield from record.facts.items()


def _weights(weights: object, name: str) -> Lines:
    if isinstance(weights, dict):
        for label, part in weights.items():
            yield from _weights(part, f"{name} {label}")
    elif isinstance(weights, ByPeriod):
        distinct = len(set(weights.matrices))
        noun = agreeing(distinct, "matrix", "distinct matrices")
        yield name, f"{distinct:,} {noun} for {counted(len(weights.periods), 'period')}"
        yield from _weights(weights.matrices[0], f"{name} in {show(weights.periods[0])}")
    elif isinstance(weights, Weights):
        matrix = weights.to_sparse()
        counts = np.diff(matrix.indptr)
        form = "row-standardised" if weights.standardized else "not standardised"
        labels = "labelled" if weights.labelled else "without labels"
        yield name, f"{counted(weights.n, 'unit')}, {labels}; {counted(matrix.nnz, 'link')}, {form}"
        yield "Neighbours", f"{counts.min():,} to {counts.max():,}, {counts.mean():.1f} on average"
        ids = weights.ids
        row = int(np.argmax(counts > 0))
        near = [ids[j] for j in matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]]
        yield "For example", f"{show(ids[row])}: {listing(near)}"
        yield "Islands", listing(weights.islands) or "none"


def _lines(config: Config) -> Lines:
    if "study" in config.raw:
        yield from _study(config)
        return
    inputs = Inputs(config)
    tasks = plan(inputs)
    yield from _data(inputs)
    yield from _weights(inputs.weights, "Weights")
    yield "Model", type(inputs.model).__name__
    yield "Parameters", listing(inputs.model.axes, 12)
    yield "Steps", listing((task.name for task in tasks), 20)


def _study(config: Config) -> Lines:
    from jaxspat.cli.studies import designs_of, study_of

    spec, recipe = study_of(config)
    yield "Study", spec.kind
    yield "Designs", f"{len(designs_of(spec, recipe)):,}"
    yield "Replications", f"{spec.replications:,} of each"


def _print(label: str, text: str) -> None:
    line = printable(f"{label:<19} {text}")
    print(textwrap.fill(line, 100, subsequent_indent=" " * 20), flush=True)


def check_config(config: Config) -> None:
    """Print each finding as it is made, so that an error follows all that was read before it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxspatWarning)
        try:
            for label, text in _lines(config):
                _print(label, text)
        except InputError as error:
            raise InputError(f"{config.path.name}: {error}") from None
        finally:
            ours = (str(w.message) for w in caught if issubclass(w.category, JaxspatWarning))
            for note in dict.fromkeys(ours):
                _print("Warning", note)
    print(f"\nNothing was fitted. To run it: jaxspat run {config.path}")
