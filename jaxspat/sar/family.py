"""The SAR with several weight matrices in configs."""

from jaxspat.models.family import Family, Step
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary
from jaxspat.risk.backtest import backtest_var
from jaxspat.sar.fit import SARFit
from jaxspat.sar.model import MultiSAR


def _power(power: float) -> Outcome:
    return Outcome(
        finding=f"In the limit, CUSUM detects this change with probability {power:.2f}.",
        summaries=[Summary("Local power of the CUSUM test", {"Power": power}, {})],
        values={"power": power},
    )


FAMILY = Family(
    model=MultiSAR,
    layout="wide",
    steps={
        "break_test": Step(MultiSAR.break_test),
        "find_breaks": Step(MultiSAR.find_breaks),
        "changes": Step(MultiSAR.changes),
        "backtest_var": Step(backtest_var),
        "local_power": Step(SARFit.local_power, on="fit", describe=_power),
    },
)
