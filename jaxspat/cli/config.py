"""Reading and checking a config. It is data alone: nothing in it is evaluated."""

import datetime
import inspect
import tomllib
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import pydantic

from jaxspat.checks import check_choice, unknown
from jaxspat.errors import InputError
from jaxspat.intake.text import existing, read_text
from jaxspat.phrases import listing

FORMAT_VERSION = 1
Table = dict[str, Any]
Period = int | str | datetime.date
_T = TypeVar("_T", bound="_Section")


class _Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True, defer_build=True)


class Reshape(_Section):
    """[data.reshape]: the arguments of `to_long` or `to_wide`."""

    to: Literal["long", "wide"]
    unit: str
    time: str
    value: str


class Data(_Section):
    """[data]: a file with the options of `read_table`, or an example."""

    file: str | None = None
    example: str | None = None
    sheet: str | int | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    reshape: Table | None = None
    drop: list[str] = []
    start: Period | None = None
    end: Period | None = None
    prices: bool = False
    max_gap: int = 20


class StudyTable(_Section):
    """[study]: a named study, with the full grid of `grid` around each of `designs`."""

    kind: str
    replications: int = 1000
    seed: int = 0
    chunk_size: int | None = None
    batch_size: int = 8
    fixed: Table = {}
    grid: dict[str, list[Any]] = {}
    designs: list[Table] = []


class _Top(_Section):
    format_version: int = FORMAT_VERSION
    title: str | None = None
    data: Table | None = None
    weights: Table | None = None
    model: Table | None = None
    steps: list[Table] = []
    study: Table | None = None


@dataclass
class Config:
    """A config whose outline is checked. Each part checks its own options as it is built."""

    path: Path
    text: str
    raw: Table
    inputs: list[Path] = field(default_factory=list)

    def file(self, name: str) -> Path:
        """An input file, relative to the config."""
        self.inputs.append(existing(self.path.parent / Path(name).expanduser(), growth=1))
        return self.inputs[-1]


def _mistyped(error: pydantic.ValidationError, name: str, where: str) -> InputError:
    first = error.errors()[0]
    if first["type"] == "missing":
        return InputError(f"{where} lacks the key {name!r}. Add it.")
    return InputError(f"In {where}, {name} = {first['input']!r} does not fit. {first['msg']}.")


def section(schema: type[_T], table: Mapping[str, Any], where: str) -> _T:
    """A table of the config, checked against its schema."""
    for name in table:
        check_choice(f"key in {where}", name, list(schema.model_fields))
    try:
        return schema(**table)
    except pydantic.ValidationError as error:
        raise _mistyped(error, str(error.errors()[0]["loc"][0]), where) from None


def checked(value: Any, annotation: Any, name: str, where: str) -> Any:
    """The value, if it has the annotated type."""
    try:
        pydantic.TypeAdapter(annotation).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        raise _mistyped(error, name, where) from None
    return value


def options_for(
    functions: Iterable[Callable[..., Any]],
    table: Mapping[str, Any],
    where: str,
    given: Collection[str] = (),
    also: Iterable[str] = (),
) -> Table:
    """A table checked against the functions' signatures, so that a config has Python's options.

    The parameters in `given` are not the user's to set. The keys in `also` are left out.
    """
    known = {
        name: parameter
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "optimizer", "progress", *given)
        and parameter.kind != parameter.VAR_KEYWORD
    }
    options = {name: value for name, value in table.items() if name not in also}
    for name, value in options.items():
        if name not in known:
            raise unknown(f"key in {where}", name, [*also, *known])
        annotation = known[name].annotation
        if typing.get_origin(annotation) is Iterable:
            annotation = typing.get_args(annotation)[0]
            annotation = list[annotation] if isinstance(value, list) else annotation  # type: ignore[valid-type]
        checked(value, annotation, name, where)
    if absent := [
        name for name, p in known.items() if p.default is p.empty and name not in options
    ]:
        raise InputError(f"{where} lacks {listing(absent)}. Add it.")
    return options


def kind_of(table: Mapping[str, Any], choices: Iterable[str], where: str) -> str:
    """The table's `kind`."""
    choices = list(choices)
    if "kind" not in table:
        raise InputError(f"{where} lacks the key 'kind'. The choices are: {listing(choices, 20)}.")
    check_choice(f"kind in {where}", table["kind"], choices)
    return table["kind"]


def load(path: Path) -> Config:
    """Read a config, and check its outline."""
    text = read_text(existing(path))
    try:
        raw = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. `jaxspat init panel` prints an example."
        ) from None
    if isinstance(version := raw.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path.name} has format_version {version}, and this release reads up to"
            f" {FORMAT_VERSION}. Upgrade jaxspat."
        )
    top = section(_Top, raw, path.name)
    if top.study is not None and (extra := raw.keys() & {"data", "weights", "model", "steps"}):
        raise InputError(
            f"{path.name} has a [study], which makes its own data. Remove {listing(sorted(extra))}."
        )
    if top.study is None and (top.data is None or top.model is None):
        raise InputError(
            f"{path.name} needs [data] and [model], or a [study]. `jaxspat init panel` prints an"
            " example."
        )
    return Config(path, text, raw)
