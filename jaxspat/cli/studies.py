"""The [study] of a config."""

import functools
import itertools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxspat.checks import check_choice
from jaxspat.cli.config import Config, StudyTable, Table, checked, section
from jaxspat.errors import InputError
from jaxspat.families import recipes
from jaxspat.montecarlo.designs import Design, Recipe, expand
from jaxspat.montecarlo.run import monte_carlo
from jaxspat.montecarlo.study import Study
from jaxspat.phrases import agreeing, counted
from jaxspat.results.outcome import Outcome

_MOST_LINES = 12


def _like(value: Any, default: Any, name: str) -> Any:
    """The value in the type of the setting's default."""
    if isinstance(default, tuple):
        if len(checked(value, list, name, "[study]")) != len(default):
            raise InputError(f"In [study], {name} needs {len(default)} numbers, not {value}.")
        return tuple(_like(v, d, name) for v, d in zip(value, default))
    return type(default)(checked(value, type(default), name, "[study]"))


def study_of(config: Config) -> tuple[StudyTable, Recipe]:
    """The checked [study], and the recipe that it names."""
    spec = section(StudyTable, config.raw["study"], "[study]")
    known = recipes()
    check_choice("kind in [study]", spec.kind, list(known))
    return spec, known[spec.kind]


def designs_of(spec: StudyTable, recipe: Recipe) -> list[Design]:
    """The study's designs, with every setting filled in."""
    found = []
    for base, *values in itertools.product(spec.designs or [{}], *spec.grid.values()):
        given = spec.fixed | base | dict(zip(spec.grid, values))
        for name in given:
            check_choice(f"setting of the study {spec.kind!r}", name, list(recipe.defaults))
        design = recipe.defaults | {n: _like(v, recipe.defaults[n], n) for n, v in given.items()}
        if "rho_after" in design.keys() - given.keys():
            design["rho_after"] = design["rho"]
        for name in recipe.lags:
            if np.abs(design[name]).sum() >= 1:
                raise InputError(
                    f"In [study], {name} = {design[name]} is outside the valid range. Its absolute"
                    " values must sum to less than 1."
                )
        found.append(design)
    return expand(found)


def _samples(study: Study, quantity: str, group: Callable[[Design], Any]) -> Iterable[Any]:
    """For each group of designs: one of them, and the quantity's values by design."""
    groups: dict[Any, tuple[Design, dict[str, Any]]] = {}
    for design, (label, values) in zip(study.designs, study.samples(quantity).items()):
        groups.setdefault(group(design), (design, {}))[1][label] = values
    return groups.values()


def _plots(study: Study, recipe: Recipe) -> list[Any]:
    from jaxspat.plots.simulation import against_law, densities

    quantity, against = recipe.show
    law = recipe.law
    if study.replications.groupby("design")["failed"].all().any():
        return []
    if law and all(d["rho"] == d["rho_after"] for d in study.designs):
        return [
            functools.partial(against_law, samples, functools.partial(law, design))
            for design, samples in _samples(study, "statistic", lambda d: law(d, 1.0))
        ]
    if against is None and len(study.designs) > _MOST_LINES:
        first, *others = study.varied
        parts = _samples(study, quantity, lambda d: d[first] if others else None)
        return [functools.partial(densities, samples, quantity) for _, samples in parts]
    return [functools.partial(study.plot, quantity, against if against in study.varied else None)]


def run_study(config: Config, checkpoint: Path, overrides: Table) -> Outcome:
    """Run the study. After an interruption, it goes on from the checkpoint."""
    spec, recipe = study_of(config)
    options = spec.model_dump(include={"replications", "seed", "chunk_size", "batch_size"})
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
    each = counted(len(study.replications) // len(designs), "replication")
    scope = agreeing(len(designs), "one design", f"each of {len(designs)} designs")
    failed = study.replications["failed"].sum()
    return Outcome(
        finding=f"The study ran {each} of {scope}, and {failed:,} failed.",
        summaries=[study.summary()],
        values={"designs": designs, "summary": study.table.to_dict("records")},
        tables={
            "replications": study.replications.set_index("design"),
            "summary": study.table.set_index("design"),
        },
        plots=_plots(study, recipe),
    )
