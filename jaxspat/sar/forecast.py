"""Portfolio variances from moving windows. Window i holds the periods i to i + window - 1."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from jaxspat.checks import check_count, check_unused
from jaxspat.errors import ConvergenceWarning, InferenceWarning, warn
from jaxspat.intake.returns import Returns
from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.numerics.laws import bridge_critical
from jaxspat.risk.foresight import sees_ahead
from jaxspat.risk.protocol import Forecasts, Plan
from jaxspat.sar import gmm
from jaxspat.sar.moments import contrast
from jaxspat.sar.setup import Setup

SHORTEST = 10  # periods in a window, also after a break has cut it
_BREAK_LEVEL = 1e-4
_NUMBERS_AT_ONCE = 2**20


def portfolios(
    setup: Setup, rho: Floats, sigma2: Floats, held: Floats | None
) -> tuple[Floats, Floats]:
    """The weights [m, n] and the variance [m] of the portfolio `held`, or of the least risky one.

    There is one for each row of `rho` [m, k] and `sigma2` [m, n].
    """
    if held is None:  # its weights are in proportion to V^-1 1 = S' diag(1 / sigma2) S 1
        row_sums = np.array([matrix.sum(axis=1) for matrix in setup.matrices])
        inner = (1 - rho @ row_sums) / sigma2
        direction = inner - sum(r[:, None] * (inner @ m) for r, m in zip(rho.T, setup.matrices))
        variance = 1 / direction.sum(axis=1)
        return direction * variance[:, None], variance
    parts = np.array_split(rho, min(len(rho), 1 + len(rho) * len(held) ** 2 // _NUMBERS_AT_ONCE))
    exposures = [np.linalg.solve(setup.filter(part).swapaxes(1, 2), held) for part in parts]
    return np.tile(held, (len(rho), 1)), (np.concatenate(exposures) ** 2 * sigma2).sum(axis=1)


def _before_break(setup: Setup, start: int, window: int) -> int:
    """The number of a window's periods that precede a clear break."""
    quad = setup.sample.quad[start : start + window]
    k = quad.shape[1]
    found = gmm.solve_windows(np.cumsum(quad, axis=0), setup.ball)
    try:
        test = gmm.cusum_of(quad, found.rho, found.status, math.log(window), tuple(range(k)))
    except np.linalg.LinAlgError:  # the window does not identify rho, let alone a break
        return 0
    if test.statistic > bridge_critical(_BREAK_LEVEL, k):
        return min(int(test.date), window - SHORTEST)
    return 0


def _variances(lagged: Floats, rho: Floats, starts: Ints, window: int) -> Floats:
    """Each unit's mean squared residual from `starts[i]` to the end of window i, at `rho[i]`."""
    c = contrast(rho)
    squares = np.zeros((len(rho), lagged.shape[-1]))
    for a, b in itertools.combinations_with_replacement(range(c.shape[1]), 2):
        sums = gmm.running_sums(lagged[:, a] * lagged[:, b])
        factor = c[:, a] * c[:, b] * (1 if a == b else 2)
        squares += factor[:, None] * (sums[window:] - sums[starts])
    return squares / (np.arange(window, len(lagged) + 1) - starts)[:, None]


def _notes(found: gmm.Windows) -> list[str]:
    notes = []
    if found.failed.any():
        message = (
            f"The fit did not converge in {found.failed.sum():,} windows, so their forecasts are"
            " unreliable."
        )
        notes.append(warn(message, ConvergenceWarning))
    if found.boundary.any():
        message = (
            f"In {found.boundary.sum():,} of {len(found.rho):,} windows, rho lies on the boundary"
            " of its range; the column 'boundary' marks them. A longer window makes that rarer."
        )
        notes.append(warn(message, InferenceWarning))
    return notes


@dataclass(frozen=True)
class WindowForecaster:
    """Forecasts each period from a GMM fit to the window before it."""

    setup: Setup

    @property
    def returns(self) -> Returns:
        """The model's data."""
        return self.setup.returns

    @property
    def percent(self) -> float | None:
        """The factor that turns the returns into percent, if it is known."""
        return self.setup.percent

    def forecast(self, plan: Plan) -> Forecasts:
        """Forecast each period after the first window, and the one after the last."""
        check_unused("refit", plan.refit not in (None, 1), "to a SpilloverGARCH")
        check_count("window", plan.window, SHORTEST)
        setup = self.setup
        stops = np.arange(plan.window, len(setup.returns.periods) + 1)
        starts = stops - plan.window
        method = f"spatial, from {plan.window} days"
        if plan.breaks:
            starts += [_before_break(setup, start, plan.window) for start in starts.tolist()]
            method += ", cut at breaks"
        sums = gmm.running_sums(setup.sample.quad)
        found = gmm.solve_windows(sums[stops] - sums[starts], setup.ball)
        sigma2 = _variances(setup.sample.lagged, found.rho, starts, plan.window)
        with np.errstate(divide="ignore", invalid="ignore"):  # the backtest refuses the result
            weights, variance = portfolios(setup, found.rho, sigma2, plan.held)
        notes = _notes(found)
        if sees_ahead(setup.weights, setup.returns.periods, plan.window):
            message = (
                "The weights were built from returns that this backtest forecasts, which flatters"
                " it. Build them from the first window."
            )
            notes.append(warn(message, InferenceWarning))
        return Forecasts(
            weights=weights,
            variance=variance,
            method=method,
            columns={"window": stops - starts, "boundary": found.boundary},
            notes=notes,
        )
