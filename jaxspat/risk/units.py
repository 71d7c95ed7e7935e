"""Risk as it reads: in percent where the unit of the returns is known, and else in that unit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """The unit of the returns. `percent` is the factor that turns them into percent, if known."""

    percent: float | None

    @property
    def factor(self) -> float:
        """What a return is multiplied by before it is shown."""
        return self.percent or 1.0

    @property
    def name(self) -> str:
        """The unit of what is shown, for a caption or an axis."""
        return "in percent" if self.percent else "in the unit of the returns"

    def quote(self, value: float) -> str:
        """A return or a volatility, for a sentence."""
        if self.percent:
            return f"{value * self.percent:.3g}%"
        return f"{value:.3g} {self.name}"
