"""Tables as CSV that a spreadsheet opens safely."""

import re

import pandas as pd


def _as_text(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str) or re.fullmatch(r"-[\d.]+(e[+-]\d+)?\**", cell):
        return cell
    return f"'{cell}" if re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def as_csv(table: pd.DataFrame) -> str:
    """The table with its index."""
    flat = table.reset_index(allow_duplicates=True).rename(columns=_as_text)
    for position, dtype in enumerate(flat.dtypes):
        if dtype.kind == "O" and not isinstance(dtype, pd.PeriodDtype):
            codes, labels = pd.factorize(flat.iloc[:, position], use_na_sentinel=False)
            flat.isetitem(position, labels.map(_as_text)[codes])
    return flat.to_csv(index=False, lineterminator="\n")
