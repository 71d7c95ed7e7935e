"""The [[steps]] of a config: which functions they call, with options checked before any runs."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, cast

import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.cli.config import Table, checked, kind_of, options_for, parameters
from jaxspat.cli.inputs import Inputs
from jaxspat.errors import InputError
from jaxspat.intake.tables import read_table
from jaxspat.models.base import Model
from jaxspat.models.family import Step
from jaxspat.results.comparison import compare
from jaxspat.results.diagnosis import diagnosis_outcome
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome, Reportable

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_PRIORS = (
    "Beta",
    "Cauchy",
    "Dirichlet",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "StudentT",
    "Uniform",
)


class Task(NamedTuple):
    """A checked step, ready to run."""

    name: str
    kind: str
    run: Callable[[], Outcome]


def _prior(name: str, spec: object, where: str) -> "Distribution":
    """A prior written as { Normal = [0, 1] }."""
    import numpy as np
    import numpyro.distributions as dist

    if not isinstance(spec, dict) or len(spec) != 1:
        raise InputError(f"In {where}, write the prior of {name} as {{ Normal = [0, 1] }}.")
    ((law, arguments),) = spec.items()
    check_choice("distribution", law, _PRIORS)
    try:
        return getattr(dist, law)(*(np.asarray(a, float) for a in arguments), validate_args=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"In {where}, {law} = {arguments} is no valid prior for {name}: {error}"
        ) from None


def _options(functions: list[Callable[..., object]], table: Table, where: str) -> Table:
    """The step's keys. Each function's first argument is the step's subject."""
    subjects = [next(iter(inspect.signature(function).parameters)) for function in functions]
    return options_for(functions, table, where, given=subjects, also=("kind", "name"))


def _diagnose(fit: Fit) -> Outcome:
    return diagnosis_outcome(fit.diagnose(), warned=bool(fit.notes))


def _sample(model: Model, options: Table) -> Outcome:
    return model.posterior_outcome(model.sample(**options))


class _Runner:
    """Runs the steps of one config. A step on a fit takes the latest, or else the default one."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.fits: dict[str, Fit] = {}
        self.steps = {
            "fit": Step(inputs.family.model.fit),
            "diagnose": Step(_diagnose, on="fit"),
            **inputs.family.steps,
        }
        self.kinds = [*self.steps, "sample", "compare_fits"]

    def prepare(self, name: str, kind: str, table: Table, where: str) -> Callable[[], Outcome]:
        """Check the step's keys, and give the function that runs it."""
        if kind == "compare_fits":
            return functools.partial(self._compare, _options([compare], table, where))
        model = functools.partial(getattr, self.inputs, "model")
        if "model" in table and (kind == "sample" or self.steps[kind].on == "model"):
            table = dict(table)
            changes = checked(table.pop("model"), Table, "model", where)
            model = functools.partial(self.inputs.variant, changes, where)
        if kind != "sample":
            step = self.steps[kind]
            files = self._files(step, table, where)
            rest = {key: value for key, value in table.items() if key not in files}
            options = _options([step.function], rest, where) | files
            return lambda: self._run(name, step, model, options)
        owner = self.inputs.family.model
        options = _options([owner.sample, owner.target_class()], table, where)
        priors = options.get("priors", {})
        options["priors"] = {name: _prior(name, spec, where) for name, spec in priors.items()}
        return lambda: _sample(model(), options)

    def _files(self, step: Step, table: Table, where: str) -> dict[str, pd.DataFrame]:
        """An argument that takes a table is the name of a file in a config."""
        return {
            key: read_table(self.inputs.config.file(checked(table[key], str, key, where)))
            for key, parameter in parameters([step.function]).items()
            if key in table and parameter.annotation == pd.DataFrame | None
        }

    def _compare(self, options: Table) -> Outcome:
        if not self.fits:
            raise InputError("compare_fits compares the fit steps before it. Add some.")
        return compare(self.fits, **options).outcome()

    @functools.cached_property
    def _default_fit(self) -> Fit:
        return self.inputs.model.fit()

    def _run(self, name: str, step: Step, model: Callable[[], Model], options: Table) -> Outcome:
        subject: object = self.inputs
        if step.on == "model":
            subject = model()
        elif step.on == "fit":
            subject = list(self.fits.values())[-1] if self.fits else self._default_fit
        result = step.function(subject, **options)
        if isinstance(result, Fit):
            self.fits[name] = result
        if step.describe:
            return step.describe(result)
        return result if isinstance(result, Outcome) else cast(Reportable, result).outcome()


def plan(inputs: Inputs) -> list[Task]:
    """Check every step. Without any, the model is fitted."""
    runner = _Runner(inputs)
    tasks: list[Task] = []
    for number, table in enumerate(inputs.config.raw.get("steps") or [{"kind": "fit"}], 1):
        where = f"step {number}"
        kind = kind_of(table, runner.kinds, where)
        repeats = sum(task.kind == kind for task in tasks)
        default = f"{kind}_{repeats + 1}" if repeats else kind
        name = checked(table.get("name", default), str, "name", where)
        taken = name.lower() in (task.name.lower() for task in tasks)
        if taken or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,60}", name, re.ASCII):
            raise InputError(
                f"The name of {where} becomes part of file names. Use a new one, of letters,"
                " digits, - and _."
            )
        tasks.append(Task(name, kind, runner.prepare(name, kind, table, where)))
    return tasks
