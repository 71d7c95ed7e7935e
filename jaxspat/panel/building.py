"""From a user's arguments to a checked `Setup`."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np

from jaxspat.checks import check_choice, check_count, unknown
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.intake.design import Design
from jaxspat.intake.periods import warn_of_gaps
from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.panel.coupling import is_coupled
from jaxspat.panel.effects import within
from jaxspat.panel.factor_count import choose_factors
from jaxspat.panel.network import Network
from jaxspat.panel.schedule import Schedule
from jaxspat.panel.setup import PLAIN, Effects, Setup
from jaxspat.phrases import counted, listing
from jaxspat.results.axes import Axes, labels

_MANY_ENTRIES = 0.03  # of the cells


def spatial_lags(network: Network, values: Floats) -> Floats:
    """Each matrix times values [T, n, m], as [T, n, K * m], a matrix at a time."""
    stacked = np.moveaxis(values, -1, 0)
    lagged = [network.lag(stacked, k) for k in range(network.size)]
    return np.moveaxis(lagged[0] if len(lagged) == 1 else np.concatenate(lagged), 0, -1)


def _durbin_columns(durbin: bool | str | Sequence[str], design: Design) -> list[int]:
    """The regressors to lag. True leaves out those that are the same for all units in a period."""
    if isinstance(durbin, bool | np.bool_):
        if not durbin:
            return []
        first = design.x[np.arange(len(design.x)), design.present.argmax(axis=1)]
        differs = ((design.x != first[:, None]) & design.present[:, :, None]).any(axis=(0, 1))
        if not differs.any():
            raise InputError("durbin=True needs a regressor that differs between units. Add one.")
        return np.flatnonzero(differs).tolist()
    if not isinstance(durbin, Sequence):
        raise InputError(f"durbin must be True, False or a list of terms, not {durbin!r}.")
    columns: set[int] = set()
    for name in [durbin] if isinstance(durbin, str) else durbin:
        if not (found := term_columns(design, name)):
            raise unknown("Durbin term", name, [t for t in design.terms if t != "Intercept"])
        columns.update(found)
    return sorted(columns)


def term_columns(design: Design, name: object) -> list[int]:
    """The regressors that a name stands for: one column, or all those of a term such as C(g)."""

    def bare(text: object) -> str:
        return str(text).replace(" ", "").replace("`", "")

    pairs = enumerate(zip(design.terms, design.origins))
    return [j for j, (term, o) in pairs if o.columns and bare(name) in (bare(term), bare(o.term))]


def _gap_notes(design: Design) -> list[str]:
    """A unit that exists but was not observed still acts on its neighbours."""
    present = design.present
    if present.all():
        return []
    started = np.logical_or.accumulate(present)
    unfinished = np.logical_or.accumulate(present[::-1])[::-1]
    gaps = started & unfinished & ~present
    if not gaps.any():
        return []
    message = (
        f"There are gaps inside the histories of {listing(design.units[gaps.any(axis=0)], 4)}"
        f" ({counted(int(gaps.sum()), 'cell')}, {gaps.sum() / (gaps | present).sum():.1%} of all)."
        " They are treated as not existing then. If they only went unobserved, they still acted on"
        " their neighbours, and spatial dependence is underestimated. Fill the gaps if you can."
    )
    return [warn(message, InferenceWarning)]


def _entry_notes(design: Design) -> list[str]:
    """A unit's first outcome is taken as given, though it answers to its neighbours' errors."""
    share = (design.present[1:] & ~design.present[:-1]).sum() / design.present[1:].sum()
    if share <= _MANY_ENTRIES:
        return []
    message = (
        f"In {share:.1%} of the cells, a unit enters this dynamic panel. Those outcomes are taken"
        " as given, and so many can bias the spatial dependence. Compare with a fit that starts"
        " after the entries, or that has missing='drop_units'."
    )
    return [warn(message, InferenceWarning)]


def _staying(design: Design) -> Bools:
    """The cells [T - 1, n] of a dynamic panel that have an equation."""
    if len(design.y) < 3:
        raise InputError(f"dynamic=True needs at least 3 periods, not {len(design.y)}.")
    present = design.present[1:] & design.present[:-1]
    if not present.any(axis=1).all():
        raise InputError(
            "dynamic=True needs, in every period, units that are also present in the one before."
            " Fit an unbroken stretch."
        )
    return present


def _error_schedule(error: object, schedule: Schedule, design: Design) -> Schedule | None:
    if error is None or isinstance(error, bool | np.bool_):
        chosen = schedule if error else None
    else:
        chosen = Schedule(error, design, "error weights")
    if chosen is not None and len(chosen.names or ()) > 1:
        raise InputError(
            f"The errors take one weight matrix, not {listing(chosen.names or ())}. Pass that"
            " matrix as error=."
        )
    return chosen


def _check_combination(setup: Setup) -> None:
    """Refuse what has no sound method. `docs/panel.md` lists these."""
    if setup.random and setup.longest < 2:
        raise InputError("Random effects need at least 2 periods. Leave out effects=.")
    if setup.random and setup.dynamic:
        raise InputError(
            "dynamic=True cannot be combined with random effects, which are correlated with the"
            " first outcome. Use effects='unit' with fit(lee_yu=True)."
        )
    if setup.random and setup.factors:
        raise InputError(
            "factors cannot be combined with random effects, since loadings are fixed effects."
            " Use effects='unit'."
        )
    varying = setup.error is not None and len(setup.error.patterns) > 1
    if setup.factors and (varying or is_coupled(setup)):
        raise InputError(
            "factors with error= need a balanced panel and the same error weights in every period;"
            " with time effects too, row-standardised ones without islands. Leave out error=, or"
            " use effects='unit' and one more factor."
        )


def _check_size(setup: Setup) -> None:
    periods, n = setup.y.shape
    size = len(labels(setup.axes(PLAIN)))
    spare = min(periods - setup.unit_effects, n - setup.time_effects) - setup.factors
    if setup.factors and spare < 2:
        raise InputError(
            f"{counted(n, 'unit')} in {counted(periods, 'period')} are too few for"
            f" factors={setup.factors}. Use fewer factors."
        )
    absorbed = within(setup).rank + setup.factors * (periods + n - setup.factors)
    left = max(int(setup.present.sum()) - absorbed, 0)
    if left <= size:
        raise InputError(
            f"{n} units in {periods} periods, with effects={setup.effects!r}, leave {left}"
            f" observations for {size} parameters. Add data, or simplify the model."
        )


def build_setup(
    design: Design,
    weights: object,
    *,
    effects: Effects,
    lag: bool,
    error: object,
    durbin: bool | Sequence[str],
    dynamic: bool,
    factors: int | Literal["auto"] | None,
) -> tuple[Setup, list[str]]:
    """The setup, and the warnings on it."""
    check_choice("lag", lag, (True, False))
    check_choice("dynamic", dynamic, (True, False))
    if isinstance(factors, str):
        check_choice("factors", factors, ("auto",))
    elif factors is not None:
        check_count("factors", factors, 0)
    schedule = Schedule(weights, design)
    errors = _error_schedule(error, schedule, design)
    notes = _gap_notes(design)
    named = {"matrix": schedule.names} if schedule.names else {}
    first = int(dynamic)
    present = _staying(design) if dynamic else design.present
    whole = schedule.network(design.periods, design.present)
    y = design.y[first:]
    lags = spatial_lags(whole, design.y[:, :, None])
    linear: Axes = {}
    parts = []
    if dynamic:
        notes += warn_of_gaps(design.periods)
        if lag or error:
            notes += _entry_notes(design)
        linear = {"tau": {}, "eta": dict(named)}
        parts = [design.y[:-1, :, None], lags[:-1]]
    linear["beta"] = {"term": design.terms}
    parts.append(design.x[first:])
    if columns := _durbin_columns(durbin, design):
        linear["theta"] = {**named, "term": [design.terms[j] for j in columns]}
        parts.append(spatial_lags(whole, design.x[:, :, columns])[first:])
    x = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
    lags = lags[first:]
    observed = whole.window(first, len(design.y))
    network = observed.among(present)
    if network is not observed:
        y = y * present
        x = x * present[:, :, None]
        lags = lags * present[:, :, None]
    error_network = None
    if errors is schedule and network is observed:
        error_network = network
    elif errors is not None:
        error_network = errors.network(design.periods[first:], present)
    setup = Setup(
        y=y,
        x=x,
        lags=lags,
        present=present,
        linear=linear,
        network=network,
        observed=observed,
        error=error_network,
        lag=bool(lag),
        effects=effects,
        factors=0 if isinstance(factors, str) else int(factors or 0),
        schedule=schedule,
        design=design,
        first=first,
    )
    _check_size(setup)
    if factors == "auto":
        _check_combination(dataclasses.replace(setup, factors=1))
        setup = dataclasses.replace(setup, factors=choose_factors(setup))
    _check_combination(setup)
    aligning = schedule.notes + (errors.notes if errors else [])
    return setup, list(dict.fromkeys(design.notes + aligning + notes))
