"""Estimating any variant of the panel: the compiled search, repeated where the host takes part."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Floats, Params, in_float64
from jaxspat.numerics.covariance import sandwich
from jaxspat.numerics.domains import EDGE, Interval
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, Status
from jaxspat.panel import core, corrections, jacobian, reduction
from jaxspat.panel.coupling import Dummies, is_coupled
from jaxspat.panel.disturbances import Disturbances
from jaxspat.panel.effects import Projection, common_part, principal_components, within
from jaxspat.panel.expansion import Expansion, expand, with_slope
from jaxspat.panel.hessian import observed_information
from jaxspat.panel.impacts import persistence
from jaxspat.panel.information import expected_information
from jaxspat.panel.layout import Layout
from jaxspat.panel.reduction import Reduced
from jaxspat.panel.setup import PLAIN, Setup, Spec
from jaxspat.results.axes import flat

_ROUNDS = 300
_SETTLED = 1e-8
_STEP = 1e-4  # of differences, relative to a parameter's range
_TRUST = 0.25  # how far an expansion is followed, likewise


class _Round(NamedTuple):
    """One search, and what it was given."""

    point: core.Point
    value: float
    status: int
    projection: Projection
    reduced: Reduced
    tilt: Expansion | None


class Problem:
    """A setup and a specification, with what all searches on them share."""

    def __init__(self, setup: Setup, spec: Spec) -> None:
        self.setup = setup
        self.spec = spec
        self.layout = Layout(setup, spec)
        self.dummies = Dummies(setup) if is_coupled(setup) else None
        self.several = setup.lag and setup.network.size > 1
        self.projection = within(setup)
        self.reduced = reduction.reduce(self.layout, self.projection, self.dummies)
        _, high, active = self.layout.limits
        self._scale = np.append(high[:-1], 4.0) * active

    @property
    def local(self) -> bool:
        """Whether the search sees a part of the likelihood through an expansion."""
        return self.several or self.dummies is not None

    @property
    def tilted(self) -> bool:
        """Whether the scores are centred by more than the likelihood does."""
        with_factors = self.spec.corrected and self.setup.factors > 0
        return self.spec.centred or with_factors or self.reduced.counted.tilted

    @property
    def iterates(self) -> bool:
        """Whether a fit takes many searches."""
        return self.local or self.tilted or self.setup.factors > 0

    def at(self, params: Params, projection: Projection) -> Disturbances:
        """The errors at these parameters."""
        return Disturbances(self.setup, self.spec, params, projection, self.dummies)

    def expanded(self, reduced: Reduced, spatial: Floats, tilt: Expansion | None) -> core.Stats:
        """The statistics, exact to second order at these spatial parameters."""
        steps = _STEP * self._scale
        of_rho = np.arange(len(steps)) < self.layout.rho_count
        parts: list[core.Part] = [] if tilt is None else [tilt]
        if self.several:
            value = functools.partial(jacobian.several_on_host, self.layout, reduced.counted)
            parts.append(expand(value, spatial, steps * of_rho))
        coupling = None
        if reduced.coupling is not None:
            coupling = expand(reduced.coupling.on_host, spatial, steps * ~of_rho)
        return _completed(reduced.stats, parts, coupling)

    def exact(self, reduced: Reduced, tilt: Expansion | None) -> core.Stats:
        """The statistics, valid at any parameters."""
        parts: list[core.Part] = [] if tilt is None else [tilt]
        if self.several:
            parts.append(jacobian.several(self.layout, reduced.counted))
        coupling = None if reduced.coupling is None else reduced.coupling.dense()
        return _completed(reduced.stats, parts, coupling)

    def _tilt(self, point: core.Point, projection: Projection) -> Expansion:
        """The term whose slope centres the scores."""
        moved = self.layout.limits[2].copy()
        moved[-1] = False

        def slope(spatial: Floats) -> Floats:
            params = self.layout.params(point._replace(spatial=spatial))
            added = np.zeros(len(spatial))
            added[moved] = corrections.centring(self.at(params, projection))
            return added

        return with_slope(slope, np.asarray(point.spatial), _STEP / 10 * self._scale * moved)

    def _off_factors(self, values: Floats, projection: Projection) -> Projection:
        common = common_part(self.setup, projection, values)
        return within(self.setup, *principal_components(common, self.setup.factors))

    def _reduce(self, projection: Projection) -> Reduced:
        """The statistics without these factors."""
        try:
            return reduction.reduce(self.layout, projection, self.dummies)
        except InputError as error:
            raise InputError(
                f"With factors={self.setup.factors}, the factors absorb the intercept or a"
                " regressor. If units or periods differ in level, use effects='both'. Otherwise"
                " use fewer factors."
            ) from error

    def _starts(self) -> Iterator[tuple[Floats, Projection]]:
        """Where to begin. A lag and spatial errors can stand in for each other, as can factors."""
        layout = self.layout
        _, high, active = layout.limits
        shares = [(0.0, 0.0)]
        if self.setup.lag and self.setup.error is not None:
            shares += [(0.6, -0.3), (-0.3, 0.6)]
        for rho, lam in shares:
            spatial = np.append(np.full(layout.lags, rho / self.setup.network.size), [lam, 0.0])
            spatial = spatial * high * active
            spatial[-1] = 2.0 if self.setup.random else 0.0
            yield spatial, self.projection
            if self.setup.factors:
                yield spatial, self._off_factors(self.setup.y, self.projection)

    def _valid(self, before: Floats, spatial: Floats) -> Floats:
        """A point on the way to `spatial` around which differences can be taken."""
        low, high, _ = self.layout.limits
        margin = np.append(1.5 * _STEP * self._scale[:-1], 1e-12)
        spatial = np.clip(spatial, low + margin, high - margin)
        for _ in range(40 if self.several else 0):
            beyond = spatial * (1 + 4 * _STEP)
            if np.isfinite(jacobian.several_on_host(self.layout, self.reduced.counted, beyond)):
                break
            spatial = (before + spatial) / 2
        return spatial

    def _search(
        self,
        spatial: Floats,
        projection: Projection,
        optimizer: Optimizer | None,
        max_steps: int,
        rounds: int,
    ) -> _Round:
        """Climb from one start, until the expansions and the factors no longer move."""
        reduced = self.reduced
        if projection is not self.projection:
            reduced = self._reduce(projection)
        last = None
        tilt = None
        for _ in range(min(rounds, max_steps)):
            stats = self.expanded(reduced, spatial, tilt)
            if self.local or tilt is not None:
                reach = _TRUST * np.where(self._scale > 0, self._scale, np.inf)
                low = np.maximum(stats.low, spatial - reach)
                high = np.minimum(stats.high, spatial + reach)
                stats = dataclasses.replace(stats, low=low, high=high)
            found = jax.device_get(core.maximize(stats, spatial, optimizer, max_steps))
            point = core.complete(found.x, stats)
            this = _Round(point, float(found.value), int(found.status), projection, reduced, tilt)
            if not self.iterates or this.status == Status.NOT_FINITE:
                return this
            if last is not None and self._distance(last.point, point, stats) < _SETTLED:
                return this
            last = this
            spatial = self._valid(spatial, np.asarray(point.spatial))
            point = point._replace(spatial=spatial)
            if self.setup.factors:
                at = self.at(self.layout.params(point), projection)
                projection = self._off_factors(at.filtered(at.shocks), projection)
                reduced = self._reduce(projection)
            if self.tilted:
                tilt = self._tilt(point, projection)
        return this._replace(status=Status.MAX_STEPS)

    @in_float64
    def solve(
        self, optimizer: Optimizer | None = None, max_steps: int = STEP_LIMIT, rounds: int = _ROUNDS
    ) -> "Solved":
        """The best of the searches from each start."""
        searches = [self._search(*start, optimizer, max_steps, rounds) for start in self._starts()]
        peak = max(np.nan_to_num(found.value, nan=-np.inf) for found in searches)
        best = min(searches, key=lambda found: (not found.value > peak - 1e-4, found.status))
        solved = Solved(self, best, self.layout.params(best.point))
        return _shifted(solved) if _needs_shift(self.setup, self.spec) else solved

    def _distance(self, one: core.Point, other: core.Point, stats: core.Stats) -> float:
        """The largest change, in units in which the errors and the ranges are of order one."""
        p = stats.regressors
        move = np.append(one.linear - other.linear, (one.spatial - other.spatial)[:-2])
        fitted = np.linalg.norm(stats.root[:, : p + stats.lags] @ move)
        spatial = np.abs(one.spatial - other.spatial) / np.where(self._scale > 0, self._scale, 1.0)
        variance = abs(float(one.sigma2 / other.sigma2) - 1)
        return max(fitted / np.sqrt(stats.nobs * one.sigma2), spatial.max(), variance)


def _completed(stats: core.Stats, parts: list[core.Part], coupling: core.Part | None) -> core.Stats:
    assert stats.covariance is not None
    covariance = stats.covariance._replace(coupling=coupling)
    return dataclasses.replace(stats, parts=tuple(parts), covariance=covariance)


@dataclass(frozen=True, eq=False)
class Solved:
    """Estimates without labels or warnings."""

    problem: Problem
    found: _Round
    params: Params
    uncorrected: bool = False  # a dynamic panel was too persistent for its correction

    @property
    def setup(self) -> Setup:
        """The data."""
        return self.problem.setup

    @property
    def spec(self) -> Spec:
        """The fit's options."""
        return self.problem.spec

    @property
    def nobs(self) -> float:
        """The observations that the likelihood counts."""
        return self.found.reduced.counted.nobs

    @property
    def absorbed(self) -> int:
        """The effects, loadings and factors that the likelihood estimates."""
        return 0 if self.spec.corrected else self.found.projection.rank

    @functools.cached_property
    def estimate(self) -> Estimate:
        """The parameters with their status, and which lie on a boundary."""
        layout = self.problem.layout
        low, high, _ = layout.limits
        spatial = layout.point(self.params).spatial
        edge = np.array(Interval(low, high).on_edge(spatial))
        edge[-1] = spatial[-1] < EDGE
        if self.problem.several:
            counted = self.found.reduced.counted
            beyond = jacobian.several_on_host(layout, counted, spatial * (1 + 10 * EDGE))
            edge[: layout.rho_count] |= not np.isfinite(beyond)
        flags = np.hstack([np.zeros(layout.regressors, bool), edge, False])
        return Estimate(
            self.params, np.asarray(self.found.status), layout.split(flags[layout.places])
        )

    def at(self, params: Params) -> Disturbances:
        """The errors at any parameters, given the fitted loadings and factors."""
        return self.problem.at(params, self.found.projection)

    @functools.cached_property
    def disturbances(self) -> Disturbances:
        """The errors at the estimates."""
        return self.at(self.params)

    @property
    def residuals(self) -> Floats:
        """The independent errors' estimates [T, n]."""
        return self.disturbances.residuals

    @functools.cached_property
    def common(self) -> Floats:
        """The filtered shocks [T, n], less the additive effects: factors plus errors."""
        at = self.disturbances
        return common_part(self.setup, self.found.projection, at.filtered(at.shocks))

    @functools.cached_property
    def _components(self) -> tuple[Floats, Floats]:
        if not self.setup.factors:
            periods, n = self.setup.y.shape
            return np.zeros((n, 0)), np.zeros((periods, 0))
        return principal_components(self.common, self.setup.factors)

    @property
    def loadings(self) -> Floats:
        """[n, r]."""
        return self._components[0]

    @property
    def factors(self) -> Floats:
        """[T, r]."""
        return self._components[1]

    @functools.cached_property
    def _local(self) -> tuple[core.Point, core.Stats]:
        point = self.problem.layout.point(self.params)
        spatial = np.asarray(point.spatial)
        return point, self.problem.expanded(self.found.reduced, spatial, self.found.tilt)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return float(core.loglik_at(*self._local))

    @property
    def shifted(self) -> bool:
        """Whether a correction has moved the estimates off the likelihood's peak."""
        return _needs_shift(self.setup, self.spec) and not self.uncorrected

    @functools.cached_property
    def expected_information(self) -> Floats:
        """In the order of the labels."""
        return expected_information(self.disturbances)

    @functools.cached_property
    def information(self) -> Floats:
        """The negative Hessian. Off the peak it can be indefinite, so its expectation serves."""
        if self.shifted:
            return self.expected_information
        places = self.problem.layout.places
        return observed_information(*self._local)[np.ix_(places, places)]

    @functools.cached_property
    def stats(self) -> core.Stats:
        """The statistics for `core.loglik`. They hold the spans of loadings and factors fixed."""
        return self.problem.exact(self.found.reduced, self.found.tilt)


def _needs_shift(setup: Setup, spec: Spec) -> bool:
    return setup.dynamic and spec.lee_yu and (setup.unit_effects or setup.factors > 0)


def _shifted(solved: Solved) -> Solved:
    """With the dynamic panel's bias removed, if the process is stable before and valid after."""
    layout = solved.problem.layout
    if not persistence(solved.setup, solved.spec, solved.params) < 1:
        return dataclasses.replace(solved, uncorrected=True)
    shift = sandwich(solved.expected_information) @ corrections.dynamic_bias(solved.disturbances)
    params = layout.split(flat(solved.params, layout.axes) + shift)
    low, high, active = layout.limits
    spatial = layout.point(params).spatial
    if not ((spatial > low) & (spatial < high))[active].all() or np.isnan(shift).any():
        return dataclasses.replace(solved, uncorrected=True)
    return dataclasses.replace(solved, params=params)


def estimate(
    setup: Setup,
    spec: Spec = PLAIN,
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Solved:
    """Fit the model, without labels or warnings."""
    return Problem(setup, spec).solve(optimizer, max_steps)


def likelihood(setup: Setup, spec: Spec) -> core.Stats:
    """The statistics for `core.loglik`. Only factors and centred scores need a fit first."""
    problem = Problem(setup, spec)
    if setup.factors or problem.tilted:
        return problem.solve().stats
    return problem.exact(problem.reduced, None)
