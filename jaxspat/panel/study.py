"""The size, power and dating of the sup-LR test (Sengupta 2017, section 7)."""

import jax
import jax.numpy as jnp
from scipy import special

from jaxspat.inference.breaks import candidates
from jaxspat.montecarlo.designs import Design, Recipe
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.laws import sup_lr_critical, sup_lr_sf
from jaxspat.panel import pure
from jaxspat.panel.scan import sup_lr
from jaxspat.weights import lattice

_LEVELS = {"_10": 0.1, "": 0.05, "_1": 0.01}


def _simulate(key: Array, design: Design) -> tuple[Array, Array]:
    regressor, noise = jax.random.split(key)
    periods = design["periods"]
    weights = lattice(*design["lattice"])
    x = jax.random.normal(regressor, (periods, weights.n))
    x = jnp.stack([jnp.ones_like(x), x], -1)
    rho = jnp.array([design["rho"], design["rho_after"]])
    params = {"rho": rho, "beta": jnp.ones(2), "sigma2": design["error_sd"] ** 2}
    return pure.simulate(noise, params, x, weights, breaks=[periods // 2]), x


def _test(data: tuple[Array, Array], design: Design) -> Params:
    periods = design["periods"]
    trim = design["trim"]
    found = sup_lr(pure.prepare(*data, lattice(*design["lattice"])), trim)
    if design["known_date"]:
        statistic = found.path[periods // 2 - candidates(periods, trim)[0]]
        dates = {}
    else:
        statistic = found.statistic
        dates = {"date": found.date, "ols_date": found.ols_date}
    rejects = {
        f"reject{suffix}": (
            statistic
            > (
                special.chdtri(1, level)
                if design["known_date"]
                else sup_lr_critical(level, 1, trim)
            )
        )
        for suffix, level in _LEVELS.items()
    }
    return {"statistic": statistic, **rejects, **dates, "converged": found.converged}


def _truth(design: Design) -> dict[str, int]:
    dated = design["rho"] != design["rho_after"] and not design["known_date"]
    return dict.fromkeys(("date", "ols_date") if dated else (), design["periods"] // 2)


def _law(design: Design, x: float) -> float:
    return 1 - (special.chdtrc(1, x) if design["known_date"] else sup_lr_sf(x, 1, design["trim"]))


_DEFAULTS = {
    "lattice": (5, 10),
    "periods": 50,
    "rho": 0.6,
    "rho_after": 0.6,
    "error_sd": 1.3,
    "trim": 0.05,
    "known_date": False,
}
RECIPES = {
    "sup_lr": Recipe(
        _DEFAULTS,
        _simulate,
        _test,
        _truth,
        law=_law,
        show=("reject", "periods"),
        lags=("rho", "rho_after"),
    )
}
