"""What reading a table found out. It travels with the table, in `attrs`, to the fit."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

from jaxspat.errors import warn


@dataclass
class Record:
    """The name of a source, the warnings about it, and what was inferred from it."""

    source: str = "the data"
    notes: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)  # Stata's, by column and label
    origins: dict[str, str] = field(default_factory=dict)  # the first price's period, by return's
    attrs: dict[Hashable, object] = field(default_factory=dict)  # all else that the table carried

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Record":
        """A copy of the record that the table carries."""
        attrs = dict(table.attrs)
        return cls(describe(table), **copy.deepcopy(attrs.pop("jaxspat", {})), attrs=attrs)

    def warn(self, message: str) -> None:
        """Warn, unless an earlier step has, and keep the message for the fit's notes."""
        if message not in self.notes:
            self.notes.append(warn(message))

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, which now carries this record."""
        parts = {
            "notes": self.notes,
            "facts": self.facts,
            "codes": self.codes,
            "origins": self.origins,
        }
        table.attrs = dict(self.attrs)
        if self.source != Record.source:
            table.attrs["source"] = self.source
        if any(parts.values()):
            table.attrs["jaxspat"] = parts
        return table


def describe(table: pd.DataFrame) -> str:
    """The table's name in messages: its file, if `read_table` read it."""
    return str(table.attrs.get("source", Record.source))
