"""Spatial dependence, its breaks, and spatial volatility, in JAX.

Names are imported on first use, so ``import jaxspat`` is instant and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxspat.errors import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    JaxspatWarning,
)
from jaxspat.families import MODELS

if TYPE_CHECKING:
    from jaxspat import datasets, panel, sar, sparch, spillover, switching, weights
    from jaxspat.intake.layout import to_long, to_wide
    from jaxspat.intake.prices import log_returns
    from jaxspat.intake.tables import read_table
    from jaxspat.montecarlo.run import monte_carlo
    from jaxspat.panel.model import SpatialPanel
    from jaxspat.results.comparison import compare
    from jaxspat.results.stored import read_results
    from jaxspat.risk.backtest import backtest_var
    from jaxspat.sar.model import MultiSAR
    from jaxspat.sparch.model import SpatialARCH
    from jaxspat.spillover.model import SpilloverGARCH
    from jaxspat.switching.model import SwitchingARCH
    from jaxspat.weights.core import Weights

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "InferenceWarning",
    "InputError",
    "JaxspatWarning",
    "MultiSAR",
    "SpatialARCH",
    "SpatialPanel",
    "SpilloverGARCH",
    "SwitchingARCH",
    "Weights",
    "backtest_var",
    "compare",
    "datasets",
    "log_returns",
    "monte_carlo",
    "panel",
    "read_results",
    "read_table",
    "sar",
    "sparch",
    "spillover",
    "switching",
    "to_long",
    "to_wide",
    "weights",
]

_HOMES = {
    **{model: f"{folder}.model" for folder, model in MODELS.items()},
    "Weights": "weights.core",
    "backtest_var": "risk.backtest",
    "compare": "results.comparison",
    "log_returns": "intake.prices",
    "monte_carlo": "montecarlo.run",
    "read_results": "results.stored",
    "read_table": "intake.tables",
    "to_long": "intake.layout",
    "to_wide": "intake.layout",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jaxspat.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"jaxspat.{name}")
    raise AttributeError(f"module 'jaxspat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
