"""The panel's likelihood as the sampler sees it: with known breaks, or summed over one's dates."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxspat.bayes.packing import unpack
from jaxspat.numerics.arrays import Array, Floats, Params, Scalar
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.padding import bucket, pad
from jaxspat.panel import core
from jaxspat.panel.estimation import Solved


class Known(NamedTuple):
    """Statistics, and the correction of a dynamic panel's bias, which moves the likelihood."""

    stats: core.Stats
    shift: Params  # empty without a correction, and a factor for sigma2

    def unshifted(self, params: Params) -> Params:
        """The point at which the plain likelihood has the value that the moved one has here."""
        moved = {name: params[name] - by for name, by in self.shift.items() if name in params}
        if self.shift:
            moved["sigma2"] = params["sigma2"] / self.shift["sigma2"]
        return params | moved


def trimmed(stats: core.Stats, regressors: int) -> core.Stats:
    """Without the padding of the regressors: a sampler is compiled for their number anyway."""
    covariance = stats.covariance
    if covariance is None or covariance.coupling is not None:
        return stats
    kept = np.r_[:regressors, stats.regressors : len(stats.root)]
    grams = covariance.grams[..., kept[:, None], kept]
    root = stats.root[np.ix_(kept, kept)]
    return dataclasses.replace(stats, root=root, covariance=covariance._replace(grams=grams))


def known(solved: Solved) -> Known:
    """The likelihood whose peak is this fit."""
    shift = {}
    if solved.shifted:
        peak = solved.problem.layout.params(solved.found.point)
        shift = {name: solved.params[name] - peak[name] for name in peak}
        shift["sigma2"] = solved.params["sigma2"] / peak["sigma2"]
    return Known(trimmed(solved.stats, solved.setup.x.shape[-1]), shift)


def known_loglik(params: Params, data: Known) -> Array:
    """The log-likelihood with known breaks, or none."""
    return core.loglik(data.unshifted(params), data.stats)


class _Counted(NamedTuple):
    """One date's log-determinants, in a form that evaluates them once for all dates."""

    shared: core.Determinants
    exposure: Array
    dropped: Array

    def __call__(self, spatial: Array) -> jax.Array:
        def total(exposure: Array, dropped: Array) -> jax.Array:
            return jnp.asarray(self.shared._replace(exposure=exposure, dropped=dropped)(spatial))

        # The total is linear in the counts, so its slope along this date's counts is their total.
        counts = self.shared.exposure, self.shared.dropped
        return jax.jvp(total, counts, (self.exposure, self.dropped))[1]


class Dates(NamedTuple):
    """The statistics of each date. What they have in common is held once."""

    first: core.Stats
    varying: dict[int, Array]  # by the number of the leaf, with a leading axis of dates

    def logliks(self, params: Params) -> jax.Array:
        """The log-likelihood at each date."""
        leaves, structure = jax.tree.flatten(self.first)

        def one(own: dict[int, Array]) -> Array:
            stats = jax.tree.unflatten(
                structure, [own.get(i, leaf) for i, leaf in enumerate(leaves)]
            )
            return core.loglik(params, stats)

        return jnp.asarray(jax.vmap(one)(self.varying))


def _padded(count: int) -> int:
    return bucket(count, least=16, steps=4)


def stack_dates(each: Sequence[core.Stats]) -> Dates:
    """Join the dates' statistics. The last is repeated up to a padded number."""
    shared = each[0].determinants._replace(
        exposure=np.sum([stats.determinants.exposure for stats in each], axis=0),
        dropped=np.sum([stats.determinants.dropped for stats in each], axis=0),
    )
    each = [
        dataclasses.replace(stats, determinants=_Counted(shared, *stats.determinants[1:]))  # type: ignore[arg-type]
        for stats in [*each, *[each[-1]] * (_padded(len(each)) - len(each))]
    ]
    varying: dict[int, Array] = {
        i: np.stack(leaves)
        for i, leaves in enumerate(zip(*map(jax.tree.leaves, each)))
        if leaves[0] is each[0].root or not all(np.array_equal(leaves[0], x) for x in leaves[1:])
    }
    return Dates(each[0], varying)


def padded_chances(log_chances: Floats) -> Array:
    """The log weights of no break and of each date, with none for the padding."""
    return pad(log_chances, 1 + _padded(len(log_chances) - 1), fill=-np.inf)


class Mixture(NamedTuple):
    """No break, or a break in the one rho at one of D dates."""

    null: Known
    dates: Dates
    log_weights: Array  # [1 + D] no break first: the prior chances, and the likelihoods' constants
    width: Scalar  # of the stand-in prior that rho[1] has when there is no break
    limits: tuple[Scalar, Scalar]  # of the values that rho[1] can take
    prior: dist.Distribution  # of rho, with a density for each entry
    log_mass: Scalar  # of rho[1]'s prior on the valid values


def _components(params: Params, mix: Mixture) -> jax.Array:
    """The log of prior chance times likelihood [1 + D].

    Without a break rho[1] is idle. Swapping its prior for a narrow one changes no probability,
    and keeps the posterior in one piece (Carlin and Chib 1995).
    """
    rho = jnp.ravel(params["rho"])
    narrow = dist.TruncatedNormal(rho[0], mix.width, low=mix.limits[0], high=mix.limits[1])
    swap = narrow.log_prob(rho[1]) - mix.prior.log_prob(params["rho"]).ravel()[1] + mix.log_mass
    unbroken = known_loglik(params | {"rho": rho[0]}, mix.null) + swap
    return jnp.append(unbroken, mix.dates.logliks(mix.null.unshifted(params))) + mix.log_weights


def mixture_loglik(params: Params, mix: Mixture) -> jax.Array:
    """The log-likelihood with the date summed out."""
    return jax.nn.logsumexp(_components(params, mix))


@kernel()
def components(draws: Params, packed: Mixture) -> jax.Array:
    """Each draw's log weights [draws, 1 + D] of no break and of each date."""
    mix = unpack(packed)
    return jax.lax.map(lambda draw: _components(draw, mix), draws)
