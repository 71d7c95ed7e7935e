"""From a config's [weights] to weights."""

import itertools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from jaxspat import weights
from jaxspat.checks import check_choice
from jaxspat.cli.config import Table, checked, kind_of, options_for, required
from jaxspat.cli.data import READER, Source
from jaxspat.errors import InputError, warn
from jaxspat.intake.formats import SHAPES, read_shapes
from jaxspat.intake.frames import column
from jaxspat.intake.labels import key, positions
from jaxspat.intake.tables import read_table
from jaxspat.phrases import listing, show
from jaxspat.weights.contiguity import labelled_shapes
from jaxspat.weights.coordinates import named_axes
from jaxspat.weights.core import Weights, built
from jaxspat.weights.files import load, with_ids
from jaxspat.weights.periods import ByPeriod

Built = Weights | ByPeriod | dict[str, Any]
Places: TypeAlias = pd.DataFrame | pd.Series  # coordinates or geometries, indexed by unit

_FROM_POINTS = (
    "knn",
    "distance_band",
    "distance_bands",
    "inverse_distance",
    "distances",
    "oriented",
)
_PLACE_KEYS = ("file", "unit", *READER)


class _Call(NamedTuple):
    """A builder, the arguments that it gets indirectly, and the config's keys for those."""

    function: Callable[..., Any]
    given: Table
    keys: tuple[str, ...] = ()


def _flag(table: Table, name: str, where: str) -> bool:
    return checked(table.get(name, False), bool, name, where)


def _at_orders(found: Built, kind: str, table: Table, where: str) -> Built:
    orders = checked(table.get("orders", []), list[int], "orders", where)
    if not orders:
        return found
    if not isinstance(found, Weights):
        raise InputError(f"In {where}, orders needs a single matrix, and this kind gives several.")
    weighted = kind in ("inverse_distance", "distances") or table.get("values") == "distances"
    if weighted or table.get("standardize") is False:
        raise InputError(
            f"In {where}, orders gives a unit's neighbours equal weights that sum to one, and"
            " would undo the other keys. Remove it."
        )
    first, *others = map(found.higher_order, orders)
    return sum(others, first).standardize()


class Weighting:
    """Builds weights for a config's data, and remembers the places that it has seen."""

    def __init__(self, source: Source, model_options: Table) -> None:
        self.source = source
        self.model_options = model_options
        self.places: list[Places] = []
        self._calls: dict[str, Callable[[Table, str], _Call]] = {
            "file": self._file,
            "example": lambda table, where: _Call(self._example, {}),
            "polygons": self._polygons,
            "lattice": self._lattice,
            "complete": lambda table, where: _Call(weights.complete, {"ids": source.units}),
            "groups": self._groups,
            "piccolo_knn": self._piccolo,
            "correlation": self._correlation,
            "correlation_knn": self._correlation,
            "by_period": self._by_period,
            **dict.fromkeys(_FROM_POINTS, self._points),
        }

    def build(self, table: Table, where: str) -> Built:
        """One matrix from a table, or a dict of them from a table of tables."""
        checked(table, Table, "the weights", where)
        if table and all(isinstance(part, dict) for part in table.values()):
            return {n: self.build(part, f"{where[:-1]}.{n}]") for n, part in table.items()}
        table = {"kind": "file" if "file" in table else "example"} | table
        kind = kind_of(table, self._calls, where)
        for name in table.keys() & {"file", "unit"}:
            required(table, name, where)
        function, given, keys = self._calls[kind](table, where)
        also = ["kind", "orders", "subset", *keys]
        found = function(**given, **options_for([function], table, where, given, also))
        if kind == "by_period":
            return found
        return self._subset(_at_orders(found, kind, table, where), table, where)

    def _subset(self, found: Any, table: Table, where: str) -> Any:
        """With subset = true, the weights without the units that the data lack."""
        if isinstance(found, dict):
            return {name: self._subset(part, table, where) for name, part in found.items()}
        if not (_flag(table, "subset", where) and found.labelled):
            return found
        kept = positions(found.ids, self.source.units) >= 0
        if kept.all() or not kept.any():
            return found
        note = warn(
            f"subset = true left {listing(itertools.compress(found.ids, ~kept))} out of the"
            " weights. Check that none is a misspelt unit of the data."
        )
        part = found.subset(itertools.compress(found.ids, kept))
        return built(part, None, standardize=False, notes=[note])

    def _file(self, table: Table, where: str) -> _Call:
        units = self.source.units

        def add_islands(found: Weights) -> Weights:
            found = self._subset(found, table, where)
            return with_ids(found, units, numbered=False) if found.labelled else found

        def number(found: Weights) -> Weights:
            return with_ids(found, units)

        finish = add_islands if _flag(table, "islands", where) else None
        if _flag(table, "by_position", where):
            finish = number
        path = self.source.config.file(required(table, "file", where))
        return _Call(load, {"path": path, "finish": finish}, ("file", "islands", "by_position"))

    def _example(self, name: str | None = None) -> Built:
        found = self.source.example.weights
        if not isinstance(found, dict):
            return found
        found = {label: w.subset(self.source.units) for label, w in found.items()}
        check_choice("name of the example's weights", name, [None, *found])
        return found if name is None else found[name]

    def _unit_column(self, table: Table, frame: pd.DataFrame) -> str | None:
        """The column of labels: the one that the table names, or else the model's."""
        shared = self.source.unit in (*frame.columns, *frame.index.names)
        return table.get("unit", self.source.unit if shared else None)

    def _shapes(self, table: Table, where: str) -> pd.Series:
        if "file" in table or not self.source.has_shapes:
            file = self.source.config.file(required(table, "file", where))
            frame = read_shapes(file, checked(table.get("table"), str | int | None, "table", where))
        else:
            frame = self.source.table
        self.places.append(labelled_shapes(frame, self._unit_column(table, frame)))
        return self.places[-1]

    def _polygons(self, table: Table, where: str) -> _Call:
        kind = table.get("contiguity", "queen")
        given = {"shapes": self._shapes(table, where), "ids": None, "kind": kind}
        return _Call(weights.polygons, given, ("file", "unit", "table", "contiguity"))

    def _lattice(self, table: Table, where: str) -> _Call:
        return _Call(weights.lattice, {"kind": table.get("contiguity", "rook")}, ("contiguity",))

    def _by_unit(self, table: Table, names: list[str], where: str) -> pd.DataFrame:
        """Columns with one value for each unit, from the data or from a file of their own."""
        source = self.source
        reader = options_for([read_table], table, where, ["path"], table.keys() - set(READER))
        rows = source.table
        if "file" in table:
            rows = read_table(source.config.file(table["file"]), **reader)
        unit = table.get("unit", source.unit)
        if unit is None and (source.wide or "file" in table):
            raise InputError(
                f"{where} needs a file with a row for each unit, and its column of labels as unit."
            )
        frame = pd.DataFrame({name: column(rows, name) for name in names})
        if unit is None:
            return frame
        frame = frame.set_axis(column(rows, unit))
        frame = frame[~frame.reset_index(allow_duplicates=True).duplicated().to_numpy()]
        if frame.index.has_duplicates:
            raise InputError(
                f"In {where}, {', '.join(names)} must not vary within a unit, but does for"
                f" {show(frame.index[frame.index.duplicated()][0])}."
            )
        return frame[[key(label) not in source.spec.drop for label in frame.index]]

    def _groups(self, table: Table, where: str) -> _Call:
        labels = self._by_unit(table, [required(table, "column", where)], where).iloc[:, 0]
        return _Call(weights.groups, {"labels": labels}, ("column", *_PLACE_KEYS))

    def _points(self, table: Table, where: str) -> _Call:
        shaped = (
            table["file"].lower().endswith(SHAPES) if "file" in table else self.source.has_shapes
        )
        if shaped and "coordinates" not in table:
            points: Places = self._shapes(table, where)
        else:
            points = self._by_unit(table, required(table, "coordinates", where, list[str]), where)
            if points.shape[1] == 2:
                self.places.append(points.iloc[:, named_axes(points.columns) or [0, 1]])
        builder = getattr(weights, table["kind"])
        return _Call(builder, {"points": points, "ids": None}, ("coordinates", *_PLACE_KEYS))

    def _returns(self, where: str) -> pd.DataFrame:
        if not self.source.wide:
            raise InputError(f"The kind in {where} is for the models of returns. Use another.")
        return self.source.table

    def _piccolo(self, table: Table, where: str) -> _Call:
        given = {
            "returns": self._returns(where),
            "zeros": self.model_options.get("zeros", "replace"),
            "missing": self.model_options.get("missing", "raise"),
        }
        return _Call(weights.piccolo_knn, given)

    def _correlation(self, table: Table, where: str) -> _Call:
        return _Call(weights.correlation_knn, {"returns": self._returns(where)})

    def _by_period(self, table: Table, where: str) -> _Call:
        """A file for each period by a pattern, or a table for each. Other keys apply to all."""
        shared = {name: value for name, value in table.items() if name not in ("kind", "periods")}
        tables: dict[Hashable, Table]
        if "{period}" in table.get("file", ""):
            periods = self.source.axes[0]
            tables = {p: {"file": table["file"].replace("{period}", show(p))} for p in periods}
        else:
            listed = required(table, "periods", where, dict[str, str | Table])
            tables = {p: {"file": t} if isinstance(t, str) else t for p, t in listed.items()}
        matrices = {
            period: self.build(shared | own, f"{where[:-1]}.periods.{show(period)}]")
            for period, own in tables.items()
        }
        return _Call(weights.by_period, {"weights": matrices}, tuple(table))
