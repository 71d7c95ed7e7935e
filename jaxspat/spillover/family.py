"""The spillover GARCH in configs."""

from jaxspat.models.family import Family, Step
from jaxspat.risk.backtest import backtest_var
from jaxspat.spillover.fit import SpilloverFit
from jaxspat.spillover.model import SpilloverGARCH

FAMILY = Family(
    model=SpilloverGARCH,
    layout="wide",
    steps={
        "spillover_test": Step(SpilloverFit.spillover_test, on="fit"),
        "forecast": Step(SpilloverFit.forecast, on="fit"),
        "risk": Step(SpilloverFit.risk, on="fit"),
        "backtest_var": Step(backtest_var),
    },
)
