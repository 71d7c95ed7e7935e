"""The panel's robust test: what it supplies to the drivers, and when it doubts itself."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxspat.errors import ConvergenceWarning, InferenceWarning, InputError, warn
from jaxspat.inference.breaks import ScoreMethod
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.sieve import UNKNOWN, Memory
from jaxspat.panel.setup import Setup, Spec
from jaxspat.panel.stability.estimator import Solution, solve, solve_with_factors, start_state
from jaxspat.panel.stability.sample import Sample, make_sample
from jaxspat.phrases import listing
from jaxspat.results.axes import labels

_FEWEST_UNITS = 4
_LEAST_FREEDOM = 2  # of a typical period, once its level and slopes are freed
_SHORT_MEMORY = 0.1  # an autocorrelation of the errors that leaves next to none in the scores
_LEEWAY = 0.3  # the persistence that scores may have when the errors show none
_DISAGREEMENT = 4.0  # a t-ratio that a correct model next to never shows


def _with_slopes_held(sample: Sample) -> Sample:
    """The sample less what one set of slopes for all periods explains, with no regressors left."""
    bare = replace(sample, x=sample.x[:, :0], exogenous=sample.exogenous[:0])
    projection, _ = start_state(bare).project(bare)
    columns = [projection.split(column).residuals.ravel() for column in sample.x.swapaxes(0, 1)]
    inverse = np.linalg.pinv(np.column_stack(columns), rtol=1e-6)

    def rest(values: Floats) -> Floats:
        return values - (inverse @ values.ravel()) @ sample.x

    lags = np.array([rest(lag) for lag in sample.lags])
    return replace(bare, y=rest(sample.y), lags=lags.reshape(sample.lags.shape))


def _memory(sample: Sample, solution: Solution) -> Memory:
    """Bounds on the scores' serial correlation, from the residuals', which all units reveal.

    A score is no more persistent than the errors in it and their spatial lags.
    """
    residuals = solution.split.residuals * np.sqrt(solution.state.precision)[:, None]
    correlations = np.zeros(UNKNOWN.lags)
    for values in (residuals, sample.network.lag(residuals)):
        products = [np.vdot(values[j:], values[:-j]) for j in range(1, UNKNOWN.lags + 1)]
        correlations = np.maximum(correlations, np.array(products) / np.vdot(values, values))
    return Memory(
        lags=UNKNOWN.lags if correlations[1:].max() > _SHORT_MEMORY else 1,
        persistence=min(_LEEWAY + 2 * correlations.max(), UNKNOWN.persistence),
    )


class RobustMethod(ScoreMethod):
    """Scores for dependence, with the level, slopes, factors and variance free in each period.

    Unit effects and common factors are allowed for whether or not the model has them. The
    loadings come from the whole sample, and all else from the window in hand.
    """

    def __init__(self, setup: Setup, seed: int) -> None:
        axes = setup.axes(Spec())
        names = labels({name: axes[name] for name in ("rho", "lambda") if name in axes})
        if not names:
            raise InputError(
                "With lag=False and no spatial error, the model has no dependence to test. Set"
                " lag=True or error=True."
            )
        tested = [name for name in names if name != "lambda"] or names
        super().__init__(setup.periods, names, tested, seed=seed)
        units = int(np.median(setup.present.sum(axis=1)))
        if units < _FEWEST_UNITS:
            raise InputError(
                f"The robust tests need at least {_FEWEST_UNITS} units in a period, and there are"
                f" {units}."
            )
        self.sample, self.regressors = make_sample(setup)
        slopes = self.sample.x.shape[1]
        self.slopes_held = slopes > 0 and units - 1 - slopes - setup.factors < _LEAST_FREEDOM
        if self.slopes_held:
            self.sample = _with_slopes_held(self.sample)
        self.whole = solve_with_factors(self.sample, setup.factors)
        self._check_identified()
        self._windows = {(0, len(self.periods)): self.whole}
        self.memory = _memory(self.sample, self.whole)

    def _check_identified(self) -> None:
        reach = self.sample.limits[1]
        slope = self.whole.moments.slope * np.outer(reach, reach)
        errors = self.whole.influence.std(axis=0) / np.sqrt(len(self.periods))
        if np.linalg.svd(slope, compute_uv=False).min() < 1e-6 or (errors > reach).any():
            raise InputError(
                f"The robust tests cannot tell {listing(self.labels)} from the level and the slopes"
                " of each period, or from each other. That is so for weights that link all units"
                " alike, and for a lag and an error on the same weights with no regressor. Use"
                " other weights, or a simpler model."
            )

    def _solve(self, start: int, stop: int) -> Solution:
        if (start, stop) not in self._windows:
            state = replace(self.whole.state, precision=self.whole.state.precision[start:stop])
            self._windows[start, stop] = solve(self.sample.window(start, stop), state)
        return self._windows[start, stop]

    def scores(self, start: int, stop: int) -> Floats:
        """Each period's influence on the estimate from these periods."""
        return self._solve(start, stop).influence

    def estimates(self, breaks: Sequence[int]) -> Floats:
        """The estimate from each segment alone."""
        windows = itertools.pairwise([0, *breaks, len(self.periods)])
        return np.array([self._solve(*window).state.dependence for window in windows])

    def _errors_look_spatial(self) -> bool:
        """Whether the regressors' spillovers and the residuals' correlation disagree on rho."""
        if self.sample.error is not None or not self.sample.exogenous.any():
            return False
        linear = self.whole.moments.linear
        ratios = np.abs(linear.mean(axis=0)) * np.sqrt(len(linear))
        return bool((ratios > _DISAGREEMENT * linear.std(axis=0)).any())

    def notes(self) -> list[str]:
        """Give and return the warnings about all that has run."""
        notes = []
        if not all(solution.converged for solution in self._windows.values()):
            message = (
                "In some part of the sample, dependence has no estimate inside its range, so the"
                " estimates and p-values are rough. Look for outliers, or use a larger trim."
            )
            notes.append(warn(message, ConvergenceWarning))
        if self.slopes_held:
            message = (
                "There are too few units to free every slope in each period, so a change in a slope"
                " can pass for a change in dependence. Use fewer regressors, and effects in place"
                " of dummies for the units."
            )
            notes.append(warn(message, InferenceWarning))
        if self._errors_look_spatial():
            message = (
                "The regressors and the errors spill over at different rates, and rho is a blend of"
                " the two, which a change in a slope or in the variance can move. Use error=True"
                " or durbin=True."
            )
            notes.append(warn(message, InferenceWarning))
        return notes

    def facts(self) -> dict[str, object]:
        """Lines for the summary."""
        freed = "level, variance" if self.slopes_held else "level, slopes, variance"
        return {
            "Free in each period": freed,
            "Common factors allowed for": len(self.whole.state.loadings),
            **super().facts(),
        }
