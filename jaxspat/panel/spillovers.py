"""A fit's impacts and responses, with their labels and their caveats."""

from collections import Counter
from collections.abc import Hashable
from typing import get_args

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, unknown
from jaxspat.errors import InputError
from jaxspat.intake.labels import positions
from jaxspat.numerics.arrays import Floats, Params
from jaxspat.panel import impacts
from jaxspat.panel.estimation import Solved
from jaxspat.panel.impacts import KINDS, Horizon
from jaxspat.panel.setup import Setup
from jaxspat.phrases import listing
from jaxspat.results.axes import flat


def no_long_run(solved: Solved) -> str | None:
    """The statement for a dynamic panel that is not stable."""
    if not solved.setup.dynamic:
        return None
    kept = impacts.persistence(solved.setup, solved.spec, solved.params)
    if kept < 1:
        return None
    return (
        f"This dynamic panel is not stable, so it has no long run: a shock can grow by a factor of"
        f" {kept:.3f} each period. Use short-run impacts, or model the outcome's differences."
    )


def check_horizon(solved: Solved, horizon: Horizon) -> None:
    """Refuse a long run that does not exist."""
    check_choice("horizon", horizon, get_args(Horizon))
    if horizon == "long" and (message := no_long_run(solved)):
        raise InputError(message)


def caveats(setup: Setup) -> list[str]:
    """What the impacts mean, where a column of the data is in several terms."""
    design = setup.design
    origins = set(design.origins)
    uses = Counter(column for origin in origins for column in origin.columns)
    shared = [column for column, count in uses.items() if count > 1]
    tied = [
        term
        for term, origin in zip(design.terms, design.origins)
        if ":" in origin.term or not set(origin.columns).isdisjoint(shared)
    ]
    if not tied:
        return []
    return [
        f"The terms {listing(tied)} share columns or are interactions. The impact of each holds the"
        " others fixed, so it is not the impact of the variable itself. For that, compare predict()"
        " on the data before and after changing the variable."
    ]


def folded(setup: Setup) -> dict[str, str]:
    """Facts on regressors that were recognised as spatial lags of others."""
    terms = setup.design.terms
    pairs = [
        f"{terms[one.column]} (of {terms[one.source]})" for one in impacts.hand_made_lags(setup)
    ]
    return {"Counted as Durbin terms": listing(pairs)} if pairs else {}


def impact_table(solved: Solved, cov: Floats, horizon: Horizon) -> pd.DataFrame:
    """The mean impacts with their errors by the delta method."""
    setup = solved.setup
    axes = setup.axes(solved.spec)
    at = flat(solved.params, axes)
    idle = ("lambda", "sigma2_unit", "sigma2")
    places = solved.problem.layout.split(np.arange(len(at)))
    used = np.concatenate([np.ravel(places[name]) for name in axes if name not in idle])
    cov = cov[np.ix_(used, used)]
    steps = 1e-4 * np.nan_to_num(np.sqrt(np.diag(cov)))
    moves = np.eye(len(at))[used] * steps[:, None]
    draws = solved.problem.layout.split(np.vstack([at, at + moves, at - moves]))
    found = impacts.impacts(setup, solved.spec, draws, horizon)
    above, below = np.split(found[1:], 2)
    slopes = (above - below) / (2 * np.where(steps > 0, steps, np.nan))[:, None, None, None]
    errors = np.sqrt(np.maximum(np.einsum("i...,ij,j...->...", slopes, cov, slopes), 0))
    columns = {}
    for kind, values, spread in zip(KINDS, found[0], errors):
        columns[kind] = values.ravel()
        columns[f"{kind}_se"] = spread.ravel()
    index = pd.Index(impacts.impact_terms(setup), name="term")
    if solved.spec.breaks and len(index):
        index = pd.MultiIndex.from_product(
            [axes["rho"]["segment"], index], names=["segment", "term"]
        )
    return pd.DataFrame(columns, index)


def response(solved: Solved, term: str, unit: Hashable, horizon: Horizon) -> pd.Series:
    """One column of the impact matrix, in the last period in which the unit is present."""
    setup = solved.setup
    terms = impacts.impact_terms(setup)
    check_choice("term", term, terms)
    (place,) = positions([unit], list(setup.units))
    if place < 0 or not setup.present[:, place].any():
        raise unknown("unit", unit, setup.units[setup.present.any(axis=0)])
    period = np.flatnonzero(setup.present[:, place])[-1]
    pattern = setup.observed.patterns[setup.observed.index[period]]
    draws: Params = {name: np.asarray(value)[None] for name, value in solved.params.items()}
    own, *lagged = impacts.slopes(setup, draws)[0, :, terms.index(term)]
    rho, gain = impacts.feedback(setup, solved.spec, draws, horizon)
    change = 1.0 * (np.arange(len(setup.units)) == place)
    push = own * change + pattern.combine(np.array(lagged)) @ change
    segment = solved.spec.segments(len(setup.y))[period]
    values = gain[0] * pattern.filter(rho[0, segment]).solve(push)
    return pd.Series(np.where(pattern.present, values, np.nan), setup.units, name="response")
