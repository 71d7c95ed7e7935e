"""What a backtest asks of a model: forecasts of a portfolio's variance, one period ahead."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Floats


@dataclass(frozen=True)
class Plan:
    """A backtest's options. A model refuses those that do not apply to it."""

    window: int  # the periods before the first forecast
    refit: int | None  # the periods between fits, if the user gave them
    breaks: bool
    held: Floats | None  # [n], or None for each period's minimum-variance portfolio


@dataclass(frozen=True)
class Forecasts:
    """Row i is for period `window + i`, from the periods before it. The last row is tomorrow's.

    A model whose variance already follows the market gives `past`, the portfolio's returns in the
    first window over their fitted volatility. Filtered quantiles then start from these, with no
    warm-up and no scale of their own.
    """

    weights: Floats  # [T - window + 1, n], zero for an asset that has no return in that period
    variance: Floats  # [T - window + 1]
    method: str  # for the summary, such as "spatial, from 250 days"
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)  # more, by row, for the table
    notes: list[str] = field(default_factory=list)
    past: Floats | None = None


class Forecaster(Protocol):
    """A model's side of a backtest."""

    @property
    def returns(self) -> Returns:
        """The model's data."""

    @property
    def percent(self) -> float | None:
        """The factor that turns the returns into percent, if it is known."""

    def forecast(self, plan: Plan) -> Forecasts:
        """Forecast each period after the first window. It is called in double precision."""


@runtime_checkable
class RiskModel(Protocol):
    """A model that `backtest_var` takes."""

    notes: list[str]

    def forecaster(self) -> Forecaster:
        """The model's side of a backtest."""
