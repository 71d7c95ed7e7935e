"""Risk as it reads: in percent where the unit of the returns is known, and else in that unit."""

import math
from dataclasses import dataclass

from jaxspat.numerics.arrays import Floats


@dataclass(frozen=True)
class Unit:
    """The unit of the returns. `percent` is the factor that turns them into percent, if known."""

    percent: float | None
    amounts: bool = False  # whether the returns are multiplied by holdings that are no shares

    def of_portfolio(self, held: Floats | None) -> "Unit":
        """The unit of a portfolio's return. Holdings that do not sum to about one are amounts."""
        shares = held is None or math.isclose(held.sum(), 1, abs_tol=0.05)
        return Unit(self.percent, amounts=not shares)

    @property
    def factor(self) -> float:
        """What a return is multiplied by before it is shown."""
        if not self.percent:
            return 1.0
        return self.percent / 100 if self.amounts else self.percent

    @property
    def name(self) -> str:
        """The unit of what is shown, for a caption or an axis."""
        if self.amounts:
            return "in the unit of the holdings" if self.percent else "in holdings times returns"
        return "in percent" if self.percent else "in the unit of the returns"

    def quote(self, value: float) -> str:
        """A return or a volatility, for a sentence."""
        shown = value * self.factor
        number = f"{shown:,.0f}" if abs(shown) >= 100 else f"{shown:.3g}"
        if self.percent and not self.amounts:
            return f"{number}%"
        return f"{number} {self.name}"
