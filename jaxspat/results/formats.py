"""Numbers and column names as a reader sees them."""

import math
import re
from collections.abc import Sequence

from jaxspat.phrases import printable, show

_MOST_DECIMALS = 6
_HEADINGS = {
    "aic": "AIC",
    "bic": "BIC",
    "ess": "effective draws",
    "loglik": "log-likelihood",
    "moran_i": "Moran's I",
    "pvalue": "p-value",
    "r_hat": "R-hat",
    "std_error": "std. error",
}
_WORDS = {
    "christoffersen": "Christoffersen",
    "es": "ES",
    "kupiec": "Kupiec",
    "moran": "Moran's I",
    "rmse": "RMSE",
    "se": "std. error",
    "var": "VaR",
}


def _layout(values: Sequence[float]) -> str:
    """One format in which the smallest value keeps its digits."""
    largest = max((abs(v) for v in values if math.isfinite(v)), default=0.0)
    # Anything far below the largest value is rounding error.
    smallest = min((abs(v) for v in values if abs(v) > 1e-12 * largest), default=1.0)
    if largest >= 1e7 or largest < 1e-4 or smallest < 1e-5:
        return ".3e" if largest else ".4f"
    wanted = 2 - math.floor(math.log10(min(smallest, largest)))
    least = 2 if largest >= 100 else 4
    return f".{min(max(wanted, least), _MOST_DECIMALS)}f"


def _cell(value: object, layout: str) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, layout)
    return "" if value is None or str(value) in ("NaT", "<NA>") else printable(show(value))


def rounded(value: float, decimals: int) -> str:
    """The value with these decimals, unless they would pass it off as zero."""
    return f"{value:.2g}" if value and not round(value, decimals) else f"{value:.{decimals}f}"


def number(value: object) -> str:
    """A value for reading. A missing number is blank."""
    return column("", [value])[0]


def column(name: object, values: Sequence[object]) -> list[str]:
    """A table's column, with one format for all its numbers."""
    if re.search(r"(^|[_ ])p(value)?$", str(name)):
        return ["<0.001" if isinstance(v, float) and v < 1e-3 else _cell(v, ".3f") for v in values]
    if name == "statistic":  # each row may be another test, on a scale of its own
        return [
            rounded(v, 2) if isinstance(v, float) and abs(v) < 1 else _cell(v, ".2f")
            for v in values
        ]
    if name == "z":
        return [_cell(value, ".2f") for value in values]
    layout = _layout([value for value in values if isinstance(value, float)])
    return [_cell(value, layout) for value in values]


def heading(name: str) -> str:
    """A column's name in words. Names that are not in snake case stay as they are."""
    if name in _HEADINGS:
        return _HEADINGS[name]
    if not re.fullmatch(r"[a-z]+(_[a-z]+|_0\.\d+)*", name):
        return name
    words = [_WORDS.get(word, word) for word in name.split("_")]
    if words[-1].startswith("0."):
        words[-1] = f"at {100 * float(words[-1]):g}%"
    return " ".join(words)


def p_value(value: float) -> str:
    """A p-value for reading."""
    if math.isnan(value):
        return ""
    if value >= 1e-3:
        return f"{value:.3f}"
    return f"{value:.1e}" if value >= 1e-300 else "<1e-300"


def p_phrase(value: float) -> str:
    """A p-value for a sentence."""
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def verdict(pvalue: float) -> str:
    """A test's p-value, with what it means at 5%."""
    meaning = "rejected" if pvalue < 0.05 else "not rejected"
    return f"{p_value(pvalue)} (the null is {meaning} at 5%)"
