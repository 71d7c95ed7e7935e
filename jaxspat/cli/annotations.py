"""Which values of a config fit an argument's annotation, and how to say what would."""

import datetime
import types
import typing
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

_WORDS: dict[object, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    datetime.date: "a date",
    datetime.datetime: "a date and time",
}
_ANYTHING = (typing.Any, object, Hashable)


def alternatives(annotation: object) -> list[object]:
    """The members of a union, or the annotation alone."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return list(typing.get_args(annotation))
    return [annotation]


def choices(annotation: object) -> list[object]:
    """The values of every Literal among the alternatives."""
    literals = [a for a in alternatives(annotation) if typing.get_origin(a) is typing.Literal]
    return [
        value for literal in literals for value in typing.get_args(literal) if value is not None
    ]


def _container(annotation: object) -> tuple[type, object] | None:
    """list or dict, whichever stands for the annotation in a config, and the type of its items."""
    origin = typing.get_origin(annotation) or annotation
    arguments = [a for a in typing.get_args(annotation) if a is not Ellipsis] or [object]
    if not isinstance(origin, type) or origin in (str, bytes):
        return None
    if issubclass(origin, np.ndarray):
        return list, object
    if issubclass(origin, Mapping):
        return dict, arguments[-1]
    if issubclass(origin, Iterable) and not origin.__module__.startswith("pandas"):
        return list, arguments[0]
    return None


def _fits_one(value: object, annotation: object) -> bool:
    if annotation in _ANYTHING or isinstance(annotation, str | typing.ForwardRef):
        return True
    if typing.get_origin(annotation) is typing.Literal:
        return any(value == c and type(value) is type(c) for c in typing.get_args(annotation))
    if container := _container(annotation):
        kind, item = container
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, kind) and all(fits(v, item) for v in items)  # type: ignore[attr-defined]
    return type(value) is annotation or (annotation is float and type(value) is int)


def fits(value: object, annotation: object) -> bool:
    """Whether a TOML value has the annotated type. One item will do for a bare Iterable."""
    if typing.get_origin(annotation) is Iterable and not isinstance(value, list):
        return fits(value, typing.get_args(annotation)[0])
    return any(_fits_one(value, alternative) for alternative in alternatives(annotation))


def spelt(value: object) -> str:
    """A choice as a config writes it."""
    return str(value).lower() if isinstance(value, bool) else repr(value).replace("'", '"')


def wording(annotation: object) -> str:
    """What fits, as in 'true or false, or a list (each text in quotes)'."""
    parts = [", ".join(map(spelt, choices(annotation)))]
    for alternative in alternatives(annotation):
        if container := _container(alternative):
            kind = "a list" if container[0] is list else "a table"
            each = wording(container[1])
            parts.append(f"{kind} (each {each})" if each else kind)
        elif isinstance(alternative, type):
            parts.append(_WORDS.get(alternative, ""))
    return ", or ".join(dict.fromkeys(filter(None, parts)))
