"""Reading and checking a config. It is data alone: nothing in it is evaluated."""

import datetime
import inspect
import tomllib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import pydantic

from jaxspat.checks import check_choice, unknown
from jaxspat.cli.annotations import choices, fits, wording
from jaxspat.errors import InputError
from jaxspat.intake.text import existing, read_text
from jaxspat.phrases import listing, nearest

FORMAT_VERSION = 1
Table = dict[str, Any]
Period = int | str | datetime.date | datetime.datetime
_V = TypeVar("_V")
_T = TypeVar("_T", bound="_Section")


class _Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(defer_build=True)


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
    table: str | int | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    na_values: list[str | float] = []
    where: Table = {}
    reshape: Table | None = None
    time: str | None = None
    drop: list[str] = []
    start: Period | None = None
    end: Period | None = None
    drop_thin: bool = False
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


def checked(value: _V, annotation: object, name: str, where: str) -> _V:
    """The value, if it has the annotated type."""
    if fits(value, annotation):
        return value
    close = nearest(value, choices(annotation)) if isinstance(value, str) else None
    hint = f" Did you mean {close!r}?" if close else ""
    wanted = wording(annotation)
    remedy = f"It takes {wanted}." if wanted else "It can be set only from Python."
    raise InputError(f"In {where}, {name} = {value!r} does not fit.{hint} {remedy}")


def required(table: Table, name: str, where: str, annotation: object = str) -> Any:
    """The value of a key that the table must have."""
    if name not in table:
        raise InputError(f"{where} lacks the key {name!r}. Add it.")
    return checked(table[name], annotation, name, where)


def section(schema: type[_T], table: Table, where: str) -> _T:
    """A table of the config, checked against its schema."""
    for name in table:
        check_choice(f"key in {where}", name, list(schema.model_fields))
    for name, declared in schema.model_fields.items():
        if name in table or declared.is_required():
            required(table, name, where, declared.annotation)
    return schema.model_construct(**table)


def parameters(
    functions: Iterable[Callable[..., object]], given: Collection[str] = ()
) -> dict[str, inspect.Parameter]:
    """The arguments that a config can set. Those in `given` are not the user's to set."""
    return {
        name: parameter
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "optimizer", "progress", *given)
        and parameter.kind != parameter.VAR_KEYWORD
    }


def options_for(
    functions: Iterable[Callable[..., object]],
    table: Mapping[str, object],
    where: str,
    given: Collection[str] = (),
    also: Collection[str] = (),
) -> Table:
    """A table checked against the functions' signatures, so that a config has Python's options.

    The parameters in `given` are not the user's to set. The keys in `also` are left out.
    """
    known = parameters(functions, given)
    options = {name: value for name, value in table.items() if name not in also}
    for name, value in options.items():
        if name not in known:
            raise unknown(f"key in {where}", name, dict.fromkeys([*also, *known]))
        checked(value, known[name].annotation, name, where)
    if absent := [
        name for name, p in known.items() if p.default is p.empty and name not in options
    ]:
        raise InputError(f"{where} lacks {listing(absent)}. Add it.")
    return options


def kind_of(table: Table, kinds: Iterable[str], where: str) -> str:
    """The table's `kind`."""
    kinds = list(kinds)
    if "kind" not in table:
        raise InputError(f"{where} lacks the key 'kind'. The choices are: {listing(kinds, 20)}.")
    check_choice(f"kind in {where}", table["kind"], kinds)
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
