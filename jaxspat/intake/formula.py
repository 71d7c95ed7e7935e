"""Model formulas. They may hold columns, arithmetic and the listed functions, and nothing else."""

import ast
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import unknown
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats
from jaxspat.phrases import listing

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Token

MATH = {
    name: getattr(np, name)
    for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos", "arcsinh")
}
FUNCTIONS = (*MATH, "I", "C", "center", "scale")
ALIAS = re.compile(r"\b_\d+_\b")
_MOST_TERMS = 2000
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Add, ast.Sub, ast.Mult, ast.Div),
    *(ast.Pow, ast.USub, ast.UAdd, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)


Aliases = dict[str, Hashable]  # the column for which each alias stands
Term = tuple[str, ...]  # the factors of a product; none for the intercept


class Formula(NamedTuple):
    """A checked formula, in which each column goes by a plain alias."""

    left: str
    right: str
    terms: tuple[Term, ...]
    columns: Aliases

    def restore(self, text: str) -> str:
        """The text with the columns' own names."""
        return _restore(text, self.columns)


def _alias(text: str, names: list[Hashable]) -> tuple[str, Aliases]:
    """Replace each column name, with or without backticks, so that no name is ever evaluated."""
    known = {unicodedata.normalize("NFC", str(name)): name for name in names}
    # Operators keep their meaning, so a name that holds one needs its backticks.
    bare = [n for n in known if re.fullmatch(r"[^\W\d][\w .]*", n) and n in text]
    words = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    aliases: dict[Hashable, str] = {}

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


def _tree(text: str) -> ast.expr:
    return ast.parse(text.strip(), mode="eval").body


def _plain_sum(right: str) -> tuple[Term, ...] | None:
    """The terms of a mere sum, which is read without the time that importing formulaic takes."""
    try:
        node = _tree(right)
    except SyntaxError:
        return None
    parts: list[ast.expr] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        parts.insert(0, node.right)
        node = node.left
    constant = ast.unparse(node)
    parts = parts if constant in ("0", "1") else [node, *parts]
    if not all(isinstance(part, ast.Name | ast.Call) for part in parts):
        return None
    terms = tuple(dict.fromkeys((ast.unparse(part),) for part in parts))
    return terms if constant == "0" else ((), *terms)


def _most_terms(node: "ASTNode | Token") -> int:
    """A bound on the number of terms that products expand to."""
    if not hasattr(node, "operator"):
        return 1
    counts = [_most_terms(part) for part in node.args]
    if node.operator.symbol in ("+", "-"):
        return sum(counts)
    return math.prod(counts) + (0 if node.operator.symbol == ":" else sum(counts))


def _expand(right: str) -> tuple[Term, ...]:
    """The terms of any right side. Arithmetic that the formula language would lose is refused.

    It reads x**2 and x - z as x, and x / z as x + x:z.
    """
    from formulaic import Formula as Terms
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    lost = InputError(
        "A power, ratio or difference on its right would not be computed. Put it inside I(...), as"
        " in I(x**2) or I(x - z). Write an interaction as x:z."
    )
    tokens = list(tokenize(right))
    if any(t.kind is t.Kind.OPERATOR and re.search(r"\*\*|/", t.token) for t in tokens):
        raise lost
    if _most_terms(DefaultFormulaParser().get_ast(right)) > _MOST_TERMS:
        raise InputError(f"Its products expand to over {_MOST_TERMS:,} terms. Use + in place of *.")
    terms = tuple(tuple(f.expr for f in term.factors if f.expr != "1") for term in Terms(right))
    written = {ast.dump(_tree(t.token)) for t in tokens if t.kind in (t.Kind.NAME, t.Kind.PYTHON)}
    if not written <= {ast.dump(_tree(factor)) for term in terms for factor in term}:
        raise lost
    return terms


def _names(node: ast.AST, refuse: Callable[[str], InputError]) -> Iterator[str]:
    """The variables of an expression. Any syntax that is not on the list is refused."""
    if isinstance(node, ast.Name):
        yield node.id
    elif isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        if function not in FUNCTIONS and function not in [f"np.{name}" for name in MATH]:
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
def _parse(text: str, names: tuple[Hashable, ...]) -> Formula:
    plain, aliases = _alias(unicodedata.normalize("NFC", text), list(names))

    def refuse(what: str) -> InputError:
        return InputError(
            f"The formula {text!r} may not use {_restore(what, aliases)}. It can hold columns, "
            f"arithmetic and {', '.join(FUNCTIONS)}. Put anything else in a column of its own."
        )

    if plain.count("~") != 1 or "|" in plain:
        raise InputError(f"The formula {text!r} must have the form 'y ~ x1 + x2', or 'y ~ 0'.")
    left, right = plain.replace("^", "**").split("~")
    try:
        outcome = _tree(left)  # always arithmetic, as in R
        terms = _plain_sum(right)
        terms = _expand(right) if terms is None else terms
        trees = [outcome, *(_tree(factor) for term in terms for factor in term)]
    except InputError as error:
        raise InputError(f"The formula {text!r} cannot be used. {error}") from None
    except Exception as error:  # formulaic raises its own errors and Python's
        reason = _restore(str(error).partition("\n")[0], aliases)
        raise InputError(
            f"The formula {text!r} cannot be read: {reason} Write it as 'y ~ x1 + log(x2)', with"
            " backticks around a column name that holds symbols. The columns are"
            f" {listing(names, 20)}."
        ) from error
    for tree in trees:
        _check_comparisons(tree, refuse)
        for name in _names(tree, refuse):
            if name not in aliases:
                raise unknown("column in the formula", _restore(name, aliases), names)
    left = ast.unparse(outcome)
    if not isinstance(outcome, ast.Name | ast.Call):
        left = f"I({left})"
    return Formula(left=left, right=right.strip(), terms=terms, columns=aliases)


def parse(text: str, table: pd.DataFrame) -> Formula:
    """Check a formula against the table's columns. Nothing is evaluated."""
    if not isinstance(text, str):
        raise InputError(f"The formula must be text such as 'y ~ x', not a {type(text).__name__}.")
    return _parse(text, (*table.columns, *(n for n in table.index.names if n is not None)))


def _restore(text: str, aliases: Aliases) -> str:
    return ALIAS.sub(lambda match: str(aliases.get(match[0], match[0])), text)


def check_rank(root: Floats, sizes: Floats, names: list[str], effects: str | None = None) -> None:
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
