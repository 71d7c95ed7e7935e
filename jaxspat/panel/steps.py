"""The steps of a config that ask a fitted panel for more."""

import functools

import pandas as pd

from jaxspat.panel.fit import PanelFit
from jaxspat.panel.impacts import Horizon
from jaxspat.phrases import counted, show
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary

_SHOWN = 10


def response(fit: PanelFit, term: str, unit: str | int, horizon: Horizon = "short") -> Outcome:
    """What a change of one in a unit's regressor does to each unit."""
    values = fit.response(term, unit, horizon)
    largest = values.loc[values.abs().nlargest(_SHOWN).index].to_frame()
    facts = {"Term": term, "Unit": show(unit), "Horizon": horizon}
    draw = functools.partial(fit.plot, "response", term=term, unit=unit, horizon=horizon)
    return Outcome(
        finding=(
            f"A rise of one in {term} in {show(unit)} changes {fit.solved.setup.design.outcome}"
            f" by {values.sum():.3g}, summed over all units."
        ),
        summaries=[Summary("Response", facts, {"The largest responses": largest})],
        values={"response": values},
        tables={"response": values.to_frame()},
        maps=[draw],
    )


def predict(fit: PanelFit, new: pd.DataFrame | None = None) -> Outcome:
    """The expected outcomes for a table of regressors, or else the fitted values and residuals."""
    design = fit.solved.setup.design
    if new is None:
        table = pd.concat([fit.fitted, fit.residuals], axis=1).set_axis(design.row_labels())
        verb = "fitted"
    else:
        keys = [key for key in (design.unit, design.time) if key is not None]
        table = new.assign(prediction=fit.predict(new)).reset_index().set_index(keys)
        table = table[["prediction"]]
        verb = "predicted"
    return Outcome(
        finding=f"{design.outcome} is {verb} for {counted(len(table.dropna()), 'row')}.",
        summaries=[Summary("Predictions", {}, {"The first rows": table.head(_SHOWN)})],
        values={},
        tables={verb: table},
    )
