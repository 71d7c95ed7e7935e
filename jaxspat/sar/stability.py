"""Each period's own estimate of rho, whose mean moves with that rho and with nothing else.

The moments keep a mean of zero whatever the units' variances are, and under any linear filter in
time that all units share. So local means are taken out, and the periods are scaled to one size.
What is left to allow for is the moments' slope, which moves with the variances and with rho.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import special

from jaxspat.errors import InputError
from jaxspat.inference.breaks import ScoreMethod
from jaxspat.inference.changes import Track
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.sieve import UNKNOWN, Memory
from jaxspat.numerics.twoway import divide
from jaxspat.sar import gmm
from jaxspat.sar.breaks import UNIDENTIFIED, Segments
from jaxspat.sar.moments import Sample
from jaxspat.sar.scaling import find_scaling, period_sizes, standardise, weighted_rho
from jaxspat.sar.setup import Setup

_MEAN_SPAN = 50  # the periods for each local mean, on average
_MEAN_SHORTEST = 5
_RHO_CUTS = 3
_RHO_SPAN = 200  # the periods that each cut needs, or the slopes get too noisy
_RHO_SHORTEST = 50
_RHO_LEVEL = 1e-4  # of a cut at one date, and so about 0.005 at the best of all
_SPARE_PERSISTENCE = 0.3


def cut(
    series: Floats, weights: Floats, count: int, shortest: int, least: float = 0.0
) -> list[int]:
    """The edges of segments, from `count` cuts that each best explain series [T, m] by its means.

    A cut must explain a sum of squares of at `least` so much. The criterion ignores each column's
    sign, so it favours no direction.
    """
    sums = gmm.running_sums(series * weights[:, None])
    mass = gmm.running_sums(weights)

    @functools.cache
    def best(start: int, stop: int) -> tuple[float, int]:
        dates = np.arange(start + shortest, stop - shortest + 1)
        if not dates.size:
            return 0.0, start
        whole = mass[stop] - mass[start]
        share = (mass[dates] - mass[start]) / whole
        bridge = sums[dates] - sums[start] - share[:, None] * (sums[stop] - sums[start])
        gains = (bridge**2).sum(axis=1) / (whole * share * (1 - share) + 1e-12 * mass[-1])
        return gains.max(), int(dates[gains.argmax()])

    edges = [0, len(series)]
    for _ in range(count):
        gain, date = max(itertools.starmap(best, itertools.pairwise(edges)))
        if gain < least:
            break
        edges = sorted({*edges, date})
    return edges


def _less_means(values: Floats, weights: Floats, edges: Sequence[int]) -> tuple[Floats, Floats]:
    """The values less each segment's weighted mean, and each period's share [T] in that mean.

    A period in which no price moved takes no part, and stays zero.
    """
    moved = np.count_nonzero(values, axis=1) > 0
    weights = weights * moved
    shares = divide(weights, np.repeat(np.add.reduceat(weights, edges[:-1]), np.diff(edges)))
    means = np.add.reduceat(values * shares[:, None], edges[:-1])
    return (values - np.repeat(means, np.diff(edges), axis=0)) * moved[:, None], shares


def _centred(setup: Setup) -> tuple[Sample, Floats]:
    """The sample of the returns less their local means, and each period's share in its mean.

    No test decides on these cuts: a shift too small to be sure of could still pass for dependence.
    """
    values = np.asarray(setup.returns.values)
    periods = len(values)
    sample = setup.reduce(_less_means(values, np.ones(periods), [0, periods])[0])
    scaling = find_scaling(sample, setup.ball)
    weights = scaling.weights
    residuals = standardise(sample.residuals(weighted_rho(sample, scaling, setup.ball)), weights)
    edges = cut(residuals, weights, 1 + periods // _MEAN_SPAN, _MEAN_SHORTEST)
    centred, shares = _less_means(values, weights, edges)
    return setup.reduce(centred), shares


def _newton_steps(quad: Floats, edges: Sequence[int], ball: Ball) -> Floats:
    """One Newton step [T, k] on each period's moments, from the estimate of its segment."""
    estimates = Segments(quad, ball).between(edges)
    parts = np.split(quad, edges[1:-1])
    try:
        steps = [rho + len(part) * gmm.influence(rho, part) for rho, part in zip(estimates, parts)]
    except np.linalg.LinAlgError as error:
        raise InputError(UNIDENTIFIED) from error
    return np.vstack(steps)


def own_estimates(quad: Floats, ball: Ball) -> Floats:
    """Each period's own estimate of rho [T, k], from its weighted moments.

    The moments are quadratic, so a step from afar would leak a break in one rho into the others.
    The second pass therefore has an estimate and a slope for each segment between clear breaks.
    Slopes from other cuts, or from moving windows, would share the moments' noise, and raise the
    test's level.
    """
    moved = np.flatnonzero(quad.any(axis=(1, 2, 3)))
    periods = len(moved)
    rough = _newton_steps(quad[moved], [0, periods], ball)
    whitened = np.linalg.qr(rough - rough.mean(axis=0))[0]
    count = min(_RHO_CUTS, periods // _RHO_SPAN)
    clear = special.chdtri(whitened.shape[1], _RHO_LEVEL) / periods
    edges = cut(whitened, np.ones(periods), count, max(_RHO_SHORTEST, periods // 20), clear)
    found = _newton_steps(quad[moved], edges, ball)
    own = np.tile(found.mean(axis=0), (len(quad), 1))  # a period without a move says nothing
    own[moved] = found
    return own


def _memory(residuals: Floats) -> Memory:
    """A generous bound on the moments' serial correlation, which is the square of the errors'.

    Without it, several large breaks would pass for persistence, and none would be found.
    """
    errors = standardise(residuals)
    lags = range(1, UNKNOWN.lags + 1)
    products = np.array([(errors[lag:] * errors[:-lag]).sum(axis=0) for lag in lags])
    squares = divide(products, (errors**2).sum(axis=0)) ** 2
    bound = _SPARE_PERSISTENCE + squares.mean(axis=1).sum()
    return Memory(persistence=min(bound, UNKNOWN.persistence))


class RobustMethod(ScoreMethod):
    """Tests of rho alone. The estimates are GMM on centred and scaled returns."""

    taper = True

    def __init__(self, setup: Setup, tested: Sequence[str] | None, seed: int) -> None:
        super().__init__(setup.returns.periods, setup.rho_labels, tested, seed=seed)
        self._setup = setup
        self._sample, self._shares = _centred(setup)
        self._scaling = find_scaling(self._sample, setup.ball)
        weighted = self._sample.weighted(self._scaling.weights)
        self._segments = Segments(weighted.quad, setup.ball)
        self._own = own_estimates(weighted.quad, setup.ball)
        self.memory = _memory(weighted.residuals(self.estimates([])[0]))

    def scores(self, start: int, stop: int) -> Floats:
        return self._own[start:stop] - self._segments.between([start, stop])

    def estimates(self, breaks: Sequence[int]) -> Floats:
        return self._segments.between([0, *breaks, len(self.periods)])

    def notes(self) -> list[str]:
        return self._segments.notes()

    def tracks(self, steps: Floats, own: Floats) -> list[Track]:
        """The mean return, and the errors' variance given rho in each period."""
        left = np.sqrt(1 - self._shares)  # of a deviation, once the local mean is taken out
        residuals = divide(self._sample.residuals(steps), left[:, None])
        squares = (residuals**2).mean(axis=1)
        kept = self._scaling.kept

        def variances(date: int) -> tuple[float, float]:
            """Without the wild periods, which the test does not heed either."""
            before = np.average(squares[:date], weights=kept[:date])
            after = np.average(squares[date:], weights=kept[date:])
            return before, after

        return [
            Track("level", np.asarray(self._setup.returns.values).mean(axis=1)),
            Track("variance", np.log(period_sizes(residuals)), sides=variances),
        ]
