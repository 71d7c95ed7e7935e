"""The [[steps]] of a config: which methods they call, with options checked before any runs."""

import functools
import re
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import jaxspat as js
from jaxspat.checks import check_choice
from jaxspat.cli import outcomes
from jaxspat.cli.config import Table, checked, kind_of, options_for
from jaxspat.cli.inputs import Inputs
from jaxspat.cli.outcomes import Outcome
from jaxspat.errors import InputError
from jaxspat.results.summary import Summary

_KINDS = {
    "sar": ("fit", "sample", "break_test", "find_breaks", "backtest_var", "local_power"),
    "panel": ("fit", "sample", "break_test", "find_breaks"),
    "sparch": ("fit", "sample", "arch_test", "compare"),
    "switching": ("fit", "sample", "forecast", "select"),
}
_OF_MODEL = {
    "break_test": outcomes.of_break_test,
    "find_breaks": outcomes.of_breaks,
    "arch_test": outcomes.of_arch_test,
    "compare": outcomes.of_comparison,
}
_OF_FIT = {
    "local_power": ("sar", "SARFit", outcomes.of_power),
    "forecast": ("switching", "SwitchingFit", outcomes.of_forecast),
}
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


class Step(NamedTuple):
    """A checked step, ready to run."""

    name: str
    kind: str
    run: Callable[[], Outcome]


def _prior(name: str, spec: Any, where: str) -> Any:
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


def _sample(inputs: Inputs, options: Table) -> Outcome:
    from jaxspat.bayes.container import describe

    posterior = inputs.model.sample(**options)
    table = describe(posterior)
    facts = {
        "Chains, draws": "{chain}, {draw:,}".format_map(posterior.posterior.sizes),
        "Divergences": int(posterior.sample_stats["diverging"].sum()),
    }
    summary = Summary(
        "Posterior",
        facts,
        {"Parameters, with 90% intervals": table},
        posterior.posterior.attrs["notes"].splitlines(),
    )
    label = next((name for name in table.index if name.startswith("rho")), table.index[0])
    finding = (
        "The posterior mean of {} is {mean:.2f} (90% interval {lower:.2f} to {upper:.2f}).".format(
            label, **table.loc[label]
        )
    )
    outcome = Outcome([summary], finding, {"params": table}, {"params": table})
    if options.get("breaks") == "unknown":
        dates = inputs.model.break_posterior(posterior)
        outcome.summaries.append(dates.summary())
        outcome.plots.append(dates.plot)
        outcome.values |= {"no_break": dates.no_break, "break_probability": dates.probabilities}
        outcome.finding = f"The posterior probability of a break is {1 - dates.no_break:.2f}."
    with tempfile.TemporaryDirectory() as folder:
        posterior.to_netcdf(str(file := Path(folder) / "posterior.nc"), engine="h5netcdf")
        outcome.files[".nc"] = file.read_bytes()
    return outcome


def plan(inputs: Inputs) -> list[Step]:
    """Check every step. Without any, the model is fitted."""
    fits: list[Any] = []

    def fit(**options: Any) -> Any:
        fits.append(inputs.model.fit(**options))
        return fits[-1]

    def prepare(kind: str, table: Table, where: str) -> Callable[[], Outcome]:
        check = functools.partial(options_for, table=table, where=where, also=("kind", "name"))
        if kind == "backtest_var":
            options = check([js.backtest_var], given=["model"])
            return lambda: outcomes.of_backtest(js.backtest_var(inputs.model, **options))
        if kind in _OF_FIT:
            family, owner, describe = _OF_FIT[kind]
            options = check([getattr(getattr(import_module(f"jaxspat.{family}.fit"), owner), kind)])
            return lambda: describe(getattr(fits[-1] if fits else fit(), kind)(**options))
        method = getattr(inputs.model_class, kind)
        if kind == "sample":
            options = check(
                [method, import_module(inputs.model_class._posterior).Posterior], given=["model"]
            )
            options["priors"] = {
                name: _prior(name, spec, where) for name, spec in options.get("priors", {}).items()
            }
            return lambda: _sample(inputs, options)
        options = check([method], given=["returns", "weights"])
        if kind == "select":
            rest = {name: value for name, value in inputs.options.items() if name != "regimes"}
            if (built := inputs.config.raw.get("weights", {})).get("kind") == "piccolo_knn":
                options.setdefault("order", built.get("order", 1))
            return lambda: outcomes.of_selection(
                method(inputs.data, None if "k" in options else inputs.weights, **options, **rest)
            )
        if kind == "fit":
            return lambda: outcomes.of_fit(fit(**options), inputs.family)
        return lambda: _OF_MODEL[kind](method(inputs.model, **options))

    steps: list[Step] = []
    for number, table in enumerate(inputs.config.raw.get("steps") or [{"kind": "fit"}], 1):
        where = f"step {number}"
        kind = kind_of(table, _KINDS[inputs.family], where)
        repeats = sum(step.kind == kind for step in steps)
        name = checked(
            table.get("name", kind + f"_{repeats + 1}" * bool(repeats)), str, "name", where
        )
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,60}", name, re.ASCII) or name.lower() in (
            step.name.lower() for step in steps
        ):
            raise InputError(
                f"The name of {where} becomes part of file names. Use a new one, of letters,"
                " digits, - and _."
            )
        steps.append(Step(name, kind, prepare(kind, table, where)))
    return steps
