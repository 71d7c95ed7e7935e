"""`jaxspat init --data`: a config for the user's own files. Each guess is marked in it."""

import contextlib
import json
import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxspat import families
from jaxspat.cli.config import FORMAT_VERSION, parameters
from jaxspat.cli.guesses import count_shared, label_columns, likely_time, likely_unit, measures_of
from jaxspat.cli.inputs import GIVEN
from jaxspat.errors import InputError, JaxspatWarning
from jaxspat.intake.formats import SHAPES, read_shapes
from jaxspat.intake.labels import positions
from jaxspat.intake.layout import dated_columns
from jaxspat.intake.prices import closing_prices
from jaxspat.intake.tables import read_table
from jaxspat.intake.text import existing
from jaxspat.intake.wide import wide_frame
from jaxspat.phrases import agreeing, listing
from jaxspat.weights.coordinates import PLANE, named_axes
from jaxspat.weights.core import Weights
from jaxspat.weights.files import load

_NEIGHBOURS = 4
_TRIALS = {"sheet": 0, "table": 0, "dayfirst": False, "decimal": "."}  # to get at the columns


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_toml(v)}" for name, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str, value: object, remark: str = "") -> str:
    line = f"{name} = {_toml(value)}"
    return f"{line:<27} {_comment(remark)}" if remark else line


def _comment(text: str) -> str:
    return "# " + " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())


def _read(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the keys that its reader asks for. Only the user can set those."""
    options: dict[str, Any] = {}
    lines: list[str] = []
    while True:
        try:
            return read_table(path, **options), lines
        except InputError as error:
            name = next((n for n in _TRIALS if f"{n}=" in str(error) and n not in options), None)
            if name is None:
                raise
            options[name] = _TRIALS[name]
            lines += [_comment(f"CHECK: {error}"), "# " + _key(name, options[name])]


class _Geography:
    """What the file of weights holds: a matrix, shapes, coordinates, or groups."""

    def __init__(self, path: Path | None, data: pd.DataFrame) -> None:
        self.path = path
        self.matrix: Weights | None = None
        self.places = data
        if path is None:
            return
        if path.suffix.lower() in SHAPES:
            self.places = read_shapes(existing(path))
            return
        with contextlib.suppress(InputError):
            self.places = read_table(path)
        if self.places is data or not (self._axes() or self._group()):
            self.matrix = load(path, lambda found: found)

    def _axes(self) -> list[str]:
        columns = self.places.columns
        return [str(columns[j]) for j in named_axes(columns) or named_axes(columns, PLANE)]

    def _group(self) -> str | None:
        """The column of groups, in a list of units. An edge list repeats its units."""
        texts = [name for name, values in self.places.items() if values.dtype.kind == "O"]
        if self.path is None or len(texts) < 2 or not self.places[texts[0]].is_unique:
            return None
        units = set(self.places[texts[0]])
        groups = (
            n for n in texts if not self.places[n].is_unique and units.isdisjoint(self.places[n])
        )
        return next(map(str, groups), None)

    def labels(self) -> list[Hashable]:
        """The labels that the data's units should have, as far as they are known."""
        if self.matrix is not None:
            return self.matrix.ids if self.matrix.labelled else []
        if self.path is None:
            return []
        return [
            label for name in label_columns(self.places) for label in self.places[name].unique()
        ]

    def keys(self, units: list[Hashable], wide: bool) -> list[str]:
        """The keys of [weights]."""
        lines = [] if self.path is None else [_key("file", self.path.as_posix())]
        if self.matrix is not None:
            return lines + _mismatch(self.matrix, units)
        if self.path is not None and (names := label_columns(self.places)):
            unit = max(names, key=lambda name: count_shared(self.places[name], units))
            lines.append(_key("unit", unit, "the column that holds the data's units"))
        shaped = "geometry" in self.places.columns
        if shaped and self.places.geom_type.str.contains("Polygon").any():
            return [_key("kind", "polygons", 'add contiguity = "rook" to need an edge'), *lines]
        if shaped or self._axes():
            lines += [] if shaped else [_key("coordinates", self._axes())]
            return [_key("kind", "knn"), _key("k", min(_NEIGHBOURS, len(units) - 1)), *lines]
        if group := self._group():
            return [_key("kind", "groups"), *lines, _key("column", group, "CHECK")]
        if wide:
            return [_key("kind", "complete", 'links all units; see also "groups", "correlation"')]
        raise InputError(
            "The data hold neither shapes nor coordinates. Name a file of weights, polygons or"
            " coordinates with --weights."
        )


def _mismatch(matrix: Weights, units: list[Hashable]) -> list[str]:
    """Keys that would settle a difference between the two sets of units, left to the user."""
    if not matrix.labelled:
        return [_comment(f"It has no labels, so its rows must run {listing(units, 3)}.")]
    absent = np.array(units, object)[positions(units, matrix.ids) < 0]
    spare = np.array(matrix.ids, object)[positions(matrix.ids, units) < 0]
    if len(absent) and len(absent) == len(spare):
        remark = f"if its units {listing(matrix.ids[:3])} are {listing(units[:3])}, and so on"
        return ["# " + _key("by_position", True, remark)]
    lines = []
    if len(absent):
        remark = f"if {listing(absent, 3)} {agreeing(len(absent), 'has', 'have')} no neighbours"
        lines.append("# " + _key("islands", True, remark))
    if len(spare):
        lines.append("# " + _key("subset", True, f"to leave out {listing(spare, 3)}"))
    return lines


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _long(
    table: pd.DataFrame, labels: list[Hashable]
) -> tuple[list[str], list[str], list[Hashable]]:
    """The keys of [data] and of [model], and the units."""
    data = []
    by_year = dated_columns(table)
    time = likely_time(table)
    if time is None and len(by_year) > table.shape[1] / 2:
        unit = likely_unit(table.drop(columns=by_year), None, labels)
        time = "period"
        measures = ["value"]
        data.append(_key("reshape", {"to": "long", "unit": unit, "time": time, "value": "value"}))
    else:
        unit = likely_unit(table, time, labels)
        if unit is not None and table[unit].is_unique:
            time = None
        measures = measures_of(table, [unit, time])
    if unit is None or not measures:
        raise InputError(
            "The table needs a column that labels the units, and a column of numbers. It has"
            f" {listing(table.columns, 12)}."
        )
    outcome, *regressors = map(_quoted, measures[:3])
    model = [
        _comment(
            f"CHECK: the formula is only an example. The numbers are {listing(measures, 12)}."
        ),
        _key("formula", f"{outcome} ~ {' + '.join(regressors) or 1}"),
        _key("unit", unit, f"CHECK: {listing(table[unit].unique(), 3)}"),
    ]
    if time is not None:
        model.append(_key("time", time, "CHECK"))
    return data, model, list(table[unit].unique())


def _wide(
    table: pd.DataFrame, labels: list[Hashable]
) -> tuple[list[str], list[str], list[Hashable]]:
    """The keys of [data] and of [model], and the units."""
    data = []
    time = likely_time(table) if table.columns.nlevels == 1 else None
    if (
        time is not None
        and (unit := likely_unit(table, time, labels))
        and not table[unit].is_unique
    ):
        measures = measures_of(table, [unit, time])
        closes = [name for name in measures if "close" in name.lower()]
        value = min(closes or measures, key=lambda name: not name.lower().startswith("adj"))
        shape = {"to": "wide", "unit": unit, "time": time, "value": value}
        data.append(_key("reshape", shape, "CHECK the value"))
        table = table.pivot_table(value, time, unit)
    frame = wide_frame(closing_prices(table), "The data")
    if not (frame <= 0).any(axis=None):
        data.append(_key("prices", True, "CHECK: all values are positive, so take log returns"))
    return data, [], list(frame.columns)


def _steps(kind: str) -> list[str]:
    """A fit and its checks. The example's steps follow as comments, since they suit its data."""
    template = families.template(kind)
    examples = template[template.find("[[steps]]") :].splitlines()
    return [
        *("[[steps]]", _key("kind", "fit"), ""),
        *("[[steps]]", _key("kind", "diagnose"), ""),
        "# More steps, from the example. To use one, remove the first # of each of its lines.",
        *(f"# {line}" if line else "" for line in examples),
    ]


def draft(kind: str, data: Path, weights: Path | None) -> str:
    """The text of a config for these files."""
    family = families.family(kind)
    wide = family.layout == "wide"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxspatWarning)  # `check` and `run` give them
        table, questions = _read(data)
        geography = _Geography(weights, table)
        data_keys, model_keys, units = (_wide if wide else _long)(table, geography.labels())
    options = parameters([family.model], [*GIVEN, "formula", "unit", "time"])
    lines = [
        "# Look at the lines marked CHECK. Then: jaxspat check THIS_FILE; jaxspat run THIS_FILE",
        "# Paths are relative to this file.",
        _key("format_version", FORMAT_VERSION),
        _key("title", data.stem),
        *("", "[data]", _key("file", data.as_posix()), *questions, *data_keys),
        *("", "[weights]", *geography.keys(units, wide)),
        *("", "[model]", _key("kind", kind), *model_keys),
        _comment(f"More keys: {listing(options, 20)}"),
        *("", *_steps(kind)),
    ]
    return "\n".join(lines) + "\n"
