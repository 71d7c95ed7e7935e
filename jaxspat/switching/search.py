"""Adding starts until the best maximum can be trusted."""

from typing import NamedTuple

import jax
import numpy as np

from jaxspat.errors import ConvergenceWarning, warn
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.optimize import STEP_LIMIT, Estimate, Optimizer, Status
from jaxspat.switching import core
from jaxspat.switching.estimation import STARTS, TIE, climb, relabelled
from jaxspat.switching.setup import Setup
from jaxspat.switching.starts import noise_size, starting_values

_ROUNDS = 8  # the most
_SAME = 0.005  # ends this close in log-likelihood count as one maximum


class Search(NamedTuple):
    """The best estimate, how many starts were tried, and how many of them reached it."""

    best: Estimate
    tried: int
    reached: int

    def notes(self) -> list[str]:
        """Warn if a higher maximum may well exist."""
        if self.tried == 1 or self.reached > 1 or not self.best.converged:
            return []
        message = (
            f"Only one of {self.tried} starts reached the best maximum, so another seed may find a"
            " higher one. Raise starts, or use fewer regimes."
        )
        return [warn(message, ConvergenceWarning)]


def search(
    setup: Setup,
    rng: np.random.Generator,
    *,
    starts: int = STARTS,
    optimizer: Optimizer | None = None,
    max_steps: int = STEP_LIMIT,
) -> Search:
    """Try rounds of this many `starts`, until the best maximum has been reached twice.

    Where there are several maxima, a rare one may be the highest. So there is also a round for
    each maximum that has been seen.
    """
    several = setup.spec.regimes > 1
    size = starts if several else 1
    stats = jax.device_put(setup.padded)
    ends: list[tuple[Estimate, Array]] = []
    for rounds in range(1, _ROUNDS + 1):
        noise = rng.uniform(size=(size, noise_size(setup.spec)))
        values = starting_values(setup.stats, noise, first=len(ends))
        for i in range(size):
            ends.append(climb(stats, {n: v[i] for n, v in values.items()}, optimizer, max_steps))
        converged = np.array([int(end.status) == Status.CONVERGED for end, _ in ends])
        heights = np.array([float(height) for _, height in ends]) + TIE * converged
        peaks = np.sort(heights[converged])
        maxima = 1 + np.count_nonzero(np.diff(peaks) > _SAME / setup.nobs)
        reached = int(np.count_nonzero(peaks >= heights.max() - _SAME / setup.nobs))
        if (reached > 1 and rounds >= maxima) or not several or not converged.any():
            break
    best = jax.device_get(ends[heights.argmax()][0])
    states = jax.device_get(core.infer(best.params, stats)[1])
    return Search(relabelled(best, setup.padded, states.smoothed), len(ends), reached)
