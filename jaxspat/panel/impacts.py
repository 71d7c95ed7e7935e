"""How a change in a regressor spreads: mean impacts (LeSage and Pace 2009), and their long run."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from jaxspat.numerics.arrays import Floats, Params
from jaxspat.panel.network import Pattern
from jaxspat.panel.setup import Setup, Spec

KINDS = ("direct", "indirect", "total")
Horizon = Literal["short", "long"]


class Lagged(NamedTuple):
    """A regressor that is another's spatial lag, as a user may have made it."""

    column: int
    source: int
    matrix: int
    scale: float


def hand_made_lags(setup: Setup) -> list[Lagged]:
    """The columns of the formula that are a multiple of W times another, to rounding in a file."""
    periods = np.unique(np.linspace(0, len(setup.y) - 1, 4).astype(int))
    terms = setup.design.terms
    grams = np.zeros((setup.network.size, 2 * len(terms), 2 * len(terms)))
    regressors = setup.design.x[setup.first + periods]
    for t, x in zip(periods, regressors):
        pattern = setup.observed.patterns[setup.observed.index[t]]
        for k, matrix in enumerate(pattern.links):
            both = np.hstack([x, matrix @ x])
            both -= both[pattern.present].mean(axis=0) * pattern.present[:, None]
            grams[k] += both.T @ both
    sizes = (regressors**2).sum(axis=(0, 1))
    found = []
    for k, gram in enumerate(grams):
        own, lagged = np.split(np.diag(gram), 2)
        cross = gram[: len(terms), len(terms) :]
        varies = own > 1e-12 * sizes
        alike = (cross**2 > (1 - 1e-4) * np.outer(own, lagged)) & np.outer(varies, varies)
        for column, source in np.argwhere(alike & ~np.eye(len(terms), dtype=bool)):
            found.append(Lagged(column, source, k, cross[column, source] / lagged[source]))
    # A lag of a lag is left as a term of its own.
    columns = {one.column for one in found}
    return list({one.column: one for one in found if one.source not in columns}.values())


def _shown(setup: Setup, lags: list[Lagged]) -> list[int]:
    folded = {one.column for one in lags}
    terms = enumerate(setup.design.terms)
    return [j for j, term in terms if term != "Intercept" and j not in folded]


def impact_terms(setup: Setup) -> list[str]:
    """The terms that have impacts."""
    return [setup.design.terms[j] for j in _shown(setup, hand_made_lags(setup))]


def slopes(setup: Setup, draws: Params) -> Floats:
    """Each term's coefficients [D, 1 + K, terms] on I and on each W."""
    terms = setup.design.terms
    count = len(draws["sigma2"])
    size = setup.network.size
    table = np.zeros((count, 1 + size, len(terms)))
    if terms:
        table[:, 0] = draws["beta"]
    if "theta" in setup.linear:
        columns = [terms.index(str(term)) for term in setup.linear["theta"]["term"]]
        table[:, 1:, columns] = np.reshape(draws["theta"], (count, size, -1))
    lags = hand_made_lags(setup)
    for one in lags:
        table[:, 1 + one.matrix, one.source] += one.scale * table[:, 0, one.column]
    return table[:, :, _shown(setup, lags)]


def feedback(setup: Setup, spec: Spec, draws: Params, horizon: Horizon) -> tuple[Floats, Floats]:
    """r [D, segments, K] and g [D], for which a change b moves y by g (I - sum r W)^-1 b."""
    count = len(draws["sigma2"])
    shape = count, len(spec.breaks) + 1, setup.network.size
    rho = np.reshape(draws["rho"], shape) if setup.lag else np.zeros(shape)
    if horizon == "short" or not setup.dynamic:
        return rho, np.ones(count)
    gain = 1 / (1 - np.asarray(draws["tau"]))
    return (rho + np.reshape(draws["eta"], (count, 1, -1))) * gain[:, None, None], gain


def _sums(pattern: Pattern, rho: Floats) -> Floats:
    """1' S^-1 1 and 1' S^-1 W_k 1 [D, 1 + K]."""
    ones = 1.0 * pattern.present
    if pattern.averages:
        return np.outer(ones.sum() / (1 - rho.sum(axis=1)), np.ones(1 + rho.shape[1]))
    right = np.column_stack([ones, *(matrix @ ones for matrix in pattern.links)])

    def exact(values: Floats) -> Floats:
        return np.array([ones @ pattern.filter(row).solve(right) for row in values])

    if len(rho) <= 32 or rho.shape[1] > 1:
        return exact(rho)
    # For many posterior draws: the reciprocals are smooth, even next to the pole.
    span = rho.min(), rho.max()
    nodes = Chebyshev.basis(25, span).roots()
    curves = [
        Chebyshev.fit(nodes, 1 / column, 24, span)
        for column in exact(nodes.astype(float)[:, None]).T
    ]
    return 1 / np.column_stack([curve(rho[:, 0]) for curve in curves])


def _multipliers(pattern: Pattern, rho: Floats) -> Floats:
    """The traces and the sums [D, 2, 1 + K] of S^-1 and of S^-1 W_k, for rho [D, K]."""
    distinct, place = np.unique(rho, axis=0, return_inverse=True)
    lagged = pattern.traces(distinct) if distinct.any() else np.zeros_like(distinct)
    traces = np.column_stack([pattern.present.sum() + (distinct * lagged).sum(axis=1), lagged])
    return np.stack([traces, _sums(pattern, distinct)], axis=1)[place.ravel()]


def impacts(setup: Setup, spec: Spec, draws: Params, horizon: Horizon = "short") -> Floats:
    """The direct, indirect and total impacts [D, 3, segments, terms], as means over cells.

    Every parameter of `draws` has a leading axis. A draw that has no long run gives NaN for it.
    """
    rho, gain = feedback(setup, spec, draws, horizon)
    member = spec.membership(len(setup.y))
    table = setup.observed.exposure(member)
    cells = table @ [pattern.present.sum() for pattern in setup.observed.patterns]
    stable = np.ones(len(gain), bool)
    if horizon == "long" and setup.dynamic:
        stable = _persistences(setup, spec, draws) < 1
    means = np.zeros((len(gain), 2, len(member), 1 + setup.network.size))
    means[~stable] = np.nan
    for segment, number in np.argwhere(table) if stable.any() else []:
        found = _multipliers(setup.observed.patterns[number], rho[stable, segment])
        means[stable, :, segment] += table[segment, number] * found / cells[segment]
    direct, total = np.einsum("d,dask,dkj->adsj", gain, means, slopes(setup, draws))
    indirect = total - direct
    return np.stack([direct, indirect, total], axis=1)


def _growth(pattern: Pattern, rho: Floats, tau: float, eta: Floats) -> float:
    """The spectral radius of S^-1 (tau I + sum eta W)."""
    if len(rho) == 1 and pattern.logdet.real is not None:
        real, imag = pattern.logdet.real, pattern.logdet.imag
        values = real if imag is None else real + 1j * imag
        return float(np.abs((tau + eta * values) / (1 - rho * values)).max())
    filter_ = pattern.filter(rho)
    carry = pattern.combine(eta)
    if isinstance(carry, np.ndarray):
        step = filter_.solve(tau * np.eye(len(carry)) + carry)
        return float(np.abs(np.linalg.eigvals(step)).max())
    # Too large for eigenvalues: follow a common shock, and one that differs between neighbours.
    rough = np.random.default_rng(0).normal(size=len(pattern.present))
    state = np.column_stack([np.ones_like(rough), rough]) * pattern.present[:, None]
    for _ in range(100):
        state = state / np.linalg.norm(state, axis=0)
        state = filter_.solve(tau * state + carry @ state)
    return float(np.linalg.norm(state, axis=0).max())


def persistence(setup: Setup, spec: Spec, params: Params) -> float:
    """The share of a shock that is left a period later, at most. Below one, there is a long run."""
    tau = float(params["tau"])
    eta = np.ravel(params["eta"])
    rho = setup.rho_by_segment(params, spec)
    table = setup.observed.exposure(spec.membership(len(setup.y)))
    patterns = setup.observed.patterns
    return max(_growth(patterns[number], rho[s], tau, eta) for s, number in np.argwhere(table))


def _persistences(setup: Setup, spec: Spec, draws: Params) -> Floats:
    """For each draw. A bound from the row sums settles most without any algebra."""
    rho, _ = feedback(setup, spec, draws, "short")
    eta = np.reshape(draws["eta"], (len(rho), 1, -1))
    tau = np.asarray(draws["tau"])
    patterns = setup.observed.patterns
    norms = np.max([[m.sum(axis=1).max() for m in p.links] for p in patterns], axis=0)
    bound = np.abs(tau) + ((np.abs(rho) + np.abs(eta)) @ norms).max(axis=1)
    known: dict[bytes, float] = {}
    for d in np.flatnonzero(bound >= 1):
        key = np.hstack([tau[d], rho[d].ravel(), eta[d].ravel()]).tobytes()
        if key not in known:
            known[key] = persistence(setup, spec, {"tau": tau[d], "eta": eta[d], "rho": rho[d]})
        bound[d] = known[key]
    return bound
