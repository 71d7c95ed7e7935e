"""From a config's [data], [weights] and [model] to a model."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxspat as js
from jaxspat import datasets, families, weights
from jaxspat.checks import check_choice
from jaxspat.cli.config import Config, Data, Reshape, Table, checked, kind_of, options_for, section
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import key, positions
from jaxspat.intake.layout import locate_rows
from jaxspat.intake.periods import as_times, locate
from jaxspat.intake.returns import wide_frame
from jaxspat.intake.tables import column
from jaxspat.phrases import listing, show
from jaxspat.weights.files import load, with_ids

_FROM_POINTS = (
    "knn",
    "distance_band",
    "distance_bands",
    "inverse_distance",
    "distances",
    "oriented",
)
_BUILDERS = (
    "file",
    "example",
    "polygons",
    "lattice",
    "complete",
    "groups",
    "piccolo_knn",
    *_FROM_POINTS,
)
_READER = ("sheet", "separator", "decimal", "dayfirst", "encoding")


def _within(periods: pd.Index, spec: Data) -> Any:
    """For each period, whether it lies from `start` to `end`."""
    keep = np.ones(len(periods), bool)
    for name, side in (("start", np.greater_equal), ("end", np.less_equal)):
        if (limit := getattr(spec, name)) is not None:
            try:
                if isinstance(periods, (pd.DatetimeIndex, pd.PeriodIndex)):
                    span = pd.Period(show(limit))
                    starts = (
                        periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
                    )
                    keep &= side(starts, span.start_time if name == "start" else span.end_time)
                elif periods.dtype.kind in "iuf":
                    number = as_times(pd.Index([limit]), name)[0]
                    if periods.min() >= 1e5 and number < periods.min() / 10:
                        raise ValueError  # a year, against periods such as 20190131
                    keep &= side(periods, number)
                else:
                    keep &= side(np.arange(len(periods)), locate(limit, periods, name))
            except (TypeError, ValueError):
                raise InputError(
                    f"In [data], {name} = {limit} cannot be compared with periods such as"
                    f" {show(periods[0])}. Spell it as the data do."
                ) from None
    if not keep.any():
        raise InputError(
            f"No period lies between start and end. The data run from {show(periods[0])} to"
            f" {show(periods[-1])}."
        )
    return keep


class Inputs:
    """The data, the weights and the model of one config."""

    def __init__(self, config: Config) -> None:
        self.config, table = config, config.raw["model"]
        self.family = families.family(kind_of(table, families.MODELS, "[model]"))
        self.wide = self.family.layout == "wide"
        self.weight_options = config.raw.get("weights", {})
        self.options = options_for(
            [self.family.model],
            {**self.family.defaults, **table},
            "[model]",
            ("data", "returns", "weights"),
            ["kind"],
        )
        self.spec = section(Data, config.raw["data"], "[data]")
        if (self.spec.file is None) == (self.spec.example is None):
            raise InputError("[data] needs either file or example. Give one of them.")

    @functools.cached_property
    def example(self) -> datasets.Example:
        """The example data set that the config names."""
        if self.spec.example is None:
            raise InputError(
                "Data from a file need their own weights. Add [weights] with a file or a kind."
            )
        check_choice("example", self.spec.example, datasets.__all__[1:])
        return getattr(datasets, self.spec.example)()

    @functools.cached_property
    def data(self) -> pd.DataFrame:
        """The table that the model takes."""
        spec = self.spec
        reader = {name: getattr(spec, name) for name in _READER}
        table = (
            js.read_table(self.config.file(spec.file), **reader) if spec.file else self.example.data
        )
        for name in spec.drop:
            column(table, name)
        table = table.drop(columns=spec.drop)
        if spec.reshape is not None:
            shape = section(Reshape, spec.reshape, "[data.reshape]")
            reshape = js.to_long if shape.to == "long" else js.to_wide
            table = reshape(table, unit=shape.unit, time=shape.time, value=shape.value)
        if self.wide:
            table = wide_frame(table, "[data]")
            table = table[_within(table.index, spec)]
            return js.log_returns(table, max_gap=spec.max_gap) if spec.prices else table
        if spec.prices:
            raise InputError("prices = true is for the models of returns. Remove it.")
        if spec.start is not None or spec.end is not None:
            if self.options.get("time") is None:
                raise InputError(
                    "start and end need periods. Name their column with time in [model]."
                )
            grid = locate_rows(table, self.options.get("unit"), self.options["time"])
            table = table[_within(grid.periods, spec)[grid.cells // len(grid.units)]]
        return table

    def _units(self) -> list[Any]:
        if self.wide:
            return list(self.data.columns)
        unit = self.options.get("unit")
        return list(self.data.index if unit is None else column(self.data, unit).dropna().unique())

    def _by_unit(self, table: Table, names: list[str], where: str) -> pd.DataFrame:
        """Columns with one value for each unit, from the data or from a file of their own."""
        reader = options_for([js.read_table], table, where, ["path"], table.keys() - set(_READER))
        source = (
            js.read_table(self.config.file(table["file"]), **reader)
            if "file" in table
            else self.data
        )
        unit = table.get("unit", self.options.get("unit"))
        if unit is None and (self.wide or "file" in table):
            raise InputError(
                f"{where} needs a file with a row for each unit, and its column of labels as unit."
            )
        frame = pd.DataFrame({name: column(source, name) for name in names})
        if unit is None:
            return frame
        frame = frame.set_axis(column(source, unit))
        frame = frame[~frame.reset_index(allow_duplicates=True).duplicated().to_numpy()]
        if frame.index.has_duplicates:
            raise InputError(
                f"In {where}, {', '.join(names)} must not vary within a unit, but does for"
                f" {show(frame.index[frame.index.duplicated()][0])}."
            )
        return frame[[key(label) not in self.spec.drop for label in frame.index]]

    def _builder(
        self, kind: str, table: Table, where: str
    ) -> tuple[Callable[..., Any], Table, list[str]]:
        """The function, the arguments that it gets indirectly, and the config's keys for those."""

        def required(name: str, annotation: Any = str) -> Any:
            if name not in table:
                raise InputError(f"{where} lacks the key {name!r}. Add it.")
            return checked(table[name], annotation, name, where)

        for name in table.keys() & {"file", "unit"}:
            required(name)
        if kind == "file":

            def add_islands(found: Any) -> Any:
                found = self._subset(found, table)
                return with_ids(found, self._units()) if found.labelled else found

            islands = checked(table.get("islands", False), bool, "islands", where)
            path, finish = self.config.file(required("file")), add_islands if islands else None
            return load, {"path": path, "finish": finish}, ["file", "islands"]
        if kind == "polygons":
            given = {
                "shapes": self.config.file(required("file")),
                "ids": table.get("unit"),
                "kind": table.get("contiguity", "queen"),
            }
            return weights.polygons, given, ["file", "unit", "contiguity"]
        if kind == "lattice":
            return weights.lattice, {"kind": table.get("contiguity", "rook")}, ["contiguity"]
        if kind == "complete":
            return weights.complete, {"ids": self._units()}, []
        if kind == "groups":
            labels = self._by_unit(table, [required("column")], where).iloc[:, 0]
            return weights.groups, {"labels": labels}, ["file", "unit", "column", *_READER]
        if kind == "piccolo_knn":
            rules = {
                name: self.options.get(name, default)
                for name, default in (("zeros", "replace"), ("missing", "raise"))
            }
            return weights.piccolo_knn, {"returns": self.data, **rules}, []
        if kind == "example":
            return self._example_weights, {}, []
        points = self._by_unit(table, required("coordinates", list[str]), where)
        return (
            getattr(weights, kind),
            {"points": points, "ids": None},
            ["file", "unit", "coordinates", *_READER],
        )

    def _subset(self, found: Any, table: Table) -> Any:
        """With subset = true, the weights without the units that the data lack."""
        if isinstance(found, dict):
            return {name: self._subset(part, table) for name, part in found.items()}
        if not (table.get("subset") and found.labelled):
            return found
        kept = positions(found.ids, self._units()) >= 0
        if kept.all() or not kept.any():
            return found
        warn(
            f"subset = true left {listing(itertools.compress(found.ids, ~kept))} out of the"
            " weights. Check that none is a misspelt unit of the data."
        )
        return found.subset(itertools.compress(found.ids, kept))

    def _example_weights(self, name: str | None = None) -> Any:
        found = self.example.weights
        if not isinstance(found, dict):
            return found
        found = {label: w.subset(self._units()) for label, w in found.items()}
        check_choice("name of the example's weights", name, [None, *found])
        return found if name is None else found[name]

    def build_weights(self, table: Any, where: str) -> Any:
        """One matrix from a table, or a dict of them from a table of tables."""
        checked(table, Table, "the weights", where)
        if table and all(isinstance(part, dict) for part in table.values()):
            return {
                name: self.build_weights(part, f"{where[:-1]}.{name}]")
                for name, part in table.items()
            }
        kind = kind_of({"kind": "file" if "file" in table else "example"} | table, _BUILDERS, where)
        checked(table.get("subset", False), bool, "subset", where)
        function, given, keys = self._builder(kind, table, where)
        built = function(
            **given,
            **options_for([function], table, where, given, ["kind", "orders", "subset", *keys]),
        )
        orders = checked(table.get("orders", []), list[int], "orders", where)
        if orders and isinstance(built, dict):
            raise InputError(
                f"In {where}, orders needs a single matrix, and this kind gives several."
            )
        if orders and (
            kind in ("inverse_distance", "distances") or table.get("standardize") is False
        ):
            raise InputError(
                f"In {where}, orders gives a unit's neighbours equal weights that sum to one, and"
                " would undo the other keys. Remove it."
            )
        built = sum(map(built.higher_order, orders)).standardize() if orders else built  # type: ignore[union-attr]
        return self._subset(built, table)

    @functools.cached_property
    def weights(self) -> Any:
        """The model's weights. Without [weights], they are the example's."""
        return self.build_weights(self.config.raw.get("weights", {}), "[weights]")

    @functools.cached_property
    def model(self) -> Any:
        """The model."""
        options = dict(self.options)
        for name in options.keys() & self.family.weight_keys:
            table = options[name]
            options[name] = (
                (self.weights if table else None)
                if isinstance(table, bool)
                else self.build_weights(table, f"[model.{name}]")
            )
        return self.family.model(
            **{"returns" if self.wide else "data": self.data}, weights=self.weights, **options
        )
