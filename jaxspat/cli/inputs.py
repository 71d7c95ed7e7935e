"""From a config's [data], [weights] and [model] to a model."""

import functools

import pandas as pd

from jaxspat import datasets, families
from jaxspat.cli.config import Config, Table, checked, kind_of, options_for, parameters
from jaxspat.cli.data import Source
from jaxspat.cli.weighting import Built, Places, Weighting
from jaxspat.models.base import Model
from jaxspat.weights.contiguity import labelled_shapes

GIVEN = ("data", "returns", "weights")  # the arguments of a model that are no keys of [model]


class Inputs:
    """The data, the weights and the model of one config. Each is read when it is first used."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.family = families.family(kind_of(config.raw["model"], families.MODELS, "[model]"))
        self.weight_options = config.raw.get("weights", {})
        self.options = self._options(config.raw["model"], "[model]", also=["kind"])
        self.source = Source(
            config,
            wide=self.family.layout == "wide",
            unit=self.options.get("unit"),
            time=self.options.get("time"),
        )
        self._weighting = Weighting(self.source, self.options)

    def _options(self, table: Table, where: str, also: list[str]) -> Table:
        keys = self.family.weight_keys
        filled = [name for name in self.family.defaults if name not in table]
        options = options_for([self.family.model], table, where, [*GIVEN, *filled], [*also, *keys])
        further = {
            name: checked(table[name], bool | Table, name, where) for name in keys if name in table
        }
        return {**self.family.defaults, **options, **further}

    @property
    def data(self) -> pd.DataFrame:
        """The table that the model takes."""
        return self.source.table

    def build_weights(self, table: Table, where: str) -> Built:
        """One matrix from a table like [weights], or a dict of them from a table of tables."""
        return self._weighting.build(table, where)

    @functools.cached_property
    def weights(self) -> Built:
        """The model's weights. Without [weights], they are the example's."""
        return self.build_weights(self.weight_options, "[weights]")

    def _further_weights(self, name: str, given: bool | Table) -> object:
        """true stands for the model's own weights, unless the argument itself is a switch."""
        if isinstance(given, dict):
            return self.build_weights(given, f"[model.{name}]")
        if isinstance(parameters([self.family.model])[name].default, bool):
            return given
        return self.weights if given else None

    def _build(self, options: Table) -> Model:
        arguments = dict(options)
        for name in options.keys() & self.family.weight_keys:
            arguments[name] = self._further_weights(name, options[name])
        arguments["returns" if self.source.wide else "data"] = self.data
        arguments["weights"] = self.weights
        return self.family.model(**arguments)

    @functools.cached_property
    def model(self) -> Model:
        """The model."""
        return self._build(self.options)

    def variant(self, overrides: Table, where: str) -> Model:
        """The model on the same data and weights, with other values for some keys of [model]."""
        table = {name: value for name, value in self.config.raw["model"].items() if name != "kind"}
        return self._build(
            self._options(table | checked(overrides, Table, "model", where), where, [])
        )

    @functools.cached_property
    def shapes(self) -> Places | None:
        """Polygons or coordinates by unit, from the data, the weights or the example, if any."""
        source = self.source
        if source.has_shapes:
            return labelled_shapes(source.table, source.unit)
        if self.weights is not None and self._weighting.places:
            return self._weighting.places[0]
        if source.spec.example == "us_income":  # its polygons are read only on request
            return datasets.us_income(shapes=True).shapes
        return None if source.spec.example is None else source.example.shapes
