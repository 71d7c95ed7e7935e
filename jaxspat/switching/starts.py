"""Starting values: sort the periods into classes by some signal, and fit each class.

All of it runs in NumPy or in JAX, as the statistics do, and for many starts at once.
"""

import numpy as np

from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.markov import draw_states
from jaxspat.switching import laws
from jaxspat.switching.core import COLUMNS, Stats
from jaxspat.switching.spec import COEFFICIENTS, Spec

_LAG = COLUMNS["rho"]
_ONE = COLUMNS["mu"]
_Z = COLUMNS["z"]
# 32 bits suit both of JAX's precisions. It keeps its conversion of a constant across them.
_KNOWN = np.array([COLUMNS["gamma"], COLUMNS["delta"], _ONE], np.int32)
_ALL = np.array([COLUMNS[name] for name in COEFFICIENTS], np.int32)
_SPREAD = 0.02  # each period's weight in the other classes, so that none is empty


def noise_size(spec: Spec) -> int:
    """How many uniform numbers one start takes."""
    return 1 + spec.regimes + max(len(spec.switching), 1)


def _without_common_shock(gram: Array, n: int) -> tuple[Array, Array]:
    """The products [T, 5, 5] weighted against a common shock, and a guess at its variance.

    The guess gives it half of the excess variance of the periods' means, and leaves half to rho.
    """
    xp = gram.__array_namespace__()
    between = (gram[:, _ONE, _Z] ** 2).mean() / n
    within = (gram[:, _Z, _Z].mean() - between) / (n - 1)
    common = xp.maximum((between - within) / 2, 0.1 * within) / n
    sums = gram[:, _ONE]
    return gram - sums[:, :, None] * sums[:, None, :] * (common / (within + n * common)), common


def _regress(gram: Array, stats: Stats) -> Array:
    """Weights [..., 5] that turn the columns into residuals, by least squares.

    That about doubles rho, so half of it is kept.
    """
    xp = gram.__array_namespace__()
    ridge = 1e-9 * xp.linalg.trace(gram)[..., None, None]
    gram = gram + ridge * xp.eye(len(COLUMNS)).reshape((1,) * (gram.ndim - 2) + gram.shape[-2:])

    def slopes(regressors: Array, products: Array) -> Array:
        square = gram[..., regressors[:, None], regressors[None, :]]
        return xp.linalg.solve(square, products[..., regressors, None])[..., 0]

    rho = 0.5 * slopes(_ALL, gram[..., _Z])[..., _LAG, None]
    rho = xp.clip(rho, 0.8 * stats.logdet.low, 0.8 * stats.logdet.high)
    others = slopes(_KNOWN, gram[..., _Z] - rho * gram[..., _LAG])
    return xp.concat([-rho, -others, xp.ones_like(rho)], axis=-1)


def _scores(gram: Array, stats: Stats) -> Array:
    """Each period's standardised score [T, k] for what switches, in a fit of one regime."""
    xp = gram.__array_namespace__()
    weights = _regress(gram.sum(0), stats)
    products = gram @ weights
    named = {name: products[:, COLUMNS[name]] for name in COEFFICIENTS}
    named["sigma2"] = named["nu"] = products @ weights
    named["sigma2_common"] = named["mu"] ** 2
    scores = xp.stack([named[name] for name in stats.spec.switching or ["mu"]], axis=1)
    return (scores - scores.mean(0, keepdims=True)) / scores.std(0, keepdims=True)


def _smooth(signals: Array, reach: Array) -> Array:
    """Moving sums of each row [B, T] over its own reach [B, 1], with half a weight at the ends."""
    xp = signals.__array_namespace__()
    periods = signals.shape[1]
    sums = xp.concat([xp.zeros_like(signals[:, :1]), signals.cumsum(1)], axis=1)

    def up_to(offset: Array) -> Array:
        return xp.take_along_axis(sums, xp.clip(xp.arange(periods)[None] + offset, 0, periods), 1)

    return up_to(reach + 1) + up_to(reach) - up_to(-reach) - up_to(1 - reach)


def _classes(scores: Array, noise: Array, first: int, regimes: int) -> Array:
    """A class for each period [B, T], from a mix of the scores that is smoothed over time.

    Starts 0 and 1 make equal classes by the last score and by the main component of all. The others
    draw the mix, the classes' sizes, and how long the regimes last.
    """
    xp = scores.__array_namespace__()
    periods, count = scores.shape
    number = first + xp.arange(len(noise))[:, None]
    mix = noise[:, -count:] - 0.5
    mix = xp.where(number == 0, xp.eye(count)[-1:], mix)
    mix = xp.where(number == 1, xp.linalg.eigh(scores.T @ scores)[1].T[-1:], mix)
    reach = xp.where(number < 2, 1, max(periods / 8, 2) ** noise[:, :1] ** 2).astype(int)
    sizes = xp.where(number < 2, 1.0, 0.1 + noise[:, 1 : 1 + regimes])
    rank = (_smooth(mix @ scores.T, reach).argsort(1).argsort(1) + 0.5) / periods
    return draw_states(rank, (sizes / sizes.sum(1, keepdims=True))[:, None])


def starting_values(stats: Stats, noise: Array, first: int = 0) -> Params:
    """Parameters [B, ...] for uniform noise [B, `noise_size`], numbered from the `first`.

    The statistics have no padding. mu is the intercept of the centred z, with centred errors.
    """
    xp = noise.__array_namespace__()
    spec = stats.spec
    gram = xp.moveaxis(stats.gram, -1, 0)
    each = {}
    if spec.common_shock:
        gram, common = _without_common_shock(gram, stats.n)
        each["sigma2_common"] = xp.full((len(noise), spec.regimes), common)
    member = xp.eye(spec.regimes)[_classes(_scores(gram, stats), noise, first, spec.regimes)]
    shares = member.mT + _SPREAD
    grams = xp.tensordot(shares, gram, axes=1)
    weights = _regress(grams, stats)
    each |= {name: -weights[..., COLUMNS[name]] for name in COEFFICIENTS}
    squares = xp.einsum("bsi,bsij,bsj->bs", weights, grams, weights)
    each["sigma2"] = squares / (stats.n * shares.sum(2))
    each["nu"] = 8 * laws.VARIANCE / xp.clip(each["sigma2"], 2, 10)
    moves = member[:, :-1].mT @ member[:, 1:] + 1 + 3 * xp.eye(spec.regimes)[None]
    starts = {"transition": moves / moves.sum(2, keepdims=True)}
    for name in spec.names:
        starts[name] = each[name] if name in spec.switching else each[name].mean(1)
    if spec.unit_mu:
        starts["mu"] = starts["mu"][..., None].repeat(stats.n, -1)
    return {name: starts[name] for name in stats.shapes}
