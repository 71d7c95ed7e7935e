"""The dependence at which the periods' scores sum to zero, and the common factors beside it."""

from dataclasses import dataclass, replace

import numpy as np

from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.spectrum import noise_edge, top_eigenvalue
from jaxspat.numerics.twoway import divide
from jaxspat.panel.stability.moments import Moments, moments
from jaxspat.panel.stability.projection import Projection, Split
from jaxspat.panel.stability.sample import Sample

_STEPS = 60
# In shares of the range of dependence:
_LONGEST_STEP = 0.25
_ROUGH = 3e-4
_FINE = 3e-5
_MARGIN = 0.005  # from its ends

# A surplus factor costs a little power, and a missing one the size, so the first few enter easily.
# Real data always show more, which are hard to tell from dependence itself: those must be strong.
_FEW_FACTORS = 3
_FACTOR_LEVEL = 0.3
_STRONG = 1.5  # times the largest eigenvalue of noise
_MOST_FACTORS = 8


@dataclass(frozen=True)
class State:
    """The estimates that are not freed in each period."""

    dependence: Floats  # [parameters]
    loadings: Floats  # [r, n]
    precision: Floats  # [T]

    def project(self, sample: Sample, path: Floats | None = None) -> tuple[Projection, Split]:
        """Split the shocks at this dependence, or at that of each period [T, parameters]."""
        if path is None:
            path = np.tile(self.dependence, (len(sample.y), 1))
        projection = Projection(sample, path, self.loadings, self.precision)
        return projection, projection.split(sample.shocks(path))


@dataclass(frozen=True)
class Solution:
    """An estimate, and each period's influence [T, parameters] on it."""

    state: State
    projection: Projection
    split: Split
    moments: Moments
    converged: bool

    @property
    def influence(self) -> Floats:
        """How far each period's own estimate lies from the common one, to first order."""
        scores = self.moments.scores
        return (scores - scores.mean(axis=0)) @ np.linalg.pinv(self.moments.slope).T


def start_state(sample: Sample) -> State:
    """No dependence, no factors and equal variances."""
    periods, n = sample.y.shape
    return State(np.zeros(sample.limits.shape[1]), np.empty((0, n)), np.ones(periods))


def _standardised(solution: Solution, values: Floats) -> Floats:
    """The values [T, n] in units of the residuals' size in their period and their unit."""
    present = solution.projection.sample.present
    root = np.sqrt(solution.state.precision)[:, None]
    squares = ((root * solution.split.residuals) ** 2).sum(axis=0)
    # One typical cell is added to each unit's, so that none is weighted without bound.
    variances = (squares + squares.sum() / present.sum()) / (present.sum(axis=0) + 1)
    return root * values / np.sqrt(variances)


def _leading(values: Floats, count: int) -> Floats:
    """The leading left singular vectors [T, count], from the smaller of the two Gram matrices."""
    if len(values) <= values.shape[1]:
        return np.linalg.eigh(values @ values.T)[1][:, -count:]
    return np.linalg.qr(values @ _leading(values.T, count))[0]


def _next_loadings(solution: Solution, count: int) -> Floats:
    """Principal components of what the regressors leave, as in Bai (2009)."""
    state = solution.state
    split = solution.split
    factors = solution.projection.factors(split)
    factors = factors - np.average(factors, axis=0, weights=state.precision)
    common = factors @ state.loadings  # also fills the absent cells
    leading = _leading(_standardised(solution, common + split.residuals), count)
    loadings = (leading.T * np.sqrt(state.precision)) @ (common + split.disturbances)
    loadings -= loadings.mean(axis=1, keepdims=True)
    return np.linalg.qr(loadings.T)[0].T * np.sqrt(loadings.shape[1])


def _hides_a_factor(solution: Solution) -> bool:
    """Whether the residuals' largest eigenvalue stands out from those of noise."""
    values = _standardised(solution, solution.split.residuals)
    periods = len(values) - 1 - len(solution.state.loadings)
    n = values.shape[1] - solution.projection.columns.shape[1]
    top = top_eigenvalue(values) * periods * n / np.vdot(values, values)
    edge, pvalue = noise_edge(top, periods, n)
    if len(solution.state.loadings) < _FEW_FACTORS:
        return pvalue < _FACTOR_LEVEL
    return top > _STRONG * edge


def _precision(solution: Solution) -> Floats:
    """The inverse of each period's variance, with one typical cell added to the period's own."""
    squares = np.vecdot(solution.split.residuals, solution.split.residuals)
    freedom = solution.projection.freedom_left(solution.split)
    typical = np.median(divide(squares, freedom)[freedom > 0])
    return (freedom + 1) / (squares + typical)


def solve(sample: Sample, state: State, tolerance: float = _FINE, adapt: bool = False) -> Solution:
    """Newton's method from the state. With `adapt`, the loadings are estimated along the way."""
    low, high = sample.limits * (1 - _MARGIN)
    for _ in range(_STEPS):
        projection, split = state.project(sample)
        found = moments(projection, split, state.dependence)
        step = np.linalg.lstsq(found.held_slope, found.scores.mean(axis=0))[0]
        size = np.abs(step / high).max()
        solution = Solution(state, projection, split, found, converged=bool(size < tolerance))
        moved = np.clip(state.dependence + step / max(size / _LONGEST_STEP, 1), low, high)
        if solution.converged or np.array_equal(moved, state.dependence):
            break
        state = replace(state, dependence=moved)
        if adapt:
            state = replace(state, loadings=_next_loadings(solution, len(state.loadings)))
    return solution


def solve_with_factors(sample: Sample, least: int) -> Solution:
    """Estimate with at `least` so many factors, and with more while the residuals show one."""
    periods, p, _ = sample.x.shape
    typical = int(np.median(sample.present.sum(axis=1)))
    most = min(_MOST_FACTORS, (typical - 1 - p) // 4, periods // 5)
    solution = solve(sample, start_state(sample), _ROUGH)
    while True:
        state = replace(solution.state, precision=_precision(solution))
        solution = replace(solution, state=state)
        count = len(state.loadings)
        if count >= least and not (count < most and _hides_a_factor(solution)):
            return solve(sample, state)
        state = replace(state, loadings=_next_loadings(solution, count + 1))
        solution = solve(sample, state, _ROUGH, adapt=True)
