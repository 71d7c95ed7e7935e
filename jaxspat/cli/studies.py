"""The [study] of a config."""

import functools
import itertools
from importlib import import_module
from pathlib import Path
from typing import Any

from jaxspat.cli.config import Config, StudyTable, Table, checked, section
from jaxspat.cli.inputs import FAMILIES
from jaxspat.cli.outcomes import Outcome
from jaxspat.errors import InputError, check_choice
from jaxspat.montecarlo.designs import Design, Recipe, expand
from jaxspat.montecarlo.run import monte_carlo
from jaxspat.montecarlo.study import Study


def _like(value: Any, default: Any, name: str) -> Any:
    """The value in the type of the setting's default."""
    if isinstance(default, tuple):
        if len(checked(value, list, name, "[study]")) != len(default):
            raise InputError(f"In [study], {name} needs {len(default)} numbers, not {value}.")
        return tuple(_like(v, d, name) for v, d in zip(value, default))
    return type(default)(checked(value, type(default), name, "[study]"))


def recipes() -> dict[str, Recipe]:
    """The studies of all families, by name."""
    modules = [import_module(f"jaxspat.{family}.study") for family in FAMILIES]
    return {name: recipe for module in modules for name, recipe in module.RECIPES.items()}


def designs_of(spec: StudyTable, recipe: Recipe) -> list[Design]:
    """The study's designs, with every setting filled in."""
    found = []
    for base, *values in itertools.product(spec.designs or [{}], *spec.grid.values()):
        given = spec.fixed | base | dict(zip(spec.grid, values))
        for name in given:
            check_choice(f"setting of the study {spec.kind!r}", name, list(recipe.defaults))
        found.append(
            recipe.defaults | {n: _like(v, recipe.defaults[n], n) for n, v in given.items()}
        )
    return expand(found)


def _plots(study: Study, recipe: Recipe) -> list[Any]:
    from jaxspat.plots.simulation import against_law

    designs = study._designs
    if study.replications["failed"].all():
        return []
    if recipe.law and all(d["rho"] == d["rho_after"] for d in designs):
        laws: dict[float, list[int]] = {}
        for i, design in enumerate(designs):
            laws.setdefault(recipe.law(design, 1.0), []).append(i)
        return [
            functools.partial(
                against_law,
                {study._name(designs[i]): study._outputs[i]["statistic"] for i in group},
                functools.partial(recipe.law, designs[group[0]]),
            )
            for group in laws.values()
        ]
    quantity, against = recipe.show
    return [functools.partial(study.plot, quantity, against if against in study._varied else None)]


def run_study(config: Config, checkpoint: Path, overrides: Table) -> Outcome:
    """Run the study. After an interruption, it goes on from the checkpoint."""
    spec = section(StudyTable, config.raw["study"], "[study]")
    check_choice("kind in [study]", spec.kind, list(recipes()))
    recipe, options = (
        recipes()[spec.kind],
        spec.model_dump(include={"replications", "seed", "chunk_size", "batch_size"}),
    )
    designs = designs_of(spec, recipe)
    study = monte_carlo(
        recipe.simulate,
        recipe.estimate,
        designs,
        truth=recipe.truth,
        checkpoint=checkpoint,
        **options | overrides,
    )
    if recipe.theory:
        predicted = [recipe.theory(design) for design in designs]
        study.table["theory"] = [
            predicted[i].get(q, float("nan"))
            for i, q in zip(study.table["design"], study.table["quantity"])
        ]
    total, failed = len(study.replications), study.replications["failed"].sum()
    return Outcome(
        [study.summary()],
        f"The study ran {total // len(designs):,} replications of each of {len(designs)} designs,"
        f" and {failed:,} failed.",
        {"designs": designs, "summary": study.table.to_dict("records")},
        {
            "replications": study.replications.set_index("design"),
            "summary": study.table.set_index("design"),
        },
        _plots(study, recipe),
    )
