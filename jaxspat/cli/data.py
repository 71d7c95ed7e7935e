"""From a config's [data] to the table that a model takes."""

import functools
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxspat import datasets
from jaxspat.checks import check_choice, check_unused, unknown
from jaxspat.cli.config import Config, Data, Reshape, section
from jaxspat.errors import InputError
from jaxspat.intake.frames import column
from jaxspat.intake.labels import positions
from jaxspat.intake.layout import locate_rows, to_long, to_wide
from jaxspat.intake.periods import between
from jaxspat.intake.prices import closing_prices, log_returns
from jaxspat.intake.tables import read_table
from jaxspat.intake.wide import wide_frame

READER = ("sheet", "table", "separator", "decimal", "dayfirst", "encoding", "na_values")


def _selected(table: pd.DataFrame, where: dict[str, object]) -> pd.DataFrame:
    """The rows in which each of these columns has the given value, or one of them."""
    for name, given in where.items():
        wanted = given if isinstance(given, list) else [given]
        rows, values = pd.factorize(column(table, name))
        places = positions(wanted, values)
        if (places < 0).any():
            raise unknown(f"value of {name} in [data.where]", wanted[places.argmin()], values)
        table = table[np.isin(rows, places)]
    return table


def _without(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The table without these columns. Under several header rows, a name may stand in any."""
    levels = [table.columns.get_level_values(i) for i in range(table.columns.nlevels)]
    dropped = np.zeros(table.shape[1], bool)
    for name in names:
        found = np.any([level.astype(str) == name for level in levels], axis=0)
        if not found.any():
            raise unknown("column to drop", name, levels[-1].unique())
        dropped |= found
    return table.loc[:, ~dropped] if names else table


class Source:
    """A config's data. `unit` and `time` name the columns of a long table."""

    def __init__(self, config: Config, *, wide: bool, unit: str | None, time: str | None) -> None:
        self.config = config
        self.wide = wide
        self.unit = unit
        self.time = time
        self.spec = section(Data, config.raw["data"], "[data]")
        if (self.spec.file is None) == (self.spec.example is None):
            raise InputError("[data] needs either file or example. Give one of them.")
        for name in ("prices", "time", "drop_thin"):
            given = bool(getattr(self.spec, name)) and not wide
            check_unused(f"In [data], {name}", given, "to the models of returns")

    @functools.cached_property
    def example(self) -> datasets.Example:
        """The example data set that the config names."""
        if self.spec.example is None:
            raise InputError(
                "Data from a file need their own weights. Add [weights] with a file or a kind."
            )
        check_choice("example", self.spec.example, datasets.__all__[1:])
        return getattr(datasets, self.spec.example)()

    def _read(self) -> pd.DataFrame:
        if self.spec.file is None:
            return self.example.data
        options = {name: getattr(self.spec, name) for name in READER}
        return read_table(self.config.file(self.spec.file), **options)

    def _reshaped(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.spec.reshape is None:
            return table
        shape = section(Reshape, self.spec.reshape, "[data.reshape]")
        reshape = to_long if shape.to == "long" else to_wide
        return reshape(table, unit=shape.unit, time=shape.time, value=shape.value)

    def _returns(self, table: pd.DataFrame) -> pd.DataFrame:
        spec = self.spec
        if spec.time is not None:
            column(table, spec.time)
            table = table.set_index(spec.time) if spec.time in table.columns else table
        table = wide_frame(closing_prices(table) if spec.prices else table, "[data]")
        table = table[between(table.index, spec.start, spec.end)]
        if spec.drop_thin:
            table = table[table.isna().mean(axis=1) <= 0.5]
        return log_returns(table, max_gap=spec.max_gap) if spec.prices else table

    def _long(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.spec.start is None and self.spec.end is None:
            return table
        if self.time is None:
            raise InputError("start and end need periods. Name their column with time in [model].")
        grid = locate_rows(table, self.unit, self.time)
        kept = between(grid.periods, self.spec.start, self.spec.end)
        return table[kept[grid.cells // len(grid.units)]]

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The table, after `where`, `drop`, `reshape`, `start` and `end`, and `prices`."""
        table = _selected(self._read(), self.spec.where)
        table = self._reshaped(_without(table, self.spec.drop))
        return self._returns(table) if self.wide else self._long(table)

    @functools.cached_property
    def axes(self) -> tuple[pd.Index, pd.Index]:
        """The periods in time order, and the units."""
        if self.wide:
            return self.table.index, self.table.columns
        grid = locate_rows(self.table, self.unit, self.time)
        return grid.periods, grid.units

    @property
    def units(self) -> list[Hashable]:
        """The units, in the data's order."""
        return self.axes[1].tolist()

    @property
    def has_shapes(self) -> bool:
        """Whether the table has a geometry in each row."""
        return hasattr(type(self.table), "geometry") and "geometry" in self.table.columns
