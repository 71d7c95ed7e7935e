"""Designs: the settings that a study varies."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array
from jaxspat.phrases import listing

Design = dict[str, Any]  # numbers, text and tuples of them; floats may be traced
Designs: TypeAlias = Mapping[str, object] | Sequence[Mapping[str, object]] | pd.DataFrame
Simulator = Callable[[Array, Design], object]
Estimator = Callable[[Any, Design], object]  # of whatever its simulator returns
Truth = Mapping[str, ArrayLike] | Callable[[Design], Mapping[str, ArrayLike]]
Columns = dict[str, np.ndarray]  # outputs, with the replications on the first axis


class Recipe(NamedTuple):
    """A study that a config can name. `defaults` holds every setting of its design."""

    defaults: Design
    simulate: Simulator
    estimate: Estimator
    truth: Truth | None = None
    theory: Callable[[Design], Mapping[str, float]] | None = None  # the mean that theory predicts
    law: Callable[[Design, float], float] | None = None  # the null distribution of `statistic`
    show: tuple[str, str | None] = ("", None)  # the quantity to plot, and a setting for its axis
    lags: tuple[str, ...] = ()  # the settings that hold the coefficients of spatial lags


def _plain(name: str, value: object) -> object:
    if isinstance(value, np.generic) or hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return tuple(_plain(name, item) for item in value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"The setting {name!r} is a {type(value).__name__}. A design holds numbers, text and lists "
        "of them. Build other objects, such as weights, inside the simulator."
    )


def _choices(value: object) -> Iterable[object]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def expand(designs: Designs) -> list[Design]:
    """A dict of lists as its full grid, or a list or DataFrame of designs as it is."""
    if isinstance(designs, pd.DataFrame):
        designs = designs.to_dict("records")
    elif isinstance(designs, Mapping):
        grid = itertools.product(*map(_choices, designs.values()))
        designs = [dict(zip(designs, values)) for values in grid]
    listed = isinstance(designs, list | tuple) and all(isinstance(d, Mapping) for d in designs)
    if not (listed and designs):
        raise InputError(
            "designs must be a dict of lists, such as {'rho': [0.2, 0.5]}, or a list of dicts, and"
            " not empty."
        )
    found = [
        {str(name): _plain(name, value) for name, value in design.items()} for design in designs
    ]
    if odd := set.union(*map(set, found)) - set.intersection(*map(set, found)):
        raise InputError(
            f"Only some designs set {listing(sorted(odd))}. Give all the same settings."
        )
    if len(set(map(digest, found))) < len(found):
        raise InputError("A design is listed twice, and would repeat its draws. List each once.")
    return found


def digest(design: Design) -> str:
    """16 hex digits that depend on the settings alone: not on their order, nor on 1 against 1.0."""
    canonical = json.loads(json.dumps(design), parse_int=float)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:16]


def varying(designs: list[Design]) -> list[str]:
    """The settings that differ between the designs."""
    return [name for name in designs[0] if len({design[name] for design in designs}) > 1]


def is_real(value: object) -> bool:
    """Whether the value is a float, or a flat list of numbers with a float among them."""
    if isinstance(value, tuple):
        numbers = all(isinstance(item, int | float) for item in value)
        return numbers and any(isinstance(item, float) for item in value)
    return isinstance(value, float)
