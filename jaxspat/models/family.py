"""How a family describes itself to configs and to the command line."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import pandas as pd

from jaxspat.models.base import Model
from jaxspat.results.outcome import Outcome


class Job(Protocol):
    """What a config has read, for a step that builds models of its own."""

    @property
    def data(self) -> pd.DataFrame:
        """The table that the model takes."""

    @property
    def weights(self) -> object:
        """The weights that the model takes."""

    @property
    def options(self) -> Mapping[str, Any]:
        """The keys of [model]."""

    @property
    def weight_options(self) -> Mapping[str, Any]:
        """The keys of [weights]."""


@dataclass(frozen=True)
class Step:
    """A kind of [[steps]] in a config.

    `function` takes the model, the latest fit or the `Job` first, as `on` says. Its other
    arguments are the step's keys. It returns an `Outcome`, a result that has an `outcome`, or
    anything that `describe` turns into one.
    """

    function: Callable[..., object]
    on: Literal["model", "fit", "job"] = "model"
    describe: Callable[[Any], Outcome] | None = None


@dataclass(frozen=True)
class Family:
    """A family's model and steps. "fit", "diagnose" and "sample" are steps of every family.

    The model's arguments are the keys of [model]. A "long" layout passes the table as `data`, and
    a "wide" one as `returns`. `weight_keys` name further arguments that take weights: in a config,
    true stands for the model's own, and a table builds others. `defaults` fill in arguments that
    Python requires and a config may leave out.
    """

    model: type[Model]
    layout: Literal["long", "wide"]
    steps: Mapping[str, Step]
    weight_keys: tuple[str, ...] = ()
    defaults: Mapping[str, object] = field(default_factory=dict)
