"""Evaluating a checked formula, on the fitted rows and on new ones."""

import contextlib
import math
import re
import warnings
from collections.abc import Hashable, Iterator
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.formula import ALIAS, MATH, Formula, Term
from jaxspat.intake.frames import column
from jaxspat.intake.record import Record
from jaxspat.intake.variables import as_category, as_numbers
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.memory import check_memory

if TYPE_CHECKING:
    from formulaic import ModelSpec

_CONTEXT = MATH | {"np": SimpleNamespace(**MATH)}
_NEEDS_CODING = re.compile(r"\b(C|center|scale)\(|[<>=]")


class Origin(NamedTuple):
    """Where a regressor comes from."""

    term: str  # of the formula, as "x", "C(region)", "x:z" or "Intercept"
    columns: tuple[Hashable, ...]  # of the data


class Coding(NamedTuple):
    """The right of a formula, with the categories, means and scales of the rows first given."""

    formula: Formula
    names: list[str]
    origins: list[Origin]
    numeric: frozenset[str]  # the aliases that hold numbers
    spec: "ModelSpec | None"  # None for a sum of plain arithmetic
    skip: int  # 1 if effects take the place of the intercept

    def regressors(self, table: pd.DataFrame) -> Floats:
        """X [rows, p] for other rows. A row that lacks a value is NaN."""
        record = Record.of(table)
        values = pd.DataFrame(index=range(len(table)))
        for alias in dict.fromkeys(ALIAS.findall(self.formula.right)):
            found = column(table, self.formula.columns[alias]).reset_index(drop=True)
            values[alias] = (
                as_numbers(found, record) if alias in self.numeric else as_category(found)
            )
        whole = values.notna().all(axis=1).to_numpy()
        values = _without_unused(values[whole].reset_index(drop=True))
        x = np.full((len(table), len(self.names)), np.nan)
        if self.spec is None:
            x[whole] = _arithmetic(self.formula, self.formula.terms[self.skip :], values)
        else:
            x[whole] = _recoded(self.formula, self.spec, values)[:, self.skip :]
        return x


@contextlib.contextmanager
def _evaluating(formula: Formula) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:  # formulaic wraps whatever an expression raises
        if unseen := re.search(r"outside of the nominated levels[^:]*: (\{.*?\})", str(error)):
            raise InputError(
                f"The new rows hold the categories {unseen[1]}, which the fit has not seen. Leave"
                " those rows out."
            ) from None
        raise InputError(
            f"The formula cannot be evaluated: {formula.restore(str(error))}. Check that the"
            " columns in its functions hold numbers."
        ) from error


def _arithmetic(formula: Formula, terms: tuple[Term, ...], values: pd.DataFrame) -> Floats:
    """A column for each term. `parse` has let nothing but arithmetic on columns through."""
    scope = _CONTEXT | {"I": np.asarray, "__builtins__": {}}
    scope |= {alias: series.to_numpy() for alias, series in values.items()}
    x = np.ones((len(terms), len(values)))
    with _evaluating(formula):
        for row, term in zip(x, terms):
            for factor in term:
                row *= eval(factor, scope)
    return x.T


def _is_arithmetic(terms: tuple[Term, ...], numeric: frozenset[str]) -> bool:
    text = " ".join(factor for term in terms for factor in term)
    return not _NEEDS_CODING.search(text) and numeric.issuperset(ALIAS.findall(text))


def _without_unused(values: pd.DataFrame) -> pd.DataFrame:
    factors = {a: v for a, v in values.items() if isinstance(v.dtype, pd.CategoricalDtype)}
    return values.assign(**{a: v.cat.remove_unused_categories() for a, v in factors.items()})


def _coded(formula: Formula, side: str, values: pd.DataFrame) -> tuple[Floats, "ModelSpec"]:
    """Formulaic's matrix, for categories and for transforms that depend on the sample."""
    from formulaic import model_matrix

    with _evaluating(formula):
        matrix = model_matrix(
            side, _without_unused(values), context=_CONTEXT, na_action="ignore", output="numpy"
        )
    spec = matrix.model_spec
    return np.asarray(matrix, float).reshape(len(values), len(spec.column_names)), spec


def _recoded(formula: Formula, spec: "ModelSpec", values: pd.DataFrame) -> Floats:
    from formulaic.errors import DataMismatchWarning

    with _evaluating(formula), warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        return np.asarray(spec.get_model_matrix(values, context=_CONTEXT), float)


def _check_size(formula: Formula, values: pd.DataFrame, numeric: frozenset[str]) -> None:
    def levels(factor: str) -> int:
        aliases = [a for a in ALIAS.findall(factor) if a not in numeric or "C(" in factor]
        return max((values[alias].nunique() for alias in aliases), default=1)

    width = sum(math.prod(map(levels, term)) for term in formula.terms)
    check_memory(
        3.0 * len(values) * width,
        f"A design matrix of {width:,} columns",
        "Use effects= in place of a dummy for each unit or period.",
    )


def _origin(formula: Formula, term: str) -> Origin:
    columns = tuple(formula.columns[alias] for alias in dict.fromkeys(ALIAS.findall(term)))
    return Origin("Intercept" if term in ("", "1") else formula.restore(term), columns)


def _outcome(formula: Formula, values: pd.DataFrame, numeric: frozenset[str]) -> Floats:
    terms = ((formula.left,),)
    if _is_arithmetic(terms, numeric):
        return _arithmetic(formula, terms, values)[:, 0]
    y = _coded(formula, f"0 + {formula.left}", values)[0]
    if y.shape[1] != 1:
        raise InputError(
            f"The left of the formula must be one numeric column, and"
            f" {formula.restore(formula.left)} is not."
        )
    return y[:, 0]


def evaluate(
    formula: Formula, values: pd.DataFrame, intercept: bool
) -> tuple[Floats, Floats, Coding]:
    """y [rows], X [rows, p], and how X was made. Without `intercept`, X keeps its contrasts."""
    numeric = frozenset(alias for alias, series in values.items() if series.dtype == float)
    skip = int(not intercept and formula.terms[:1] == ((),))
    _check_size(formula, values, numeric)
    if _is_arithmetic(formula.terms, numeric):
        spec = None
        x = _arithmetic(formula, formula.terms[skip:], values)
        origins = [_origin(formula, ":".join(term)) for term in formula.terms]
        names = [origin.term for origin in origins]
    else:
        x, spec = _coded(formula, formula.right, values)
        x = x[:, skip:]
        origins = [_origin(formula, str(t)) for t, part in spec.term_indices.items() for _ in part]
        names = [formula.restore(name) for name in spec.column_names]
    coding = Coding(formula, names[skip:], origins[skip:], numeric, spec, skip)
    return _outcome(formula, values, numeric), x, coding
