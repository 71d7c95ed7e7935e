"""The public callables, which the site's reference shows and whose docstrings the tests check."""

import inspect
import pkgutil
from collections.abc import Callable, Iterator

import jaxspat as js

RESULTS = (
    "jaxspat.panel.fit.PanelFit",
    "jaxspat.sar.fit.SARFit",
    "jaxspat.spillover.fit.SpilloverFit",
    "jaxspat.sparch.fit.ARCHFit",
    "jaxspat.switching.fit.SwitchingFit",
    "jaxspat.results.breaks.BreakTest",
    "jaxspat.results.breaks.Breaks",
    "jaxspat.results.breaks.BreakPosterior",
    "jaxspat.results.changes.Changes",
    "jaxspat.results.selection.Selection",
    "jaxspat.sparch.diagnostics.ArchTest",
    "jaxspat.switching.forecast.Forecast",
    "jaxspat.switching.forecast.Filtered",
    "jaxspat.spillover.reports.Forecast",
    "jaxspat.spillover.reports.Risk",
    "jaxspat.spillover.outlook.Filtered",
    "jaxspat.spillover.inference.SpilloverTest",
    "jaxspat.risk.result.Backtest",
    "jaxspat.montecarlo.study.Study",
    "jaxspat.results.summary.Summary",
    "jaxspat.results.comparison.Comparison",
)
# What one folder asks of another's objects. These methods may change in any release.
CONTRACTS = {"forecaster", "outcome", "posterior_outcome", "samples", "target_class"}


def _exports(module: object) -> dict[str, Callable[..., object]]:
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in found.items() if callable(value)}


def sections() -> dict[str, dict[str, Callable[..., object]]]:
    """The functions and classes, by name, under each heading."""
    modules = [name for name in js.__all__ if inspect.ismodule(getattr(js, name))]
    return {
        "js": _exports(js),
        "Results": {path: pkgutil.resolve_name(path) for path in RESULTS},
        **{f"js.{name}": _exports(getattr(js, name)) for name in modules},
    }


def methods(owner: object) -> Iterator[tuple[str, Callable[..., object]]]:
    """A class's public methods, with those that it inherits from jaxspat's classes."""
    if inspect.isclass(owner):
        for name, member in inspect.getmembers(owner, inspect.isroutine):
            ours = (getattr(member, "__module__", None) or "").startswith("jaxspat")
            if ours and callable(member) and name[0] != "_" and name not in CONTRACTS:
                yield name, member
