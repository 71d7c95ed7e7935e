"""The size and power of CUSUM (Wied 2013, table 1), and the accuracy of GMM."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat import weights
from jaxspat.montecarlo.designs import Design, Recipe
from jaxspat.numerics.arrays import Array, Floats, Params, in_float64
from jaxspat.numerics.covariance import long_run
from jaxspat.numerics.laws import bridge_critical
from jaxspat.sar import core, gmm, power
from jaxspat.sar.moments import prepare

# The Euro Stoxx 50 of 2015, counted by model-labelled branch (rows) and by country (columns).
_COUNTS = (
    (4, 3, 1, 3, 2),
    (4, 0, 2, 0, 1),
    (5, 2, 0, 0, 0),
    (2, 1, 0, 2, 1),
    (3, 3, 0, 0, 0),
    (0, 1, 3, 0, 0),
    (2, 1, 0, 0, 1),
    (0, 3, 0, 0, 0),
)
_LONG = 20_000  # periods from which the asymptotic covariance is estimated


@functools.cache
def _weights() -> list[weights.core.Weights]:
    counts = np.array(_COUNTS)
    branch, country = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    return [weights.complete(len(branch)), weights.groups(branch), weights.groups(country)]


def _simulate(key: Array, design: Design) -> Array:
    periods = design["periods"]
    first, second = jax.random.split(key)

    def draw(key: Array, rho: tuple[float, ...], count: int) -> Array:
        params: Params = {"rho": jnp.array(rho), "sigma2": jnp.ones(())}
        return core.simulate(key, params, _weights(), count)

    before = draw(first, design["rho"], periods // 2)
    after = draw(second, design["rho_after"], periods - periods // 2)
    return jnp.vstack([before, after])


def _test(y: Array, design: Design) -> Params:
    found = gmm.cusum(prepare(y, _weights()))
    reject = found.statistic > bridge_critical(0.05, 3)
    return {
        "statistic": found.statistic,
        "reject": reject,
        "date": found.date,
        "converged": found.converged,
    }


def _fit(y: Array, design: Design) -> Params:
    stats = prepare(y, _weights())
    found = core.estimate(stats)
    cov = long_run(gmm.influence(found.params["rho"], stats.sample.quad), math.log(len(y)))
    flags = {"converged": found.converged, "boundary": found.boundary["rho"]}
    return {"rho": found.params["rho"], "rho_se": jnp.sqrt(jnp.diag(cov)), **flags}


@functools.cache
@in_float64
def _sigma(rho: tuple[float, ...]) -> Floats:
    y = _simulate(jax.random.key(0), {"rho": rho, "rho_after": rho, "periods": _LONG})
    effects = np.asarray(gmm.influence(jnp.array(rho), prepare(y, _weights()).sample.quad))
    return _LONG * effects.T @ effects


def _local_power(design: Design) -> dict[str, float]:
    path = power.step(np.subtract(design["rho_after"], design["rho"]), 0.5)
    return {
        "reject": power.PowerCurve(path, _sigma(design["rho"]), 0.05)(math.sqrt(design["periods"]))
    }


_RHO = (0.5, 0.2, 0.1)
RECIPES = {
    "cusum": Recipe(
        {"periods": 400, "rho": _RHO, "rho_after": _RHO},
        _simulate,
        _test,
        theory=_local_power,
        show=("reject", "periods"),
        lags=("rho", "rho_after"),
    ),
    "gmm": Recipe(
        {"periods": 400, "rho": _RHO},
        lambda key, d: _simulate(key, d | {"rho_after": d["rho"]}),
        _fit,
        show=("rho[0]", None),
        lags=("rho",),
    ),
}
