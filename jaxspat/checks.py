"""Checks of arguments. Each refusal names the cause and the remedy."""

import numbers
from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType

from jaxspat.errors import InputError
from jaxspat.phrases import listing, nearest


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones."""
    known = list(known)
    close = nearest(name, known)
    hint = f" Did you mean {close!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} The choices are: {listing(known, 20)}.")


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise unknown(name, value, choices)


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_between(name: str, value: object, low: float, high: float) -> None:
    """Refuse anything but a number strictly between the limits."""
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise InputError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!r}.")


def check_levels(levels: float | Iterable[float]) -> list[float]:
    """One or several tail probabilities, as a list without repeats."""
    wanted = list(dict.fromkeys(levels)) if isinstance(levels, Iterable) else [levels]
    if not wanted:
        raise InputError("levels is empty. Give a tail probability, such as 0.01.")
    for level in wanted:
        check_between("Each level, a tail probability such as 0.01,", level, 0, 0.5)
    return wanted


def check_unused(name: str, given: bool, applies: str) -> None:
    """Refuse an option that was `given` where it would change nothing."""
    if given:
        raise InputError(f"{name} has no effect here: it applies only {applies}. Leave it out.")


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
