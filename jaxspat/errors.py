"""The error, the warnings, and helpers that word them."""

import difflib
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from importlib import import_module
from types import FrameType, ModuleType
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class JaxspatWarning(UserWarning):
    """Base class of every warning that jaxspat gives."""


class ConvergenceWarning(JaxspatWarning):
    """An optimiser or a sampler did not finish its job."""


class DataWarning(JaxspatWarning):
    """The data look suspect, or were changed by a stated rule."""


class InferenceWarning(JaxspatWarning):
    """An assumption behind a standard error, a test or a forecast is in doubt."""


def warn(message: str, category: type[JaxspatWarning] = DataWarning) -> str:
    """Warn at the first caller outside the package, and return the message for a summary."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
    return message


def show(label: Any) -> str:
    """A label as text. A timestamp at midnight is a plain date."""
    text = str(label)
    return text.removesuffix(" 00:00:00") if hasattr(label, "hour") else text


def printable(text: str) -> str:
    """The text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def listing(items: Iterable[Any], limit: int = 6) -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    text = ", ".join(show(item) for item in items[:limit])
    return text + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun: '1 row', '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(name: Any, known: Iterable[Any]) -> str | None:
    """The known name that `name` most likely misspells, if any."""
    folded = {str(item).casefold(): str(item) for item in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return folded[close[0]] if close else None


def unknown(kind: str, name: Any, known: Iterable[Any]) -> InputError:
    """The error for a name that is not among the known ones."""
    known = list(known)
    close = nearest(name, known)
    hint = f" Did you mean {close!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} The choices are: {listing(known, 20)}.")


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise unknown(name, value, choices)


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    """Refuse anything but a number strictly between the limits."""
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise InputError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!r}.")


def check_levels(levels: Any) -> list[float]:
    """One or several tail probabilities, as a list without repeats."""
    wanted = list(dict.fromkeys(levels)) if isinstance(levels, Iterable) else [levels]
    for level in wanted or [None]:
        check_between("Each level, a tail probability such as 0.01,", level, 0, 0.5)
    return wanted


def need(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise not_installed(module, extra) from error


def not_installed(module: str, extra: str) -> InputError:
    """The error for a missing optional dependency."""
    package = module.partition(".")[0]
    return InputError(
        f"This needs {package}, which jaxspat's '{extra}' extra holds. Run: pip install {package}"
    )
