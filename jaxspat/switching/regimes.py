"""What the fitted regimes are like: how common, how lasting, and how stable."""

import numpy as np
import pandas as pd

from jaxspat.numerics.arrays import Array, Floats, Ints, Params
from jaxspat.numerics.logdet import LogDet
from jaxspat.phrases import listing
from jaxspat.switching.setup import FEW_PERIODS, Setup
from jaxspat.switching.spec import SLOPES, Spec

_BRIEF = 3.0  # periods: spells that are shorter on average mark odd periods, and no state


def _persistence(regimes: Params, logdet: LogDet) -> Floats:
    """max |(gamma + delta l) / (1 - rho l)| over W's eigenvalues l, or a bound for large W."""
    values = np.array([-1, 1]) / logdet.high if logdet.real is None else logdet.real
    if logdet.imag is not None:
        values = values + 1j * logdet.imag
    rho, gamma, delta = (regimes[name][:, None] for name in SLOPES)
    return np.abs((gamma + delta * values) / (1 - rho * values)).max(axis=1)


def table(setup: Setup, params: Params, smoothed: Array) -> pd.DataFrame:
    """See `SwitchingFit.regimes`."""
    regimes = setup.spec.expand(params)
    with np.errstate(divide="ignore"):
        duration = 1 / (1 - np.diag(regimes["transition"]))
    persistence = _persistence(regimes, setup.stats.logdet)
    columns = {
        "share": smoothed.mean(0),
        "duration": duration,
        "persistence": persistence,
        "stationary": persistence < 1,
    }
    return pd.DataFrame(columns).rename_axis("regime")


def spells(path: Ints, smoothed: pd.DataFrame) -> pd.DataFrame:
    """The runs of a path of regimes."""
    first = np.flatnonzero(np.diff(path, prepend=-1))
    lengths = np.diff(first, append=len(path))
    own = smoothed.to_numpy()[np.arange(len(path)), path]
    columns = {
        "regime": path[first],
        "first": smoothed.index[first],
        "last": smoothed.index[first + lengths - 1],
        "periods": lengths,
        "probability": np.add.reduceat(own, first) / lengths,
    }
    return pd.DataFrame(columns).rename_axis("spell")


def _remedy_for_brief(spec: Spec) -> str:
    if not spec.common_shock:
        return "Periods in which all units move at once often cause this. Pass common_shock=True."
    if spec.unit_mu and "mu" in spec.switching:
        return "A mu for each unit and regime can follow single sectors. Pass unit_mu='shared'."
    if spec.errors == "normal":
        return "Heavy tails often cause this. Pass errors='t' or errors='quasi'."
    return "Use fewer regimes, and drop holidays, when many returns are zero."


def doubts(regimes: pd.DataFrame, setup: Setup) -> list[str]:
    """A message for each way in which the regimes of a `table` are not what they seem."""
    rare = regimes["share"].to_numpy() * (len(setup.z) - 1) < FEW_PERIODS
    brief = (regimes["duration"].to_numpy() < _BRIEF) & ~rare
    unstable = ~regimes["stationary"].to_numpy()
    messages = []
    if rare.any():
        messages.append(
            f"Regime {listing(regimes.index[rare])} covers fewer than {FEW_PERIODS} periods, so its"
            " estimates describe a few outliers at most. Use fewer regimes."
        )
    if brief.any():
        messages.append(
            f"A regime does not persist: the spells of regime {listing(regimes.index[brief])} last"
            f" under {_BRIEF:g} periods on average. {_remedy_for_brief(setup.spec)}"
        )
    if unstable.any():
        messages.append(
            f"Regime {listing(regimes.index[unstable])} is not stationary on its own, so its"
            " standard errors and long forecasts are in doubt."
        )
    return messages


def finding(regimes: pd.DataFrame) -> str:
    """One sentence on the most volatile regime of a `table`."""
    shortest = regimes["duration"].min()
    if shortest < _BRIEF:
        return f"The regimes do not persist: one lasts only {shortest:.1f} periods on average."
    share, duration = regimes.iloc[-1][["share", "duration"]]
    return (
        f"Volatility was high {share:.0%} of the time, in spells of about {duration:.0f} periods."
    )
