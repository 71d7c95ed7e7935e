"""The columns that a formula uses: which are numbers, and which are categories."""

import re
from collections.abc import Collection

import pandas as pd

from jaxspat.intake.formula import ALIAS, Formula
from jaxspat.intake.frames import column, holds_times, numeric
from jaxspat.intake.numbers import are_codes, is_missing, is_number
from jaxspat.intake.record import Record
from jaxspat.intake.suspects import refuse_codes
from jaxspat.phrases import listing

_TRIMMED_NUMBER = re.compile(r"[$€£(<>~]? ?[-+]?\d[\d.,' ]*\D*")  # $5, (5), 13.2 e, 7 kg
_FEW = 10  # values, as in "1 room", "2 rooms"


def _spells_numbers(values: pd.Series) -> bool:
    """Whether text is mostly numbers, perhaps with signs or units. "06" is a code and no number."""
    texts = [str(value).strip() for value in values.dropna().unique()[:500]]
    texts = [text for text in texts if not is_missing(text)]
    if are_codes(texts):
        return False
    plain = sum(is_number(text.strip("$€£%() ")) for text in texts)
    trimmed = [text for text in texts if _TRIMMED_NUMBER.fullmatch(text)]
    measured = len(trimmed) > _FEW or any(re.search(r"\d[.,]\d", text) for text in trimmed)
    return not texts or max(plain, len(trimmed) if measured else 0) > len(texts) / 2


def _is_category(values: pd.Series, record: Record) -> bool:
    """Whether a column that stands alone on the right holds categories."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.name in record.codes:
            record.warn(
                f"{values.name} has value labels, and is taken for categories. Say so with"
                f" C({values.name}), or compute with Stata's numbers by I({values.name})."
            )
        return True
    if values.dtype.kind != "O" or holds_times(values):
        return False
    return not _spells_numbers(values)


def as_numbers(values: pd.Series, record: Record) -> pd.Series:
    """The column as floats. Value labels give the numbers that they stand for."""
    if values.dtype == float:
        return values
    if isinstance(values.dtype, pd.CategoricalDtype) and values.name in record.codes:
        values = values.cat.rename_categories(record.codes[str(values.name)])
    return numeric(values, record.source, f"If it holds categories, write C({values.name}).")


def as_category(values: pd.Series) -> pd.Series:
    """The column in a type that formulaic takes for categories, if it holds text.

    Integers are widened, since another term may compute with them, and Stata's overflow.
    """
    if values.dtype.kind in "iu" and values.dtype.itemsize < 8:
        return values.astype("Int64" if values.hasnans else "int64")
    return values.astype(object) if pd.api.types.is_string_dtype(values.dtype) else values


def _declared(formula: Formula) -> Collection[str]:
    return set(re.findall(r"\bC\(\s*(_\d+_)\s*\)", formula.right))


def variables(formula: Formula, table: pd.DataFrame, record: Record) -> pd.DataFrame:
    """The columns in use, by alias.

    A column inside C(...) holds categories, and one in any other function or on the left holds
    numbers. Only for one that stands alone does its content decide.
    """
    declared = _declared(formula)
    factors = [factor for term in formula.terms for factor in term if factor not in formula.columns]
    computed = set(ALIAS.findall(" ".join([formula.left, *factors])))
    found = {}
    inferred: dict[str, list[object]] = {"Taken for categories": [], "Taken for numbers": []}
    for alias, name in formula.columns.items():
        values = column(table, name)
        is_text = pd.api.types.is_string_dtype(values.dtype)
        if alias in declared:
            values = as_category(values)
        elif alias not in computed and _is_category(values, record):
            values = as_category(values)
            if is_text:
                inferred["Taken for categories"].append(name)
        else:
            values = as_numbers(values, record)
            refuse_codes(values.to_numpy(), f"Column {name!r} of {record.source}")
            if is_text:
                inferred["Taken for numbers"].append(name)
        found[alias] = values.to_numpy() if values.dtype == float else values.reset_index(drop=True)
    record.facts |= {fact: listing(names) for fact, names in inferred.items() if names}
    return pd.DataFrame(found, copy=False)
