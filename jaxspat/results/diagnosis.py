"""The checks of a fit's assumptions, as a table."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from jaxspat.phrases import listing
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary


class Check(NamedTuple):
    """A test of one assumption. A small p-value speaks against it, and `remedy` mends it."""

    name: str
    statistic: float
    pvalue: float
    remedy: str


def diagnosis(checks: Iterable[Check]) -> pd.DataFrame:
    """A row for each check."""
    table = pd.DataFrame(list(checks), columns=list(Check._fields))
    return table.set_index("name").rename_axis("check")


def diagnosis_outcome(table: pd.DataFrame, warned: bool) -> Outcome:
    """The checks' part of a run's output. The level of 5% is shared between them."""
    failed = table[table["pvalue"] < 0.05 / max(table["pvalue"].count(), 1)]
    finding = "No check speaks against the fit's assumptions."
    if len(failed):
        clearest = failed.sort_values("pvalue", kind="stable").index.str.replace("_", " ")
        finding = f"The checks find {listing(clearest, 5)}."
        if not warned:
            finding = f"The fit draws no warning, though the checks find {listing(clearest, 5)}."
    remedies = [f"For {name.replace('_', ' ')}: {text}" for name, text in failed["remedy"].items()]
    facts = {"Checks": len(table), "Failed, at 5% over all": len(failed)}
    tables = {"By assumption": table[["statistic", "pvalue"]]}
    return Outcome(
        finding=finding,
        summaries=[Summary("Checks of the assumptions", facts, tables, remedies)],
        values={"checks": table},
        tables={"checks": table},
    )
