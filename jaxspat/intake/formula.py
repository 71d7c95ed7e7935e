"""Model formulas. They may hold columns, arithmetic and the listed functions, and nothing else."""

import ast
import functools
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import unknown
from jaxspat.errors import InputError
from jaxspat.intake.numbers import is_number
from jaxspat.intake.tables import column, describe, numeric
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing

_MATH = {
    name: getattr(np, name)
    for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos", "arcsinh")
}
FUNCTIONS = (*_MATH, "I", "C", "center", "scale")
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Add, ast.Sub, ast.Mult, ast.Div),
    *(ast.Pow, ast.USub, ast.UAdd, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)


class Formula(NamedTuple):
    """A checked formula, in which each column goes by a plain alias."""

    parsed: Any
    columns: dict[str, Any]  # alias -> column, for the columns in use
    categorical: frozenset[str]  # the aliases inside C(...)


def _alias(text: str, names: list[Any]) -> tuple[str, dict[str, Any]]:
    """Replace each column name, with or without backticks, so that no name is ever evaluated."""
    known = {unicodedata.normalize("NFC", str(name)): name for name in names}
    # Operators keep their meaning, so a name that holds one needs its backticks.
    bare = [n for n in known if re.fullmatch(r"[^\W\d][\w .]*", n) and n in text]
    words = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    aliases: dict[Any, str] = {}

    def replace(match: re.Match[str]) -> str:
        name = match[1] if match[1] is not None else match[2]
        if name not in known:
            raise unknown("column", name, known)
        return aliases.setdefault(known[name], f"_{len(aliases)}_")

    text = re.sub(rf"`([^`]*)`|(?<![\w.])({words})(?![\w.]|\s*\()", replace, text)
    return text, {alias: name for name, alias in aliases.items()}


def _is_truth(node: ast.AST) -> bool:
    """Whether an expression gives booleans, on which + and - are logic and not arithmetic."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ("I", "abs", "np.abs") and any(map(_is_truth, node.args))
    if isinstance(node, ast.BinOp):
        return _is_truth(node.left) and _is_truth(node.right)
    return isinstance(node, ast.Compare)


def _check_comparisons(tree: ast.AST, refuse: Callable[[str], InputError]) -> None:
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and re.search(r"\b(log|sqrt)", ast.unparse(node)):
            raise refuse("a log or a root in a comparison, which would hide where it is undefined")
        negated = isinstance(node, ast.UnaryOp) and _is_truth(node.operand)
        added = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if negated or (added and _is_truth(node)):
            raise refuse("+ or - on bare comparisons: write each as 1 * (x > 0)")


def _read(plain: str) -> tuple[Any, list[ast.Expression]] | None:
    """The parsed formula and its factors, or None if arithmetic on the right would be lost.

    The formula language reads x**2 and x - z as x, and x / z as x + x:z. The left is always
    arithmetic, as in R.
    """
    from formulaic import Formula as Parser
    from formulaic.parser.algos import tokenize

    def tree(text: str) -> ast.Expression:
        return ast.parse(text, mode="eval")

    left, right = (side.strip() for side in plain.replace("^", "**").split("~"))
    left = left if isinstance(tree(left).body, ast.Name | ast.Call) else f"I({left})"
    tokens = list(tokenize(right))
    if any(t.kind is t.Kind.OPERATOR and re.search(r"\*\*|/", t.token) for t in tokens):
        return None
    parsed = Parser(f"{left} ~ {right}")
    trees = [tree(factor.expr) for term in parsed.rhs for factor in term.factors]
    written = {ast.dump(tree(t.token)) for t in tokens if t.kind in (t.Kind.NAME, t.Kind.PYTHON)}
    if not written <= set(map(ast.dump, trees)):
        return None
    return parsed, [*trees, *(tree(f.expr) for term in parsed.lhs for f in term.factors)]


def _names(node: ast.AST, refuse: Callable[[str], InputError]) -> Iterator[str]:
    """The variables of an expression. Any syntax that is not on the list is refused."""
    if isinstance(node, ast.Name):
        yield node.id
    elif isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        if function not in FUNCTIONS and function not in [f"np.{name}" for name in _MATH]:
            raise refuse(f"the function {function}")
        if node.keywords or len(node.args) != 1:
            raise refuse(f"{function} with anything but one argument")
        yield from _names(node.args[0], refuse)
    elif isinstance(node, _SYNTAX):
        found = [name for child in ast.iter_child_nodes(node) for name in _names(child, refuse)]
        power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if (
            power
            and not found
            and not re.fullmatch(r"[\d.]{1,4} \*\* -?[\d.]{1,3}", ast.unparse(node))
        ):
            raise refuse("a large power of constants")
        yield from found
    elif not (isinstance(node, ast.Constant) and isinstance(node.value, int | float)):
        raise refuse(ast.unparse(node) or type(node).__name__)


@functools.lru_cache(maxsize=64)
def _parse(text: str, names: tuple[Any, ...]) -> Formula:
    plain, aliases = _alias(unicodedata.normalize("NFC", text), list(names))

    def refuse(what: str) -> InputError:
        return InputError(
            f"The formula {text!r} may not use {_restore(what, aliases)}. It can hold columns, "
            f"arithmetic and {', '.join(FUNCTIONS)}. Put anything else in a column of its own."
        )

    if plain.count("~") != 1 or "|" in plain:
        raise InputError(f"The formula {text!r} must have the form 'y ~ x1 + x2', or 'y ~ 0'.")
    try:
        found = _read(plain)
    except Exception as error:  # formulaic raises its own errors and Python's
        reason = _restore(str(error).partition("\n")[0], aliases)
        raise InputError(
            f"The formula {text!r} cannot be read: {reason} Write it as 'y ~ x1 + log(x2)', with"
            " backticks around a column name that holds symbols. The columns are"
            f" {listing(names, 20)}."
        ) from error
    if found is None:
        raise InputError(
            f"A power, ratio or difference on the right of {text!r} would not be computed. Put it"
            " inside I(...), as in I(x**2) or I(x - z). Write an interaction as x:z."
        )
    parsed, trees = found
    for tree in trees:
        _check_comparisons(tree, refuse)
        for name in _names(tree, refuse):
            if name not in aliases:
                raise unknown("column in the formula", _restore(name, aliases), names)
    return Formula(parsed, aliases, frozenset(re.findall(r"\bC\(\s*(_\d+_)\s*\)", plain)))


def parse(text: str, table: pd.DataFrame) -> Formula:
    """Check a formula against the table's columns. Nothing is evaluated."""
    if not isinstance(text, str):
        raise InputError(f"The formula must be text such as 'y ~ x', not a {type(text).__name__}.")
    return _parse(text, (*table.columns, *(n for n in table.index.names if n is not None)))


def _restore(text: str, aliases: dict[str, Any]) -> str:
    return re.sub(r"\b_\d+_\b", lambda match: str(aliases.get(match[0], match[0])), text)


def variables(formula: Formula, table: pd.DataFrame) -> pd.DataFrame:
    """The columns in use, by alias. Text that is mostly numbers is a mistake, not a category."""
    found = {}
    for alias, name in formula.columns.items():
        values = column(table, name)
        if pd.api.types.is_string_dtype(values.dtype):  # formulaic knows few of the text dtypes
            values = values.astype(object)
        if alias not in formula.categorical and not isinstance(values.dtype, pd.CategoricalDtype):
            sample = values.iloc[:200].dropna() if values.dtype.kind == "O" else []
            if (
                values.dtype.kind in "biuf"
                or sum(is_number(str(v).strip("$€£%() ")) for v in sample) > len(sample) / 2
            ):
                values = values if values.dtype == float else numeric(values, describe(table))
            elif values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
                raise InputError(f"Column {name!r} holds times. Use C({name}), or a numeric trend.")
        found[alias] = values.array
    return pd.DataFrame(found, copy=False)


class Origin(NamedTuple):
    """Where a regressor comes from."""

    term: str  # of the formula, as "x", "C(region)", "x:z" or "Intercept"
    columns: tuple[Any, ...]  # of the data


class Coding(NamedTuple):
    """The right of a formula, with the categories, means and scales of the rows first given."""

    formula: Formula
    spec: Any
    skip: int  # 1 if effects take the place of the intercept

    def names(self) -> list[str]:
        """The name of each regressor."""
        return [_restore(n, self.formula.columns) for n in self.spec.column_names[self.skip :]]

    def origins(self) -> list[Origin]:
        """The origin of each regressor."""
        aliases, found = self.formula.columns, []
        for term, places in self.spec.term_indices.items():
            used = dict.fromkeys(re.findall(r"\b_\d+_\b", str(term)))
            name = _restore(str(term), aliases) if used else "Intercept"
            found += [Origin(name, tuple(aliases[alias] for alias in used))] * len(places)
        return found[self.skip :]

    def regressors(self, table: pd.DataFrame) -> Array:
        """X [rows, p] for other rows. A row that lacks a value is NaN."""
        from formulaic.errors import DataMismatchWarning

        wanted = {name for origin in self.origins() for name in origin.columns}
        aliases = {a: name for a, name in self.formula.columns.items() if name in wanted}
        values = variables(self.formula._replace(columns=aliases), table)
        values = values.reindex(range(len(table)))
        whole = values.notna().all(axis=1).to_numpy()
        x = np.full((len(table), len(self.spec.column_names)), np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            x[whole] = _matrices(self.spec, values[whole].reset_index(drop=True), aliases)
        return x[:, self.skip :]


def _matrices(source: Any, values: pd.DataFrame, aliases: dict[str, Any], **options: str) -> Any:
    try:
        with np.errstate(all="ignore"):
            context = _MATH | {"np": SimpleNamespace(**_MATH)}
            return source.get_model_matrix(values, context=context, **options)
    except Exception as error:  # formulaic wraps whatever an expression raises
        if unseen := re.search(r"outside of the nominated levels[^:]*: (\{.*?\})", str(error)):
            raise InputError(
                f"The new rows hold the categories {unseen[1]}, which the fit has not seen. Leave"
                " those rows out."
            ) from None
        raise InputError(
            f"The formula cannot be evaluated: {_restore(str(error), aliases)}. Check that "
            "the columns in its functions hold numbers."
        ) from error


def evaluate(
    formula: Formula, values: pd.DataFrame, intercept: bool
) -> tuple[Array, Array, str, Coding]:
    """y [rows], X [rows, p], and their names. Without `intercept`, X keeps its contrasts."""
    factors = values.select_dtypes("category").items()
    values = values.copy(deep=False)
    for alias, factor in factors:
        values[alias] = factor.cat.remove_unused_categories()
    text = [v for alias, v in values.items() if alias in formula.categorical or v.dtype.kind == "O"]
    check_memory(
        3.0 * len(values) * (values.shape[1] + sum(v.nunique() for v in text)),
        "The design matrix",
        "Use effects= in place of a dummy for each unit or period.",
    )
    lhs, rhs = _matrices(
        formula.parsed, values, formula.columns, na_action="ignore", output="numpy"
    )
    left = [_restore(n, formula.columns) for n in lhs.model_spec.column_names]
    right = list(rhs.model_spec.column_names)
    if len(left) != 1:
        raise InputError(
            f"The left of the formula must be one numeric column, not {listing(left)}."
        )
    skip = int(not intercept and right[:1] == ["Intercept"])
    x = np.asarray(rhs, float).reshape(len(values), len(right))
    coding = Coding(formula, rhs.model_spec, skip)
    return np.asarray(lhs, float)[:, 0], x[:, skip:], left[0], coding


def check_rank(root: Array, sizes: Array, names: list[str], effects: str | None = None) -> None:
    """Refuse columns that vanish or depend on earlier ones, given their QR factor and raw norms."""
    norms = np.linalg.norm(root, axis=0)
    for j, name in enumerate(names):
        if norms[j] <= 1e-11 * sizes[j]:
            cause = f"is absorbed by effects={effects!r}" if effects and sizes[j] else "is all zero"
            raise InputError(f"{name} {cause}, so the model cannot be estimated. Change the model.")
        if abs(root[j, j]) < 1e-9 * norms[j] + 1e-13 * sizes[j]:
            shares = np.abs(np.linalg.solve(root[:j, :j], root[:j, j])) * norms[:j] / norms[j]
            partners = [names[i] for i in np.flatnonzero(shares > 1e-6)]
            cause = (
                "constant" if partners == ["Intercept"] else f"collinear with {listing(partners)}"
            )
            raise InputError(f"{name} is {cause}, so the model cannot be estimated. Drop one term.")
