"""The likelihood of z_t = rho W z_t + gamma z_{t-1} + delta W z_{t-1} + mu + ln e_t^2.

Here z = ln y^2, and the parameters follow a hidden Markov chain.
"""

import dataclasses
from collections.abc import Iterable

import jax
import jax.numpy as jnp

from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Params, shaped, static
from jaxspat.numerics.kernels import kernel
from jaxspat.numerics.logdet import LogDet
from jaxspat.numerics.padding import bucket, pad
from jaxspat.results.axes import shapes
from jaxspat.switching import laws
from jaxspat.switching.spec import COEFFICIENTS, SLOPES, Law, Spec, UnitMu, specify
from jaxspat.weights import compiled

# Each regressor goes by the name of its coefficient.
COLUMNS = {name: place for place, name in enumerate((*COEFFICIENTS, "z"))}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stats:
    """z and W z less their means, which would otherwise tie mu to the slopes.

    The likelihood has T terms, for the periods after the first.
    """

    z: Array  # [T + 1, n]
    wz: Array  # [T + 1, n]
    mean_z: Array  # one number, or [n] with a mu for each unit
    mean_wz: Array
    gram: Array  # [5, 5, T] the products of each period's `COLUMNS`
    present: Array  # [T] one for a period of the data, and zero for padding
    logdet: LogDet
    spec: Spec = static()

    @property
    def n(self) -> int:
        """The number of units."""
        return self.z.shape[1]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter."""
        return shapes(self.spec.axes(range(self.n)))

    def padded(self) -> "Stats":
        """The same likelihood, in arrays of a size that similar samples share."""
        periods = padded_size(len(self.present))
        return dataclasses.replace(
            self,
            z=pad(self.z, periods + 1),
            wz=pad(self.wz, periods + 1),
            gram=pad(self.gram, None, None, periods),
            present=pad(self.present, periods),
        )


def padded_size(periods: int) -> int:
    """The number of periods that compiled code is made for."""
    return bucket(periods, least=64, steps=8)


def _regressors(z: Array, wz: Array) -> Params:
    return {"rho": wz[1:], "gamma": z[:-1], "delta": wz[:-1]}


def unit_levels(z: Array, spec: Spec) -> Array:
    """The levels [1, n] that z is measured from, in NumPy or JAX. They average zero."""
    levels = z.mean(axis=0, keepdims=True) - z.mean()
    return levels if spec.unit_levels else z.__array_namespace__().zeros_like(levels)


def reduce(z: Array, wz: Array, logdet: LogDet, spec: Spec) -> Stats:
    """The statistics of z = ln y^2 and its spatial lag, in NumPy or JAX."""
    xp = z.__array_namespace__()
    over = 0 if spec.unit_mu else None
    mean_z = z.mean(axis=over, keepdims=True)
    mean_wz = wz.mean(axis=over, keepdims=True)
    z = z - mean_z
    wz = wz - mean_wz
    named = _regressors(z, wz) | {"mu": xp.ones_like(z[1:]), "z": z[1:]}
    columns = xp.stack([named[name] for name in COLUMNS], axis=1)
    return Stats(
        z=z,
        wz=wz,
        mean_z=mean_z.squeeze(over),
        mean_wz=mean_wz.squeeze(over),
        gram=(columns @ columns.mT).transpose(1, 2, 0),
        present=xp.ones(len(columns), z.dtype),
        logdet=logdet,
        spec=spec,
    )


def prepare(
    y: Array,
    weights: object,
    *,
    regimes: int = 2,
    errors: Law = "quasi",
    switching: Iterable[str] = COEFFICIENTS,
    unit_mu: UnitMu = False,
    common_shock: bool = False,
) -> Stats:
    """Reduce returns to the statistics that `loglik` and `estimate` take.

    Parameters
    ----------
    y : array [T, n]
        Returns without zeros. They can be traced.
    weights : Weights or matrix
        In the order of the columns of `y`.
    regimes, errors, switching, unit_mu, common_shock
        As for `SwitchingARCH`.

    Returns
    -------
    Stats
        A pytree.
    """
    spec = specify(
        regimes=regimes,
        errors=errors,
        switching=switching,
        unit_mu=unit_mu,
        common_shock=common_shock,
    )
    matrix = compiled.as_weights(weights)
    z = 2 * jnp.log(jnp.abs(y))
    z = z - unit_levels(z, spec)
    return reduce(z, compiled.operator(matrix)(z), compiled.logdet(matrix), spec)


def drift(regime: Params, stats: Stats) -> Array:
    """What centring z adds to one regime's mu."""
    return (regime["rho"] + regime["delta"]) * stats.mean_wz + (regime["gamma"] - 1) * stats.mean_z


def _less_slopes(regime: Params, z: Array, wz: Array) -> Array:
    regressors = _regressors(z, wz)
    return z[1:] - sum(regime[name] * regressors[name] for name in SLOPES)


def residuals(regime: Params, stats: Stats) -> Array:
    """ln e^2 [T, n] under one regime's parameters, with any common shock. In NumPy or JAX."""
    intercept = regime["mu"] + drift(regime, stats)
    return _less_slopes(regime, stats.z, stats.wz) - intercept.reshape(1, -1)


def _reduced_density(regime: Params, stats: Stats) -> Array:
    """The quasi-likelihood's density of the errors, without forming them."""
    intercept = regime["mu"] + drift(regime, stats) + laws.MEAN
    weights = {name: -regime[name] for name in SLOPES} | {"mu": -intercept.mean(), "z": 1.0}
    row = jnp.stack([weights[name] for name in COLUMNS])
    squares = jnp.outer(row, row).ravel() @ stats.gram.reshape(len(COLUMNS) ** 2, -1)
    if stats.spec.unit_mu:
        apart = intercept - intercept.mean()
        squares += apart @ apart - 2 * _less_slopes(regime, stats.z @ apart, stats.wz @ apart)
    return laws.quasi_density(squares, row @ stats.gram[COLUMNS["mu"]], stats.n, regime)


def densities(regimes: Params, stats: Stats, direct: bool = False) -> Array:
    """Each period's log density [T, S] under each regime. `direct` does without `Stats.gram`."""

    def of_errors(regime: Params) -> Array:
        if direct or stats.spec.errors != "quasi":
            return laws.log_density(residuals(regime, stats), regime)
        return _reduced_density(regime, stats)

    values = jax.vmap(of_errors)(regimes) + jax.vmap(stats.logdet.__call__)(regimes["rho"])[:, None]
    return jnp.where(stats.present[None] > 0, values, 0.0).T


@kernel("direct")
def total(params: Params, stats: Stats, direct: bool = False) -> jax.Array:
    """The log-likelihood at arrays of the right shapes."""
    regimes = stats.spec.expand(params)
    return markov.loglik(densities(regimes, stats, direct), regimes["transition"])


@kernel()
def loglik(params: Params, stats: Stats) -> jax.Array:
    """Evaluate the log-likelihood of ln y^2, given the first period.

    Parameters
    ----------
    params : dict of arrays
        Like `fit.estimates`.
    stats : Stats
        From `prepare`.

    Returns
    -------
    jax.Array
        A scalar, for `jit`, `grad` and `vmap`.
    """
    return total(shaped(params, stats.shapes), stats)


@kernel()
def infer(params: Params, stats: Stats) -> tuple[Array, markov.States]:
    """The periods' densities under each regime, and the regimes' probabilities."""
    regimes = stats.spec.expand(params)
    values = densities(regimes, stats)
    return values, markov.infer(values, regimes["transition"])


def calmest_first(smoothed: Array, stats: Stats) -> Array:
    """The order of the regimes by their smoothed mean of z, in NumPy or JAX."""
    sums = stats.gram[COLUMNS["mu"], COLUMNS["z"]]
    return (sums @ smoothed / (stats.present @ smoothed)).argsort()
