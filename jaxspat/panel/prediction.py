"""The outcomes that a fit expects for other regressors, or for later periods."""

import numpy as np
import pandas as pd

from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.intake.design import NewRows
from jaxspat.intake.labels import positions
from jaxspat.intake.periods import check_sequel, warn_of_gaps
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.panel.building import spatial_lags
from jaxspat.panel.effects import Projection
from jaxspat.panel.estimation import Solved
from jaxspat.panel.setup import Setup
from jaxspat.panel.simulation import carried
from jaxspat.phrases import listing, show, subject


def _effects(solved: Solved, places: Ints) -> Floats:
    """The effects [T', n] at these places among the fitted periods, where -1 is a later period."""
    setup = solved.setup
    periods, n = setup.y.shape
    fitted = solved.disturbances.effects
    across = np.ones((n, int(setup.time_effects)))
    additive = Projection(setup.present, np.ones((periods, 1)), across).fit(fitted)
    held = []
    if setup.time_effects:
        held.append("the time effect is held at that of the last fitted period")
    if setup.factors:
        held.append("the factors are held at their means")
    if held and (places < 0).any():
        message = (
            f"For periods outside the sample, {' and '.join(held)}. Common shocks are unknown."
        )
        warn(message, InferenceWarning)
    known = setup.present[places] & (places >= 0)[:, None]
    return np.where(known, fitted[places], additive[places])


def _check_complete(setup: Setup, rows: NewRows, places: Ints) -> None:
    """Every unit's prediction needs its neighbours' regressors."""
    for period, place, present in zip(rows.periods, places, rows.present):
        lacking = setup.design.present[place] & ~present
        if not lacking.any():
            continue
        when = f" in {show(period)}" if setup.design.time is not None else ""
        found = (
            f"The new data lack regressors for {listing(setup.units[lacking])}{when}, which spill"
            " over to the other units."
        )
        if place >= 0 or setup.balanced:
            raise InputError(f"{found} Give a complete row for every unit.")
        warn(f"{found} They are taken to have left. If not, give their rows.", InferenceWarning)


def _check_unbroken(setup: Setup, rows: NewRows, places: Ints) -> None:
    fitted = setup.design.periods
    later = places < 0
    numbers = np.where(later, len(fitted) + np.cumsum(later) - 1, places)
    if (np.diff(numbers) != 1).any():
        raise InputError(
            "A dynamic panel predicts one period from the one before, so the new periods must"
            " follow each other, within the sample or from its end. Add those in between."
        )
    if later.any():
        check_sequel(fitted, rows.periods[later])
        warn_of_gaps(fitted[-8:].append(rows.periods[later]))


def _forward(solved: Solved, rows: NewRows, places: Ints, rho: Floats, mean: Floats) -> Floats:
    """Run a dynamic panel on its own predictions. A unit starts from its first observed outcome."""
    setup = solved.setup
    design = setup.design
    start = int(places[0]) - 1 if places[0] > 0 else len(design.periods) - 1
    present = np.vstack([design.present[start], rows.present])
    network = setup.schedule.network(design.periods[[start]].append(rows.periods), present)
    filters = network.window(1, len(present)).among(present[1:] & present[:-1]).filters(rho)
    y = np.full(mean.shape, np.nan)
    last = design.y[start]
    for t, filter_ in enumerate(filters):
        staying = present[t] & present[t + 1]
        entering = present[t + 1] & ~present[t]
        if (unknown := entering & ~(design.present[places[t]] & (places[t] >= 0))).any():
            raise InputError(
                f"{subject(setup.units[unknown], 'has', 'have')} no outcome before"
                f" {show(rows.periods[t])}, which a dynamic panel needs. Leave such units out of"
                " the new data."
            )
        given = design.y[places[t]] * entering
        push = mean[t] + carried(network, t, solved.params, last)
        push += network.patterns[network.index[t + 1]].combine(rho[t]) @ given
        last = filter_.solve(push * staying) + given
        y[t, staying] = last[staying]
    return y


def predict(solved: Solved, new: pd.DataFrame) -> pd.Series:
    """The reduced form's mean, on the rows of `new`."""
    setup = solved.setup
    design = setup.design
    params = solved.params
    every = design.new_rows(new)
    places = positions(list(every.periods), list(design.periods))
    _check_complete(setup, every, places)
    skipped = 0  # a dynamic panel's first period has none before it
    if setup.dynamic:
        _check_unbroken(setup, every, places)
        skipped = int(places[0] == 0)
    elif solved.spec.breaks and (places < 0).any():  # such periods get the last segment's rho
        check_sequel(design.periods, every.periods[places < 0], lags=False)
    y = np.full(every.present.shape, np.nan)
    if skipped == len(y):
        return every.by_row(y, design.outcome)
    rows = every._replace(
        x=every.x[skipped:], present=every.present[skipped:], periods=every.periods[skipped:]
    )
    places = places[skipped:]
    inside = np.where(places < 0, -1, places - setup.first)
    network = setup.schedule.network(rows.periods, rows.present)
    mean = rows.x @ params["beta"] + _effects(solved, inside)
    if "theta" in params:
        columns = [design.terms.index(str(term)) for term in setup.linear["theta"]["term"]]
        mean += spatial_lags(network, rows.x[:, :, columns]) @ np.ravel(params["theta"])
    rho = setup.rho_path(params, solved.spec)[inside]
    if setup.dynamic:
        y[skipped:] = _forward(solved, rows, places, rho, mean)
    else:
        y = network.solve(rho, mean * rows.present)
    return every.by_row(y, design.outcome)
