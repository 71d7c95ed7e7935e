"""Fits side by side, as in a paper."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from jaxspat.checks import check_choice, check_count, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.phrases import listing, printable, show
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.results.paper import Block, Cell, PaperTable, Row, stars

_STATISTICS = ["estimate", "std_error", "pvalue"]
_IMPACTS = ("direct", "indirect", "total")
_CRITERIA = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
_LONGEST_FACT = 26  # characters: longer facts, such as formulas, would stretch the columns

Estimates = dict[str, pd.DataFrame]  # by fit: a row for each label, and the columns _STATISTICS


def _label(label: Hashable) -> str:
    return printable(", ".join(map(show, label)) if isinstance(label, tuple) else show(label))


def _parameters(fit: Fit) -> pd.DataFrame:
    return pd.concat([fit.params, fit.std_errors, fit.pvalues], axis=1, keys=_STATISTICS)


def _impact(impacts: pd.DataFrame, kind: str) -> pd.DataFrame:
    estimate = impacts[kind]
    error = impacts[f"{kind}_se"]
    pvalue = 2 * special.ndtr(-(estimate / error.where(error > 0)).abs())
    return pd.concat([estimate, error, pvalue], axis=1, keys=_STATISTICS).rename(index=_label)


def _merged(estimates: Estimates) -> list[str]:
    """Every fit's labels. One that earlier fits lack comes before the label that it precedes."""
    merged: list[str] = []
    for table in estimates.values():
        place = len(merged)
        for label in reversed(table.index):
            if label in merged:
                place = merged.index(label)
            else:
                merged.insert(place, label)
    return merged


def _layout(values: Iterable[float], digits: int) -> str:
    """A format with `digits` decimals, or with more where a value would keep under two digits."""
    smallest = min((abs(v) for v in values if math.isfinite(v) and v), default=1.0)
    needed = 1 - math.floor(math.log10(smallest))
    return ".2e" if needed > max(digits, 7) else f".{max(digits, needed)}f"


def _estimate_rows(estimates: Estimates, digits: int) -> list[Row]:
    """For each label a row of estimates with stars, and one of errors."""
    labels = _merged(estimates)
    values = np.stack([table.reindex(labels).to_numpy(float) for table in estimates.values()], 1)
    rows = []
    for label, fits in zip(labels, values):
        layout = _layout(np.where(fits[:, 1] > 0, fits[:, 1], fits[:, 0]), digits)
        upper = [
            Cell(f"{estimate:{layout}}", stars(pvalue)) if math.isfinite(estimate) else Cell()
            for estimate, _, pvalue in fits
        ]
        lower = [Cell(f"({e:{layout}})") if e > 0 else Cell() for e in fits[:, 1]]
        rows += [Row(_label(label), upper), Row("", lower)]
    return rows


def _fit_rows(fits: Mapping[str, Fit]) -> list[Row]:
    """The short facts of each specification, and the measures of fit."""
    rows = []
    for name in dict.fromkeys(itertools.chain(*(fit.facts for fit in fits.values()))):
        texts = [_label(str(fit.facts.get(name, ""))) for fit in fits.values()]
        if max(map(len, texts)) <= _LONGEST_FACT:
            rows.append(Row(name, [Cell(text, numeric=False) for text in texts]))
    rows.append(Row("Observations", [Cell(f"{f.nobs:,}", numeric=False) for f in fits.values()]))
    for name, label in _CRITERIA.items():
        values = [getattr(fit, name) for fit in fits.values()]
        rows.append(Row(label, [Cell(f"{v:.2f}" if math.isfinite(v) else "") for v in values]))
    if not all(fit.converged for fit in fits.values()):
        states = ["yes" if fit.converged else "NO" for fit in fits.values()]
        rows.append(Row("Converged", [Cell(state, numeric=False) for state in states]))
    return rows


def _numbers(fits: Mapping[str, Fit], blocks: Mapping[str, Estimates]) -> pd.DataFrame:
    """A row for each name and statistic. An impact's name is like direct[x]."""
    parts = []
    for kind, estimates in blocks.items():
        labels = _merged(estimates)
        names = [f"{kind}[{label}]" if kind else label for label in labels]
        columns = {name: t.reindex(labels).to_numpy(float).ravel() for name, t in estimates.items()}
        parts.append(pd.DataFrame(columns, pd.MultiIndex.from_product([names, _STATISTICS])))
    measures = ["nobs", *_CRITERIA]
    columns = {name: np.array([getattr(fit, m) for m in measures]) for name, fit in fits.items()}
    parts.append(pd.DataFrame(columns, pd.MultiIndex.from_product([measures, ["value"]])))
    return pd.concat(parts).rename_axis(["name", "statistic"])


def _difference(first: Fit, other: Fit) -> str:
    """Why the two likelihoods are not densities of the same thing, if they are not."""
    ours = first.basis.get("likelihood", type(first).__name__)
    theirs = other.basis.get("likelihood", type(other).__name__)
    if ours != theirs:
        return f"one is the likelihood of {ours}, and the other of {theirs}"
    if first.nobs != other.nobs:
        return f"they rest on {first.nobs:,} and {other.nobs:,} observations"
    sums = np.array([first.basis.get("data", 0.0), other.basis.get("data", 0.0)], float)
    if not math.isclose(*sums, rel_tol=1e-10):
        return "their outcomes differ"
    return ""


def _incomparable(fits: Mapping[str, Fit]) -> list[str]:
    """Sort the fits into groups that share a basis, and tell each group from the others."""
    groups: list[list[str]] = []
    for name, fit in fits.items():
        group = next((g for g in groups if not _difference(fits[g[0]], fit)), None)
        if group is None:
            groups.append([name])
        else:
            group.append(name)
    return [
        f"The log-likelihoods, AIC and BIC of {listing(map(repr, one))} cannot be compared with"
        f" those of {listing(map(repr, other))}: {_difference(fits[one[0]], fits[other[0]])}."
        for one, other in itertools.combinations(groups, 2)
    ]


class Comparison(PaperTable):
    """The table that `compare` gives. Print it, or show it in a notebook.

    `as_text`, `as_html` and `as_latex` give rounded estimates with stars. `as_frame` and `as_csv`
    give the unrounded numbers, with a column for each fit and a row for each name and statistic.
    """

    def __init__(
        self, fits: Mapping[str, Fit], impacts: Mapping[str, pd.DataFrame], digits: int, run: str
    ) -> None:
        blocks = {"": {name: _parameters(fit) for name, fit in fits.items()}}
        if impacts:
            empty = pd.DataFrame(columns=_STATISTICS, dtype=float)
            for kind in _IMPACTS:
                found = {name: _impact(table, kind) for name, table in impacts.items()}
                blocks[kind] = {name: found.get(name, empty) for name in fits}
        rows = [
            Block(f"{kind.title()} impacts{run}" if kind else "", _estimate_rows(tables, digits))
            for kind, tables in blocks.items()
        ]
        rows.append(Block("", _fit_rows(fits)))
        notes = [warn(message, InferenceWarning) for message in _incomparable(fits)]
        self._bic = pd.Series({name: fit.bic for name, fit in fits.items() if not notes})
        if doubted := [repr(name) for name, fit in fits.items() if fit.notes]:
            notes.append(f"Read the warnings in the summary of {listing(doubted, len(fits))}.")
        self._converged = all(fit.converged for fit in fits.values())
        super().__init__("Comparison of fits", list(fits), rows, notes, _numbers(fits, blocks))

    def outcome(self) -> Outcome:
        """The comparison's part of a run's output."""
        finding = "The fits stand side by side, but no criterion can rank them."
        if len(self._bic) and self._bic.notna().all() and self._converged:
            finding = f"Of the fits compared, {self._bic.idxmin()!r} has the lowest BIC."
        table = self.as_frame()
        return Outcome(
            finding=finding,
            summaries=[self],
            values={"fits": self._names, "table": table},
            tables={"table": table},
            files={".tex": self.as_latex().encode()},
        )


def _named(fits: Mapping[str, Fit] | Iterable[Fit]) -> dict[str, Fit]:
    if isinstance(fits, Mapping):
        pairs = [(_label(name), fit) for name, fit in fits.items()]
    elif isinstance(fits, Iterable) and not isinstance(fits, str):
        pairs = [(f"({number})", fit) for number, fit in enumerate(fits, 1)]
    else:
        pairs = []
    if not pairs:
        raise InputError("compare takes a dict or a list of fits, such as {'lag': model.fit()}.")
    for name, fit in pairs:
        if not isinstance(fit, Fit):
            raise InputError(f"{name!r} is a {type(fit).__name__}. Pass what fit() returns.")
    if len(dict(pairs)) < len(pairs):
        raise InputError("Two of the fits' names read the same. Give each its own.")
    return dict(pairs)


def compare(
    fits: Mapping[str, Fit] | Iterable[Fit],
    *,
    digits: int = 3,
    impacts: Literal["short", "long"] | None = "short",
) -> Comparison:
    """Set fits of any family side by side, as in a paper.

    It warns when their likelihoods cannot be compared: when the outcomes, the samples or the
    transformations differ.

    Parameters
    ----------
    fits : dict or list of fits
        A dict's keys head the columns.
    digits : int
        The number of decimals. A row gets more where its standard errors need them.
    impacts : {"short", "long", None}
        The horizon of the impacts, for the fits that have any. None leaves them out.

    Returns
    -------
    Comparison
        A summary, with `as_text`, `as_html`, `as_latex`, `as_csv` and `as_frame`.
    """
    named = _named(fits)
    check_count("digits", digits, 0)
    check_choice("impacts", impacts, ("short", "long", None))
    options = {"horizon": "long"} if impacts == "long" else {}
    tables = {
        name: fit.impacts(**options)
        for name, fit in named.items()
        if impacts and hasattr(fit, "impacts")
    }
    tables = {name: table for name, table in tables.items() if len(table)}
    check_unused("impacts='long'", impacts == "long" and not tables, "to fits that have impacts")
    return Comparison(named, tables, digits, ", long run" if impacts == "long" else "")
