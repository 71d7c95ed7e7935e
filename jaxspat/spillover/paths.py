"""Paths of future variances, by filtered historical simulation (Barone-Adesi et al. 1999).

Each step replays the standardised returns of one whole past period, so the paths keep the assets'
dependence, their tails and their asymmetry.
"""

from collections.abc import Iterator

import numpy as np

from jaxspat.numerics.arrays import Floats, Ints
from jaxspat.spillover import core
from jaxspat.spillover.history import History


def _shocks(z: Floats, rng: np.random.Generator) -> Floats:
    """Past periods with a mean square of one. An absent asset borrows another's return that day."""
    present = np.isfinite(z)
    donors = np.argsort(~present, axis=1, kind="stable")
    picks = (rng.random(z.shape) * present.sum(axis=1, keepdims=True)).astype(int)
    borrowed = np.take_along_axis(z, np.take_along_axis(donors, picks, axis=1), axis=1)
    filled = np.where(present, z, borrowed)
    return filled / np.sqrt(core.mean_squares(filled))


def future(
    history: History, pool: Ints, horizon: int, paths: int, seed: int
) -> Iterator[tuple[Floats, Ints]]:
    """For each step, the variances [paths, n], and the place in `pool` of the period replayed.

    A step replays each period of the pool equally often, which removes much of the noise.
    """
    rng = np.random.default_rng(seed)
    params = history.fitted.params
    lags = history.fitted.lags
    shocks = _shocks(history.z[pool], rng)
    state = core.State(*(np.tile(part, (paths, 1)) for part in history.state))
    for _ in range(horizon):
        drawn = rng.permutation(np.resize(rng.permutation(len(pool)), paths))
        variance = np.asarray(state.variance)
        yield variance, drawn
        news = core.full_news(np.sqrt(variance) * shocks[drawn], len(lags))
        state = core.advance(params, lags, state, news, history.scale)
