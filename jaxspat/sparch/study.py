"""Spatial ARCH on a square lattice (Otto, Schmid and Garthoff 2018, section 5)."""

import functools
import math
from typing import Literal

import numpy as np

from jaxspat import weights
from jaxspat.checks import check_choice
from jaxspat.montecarlo.designs import Design, Recipe
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.moran import moran_statistic
from jaxspat.numerics.optimize import Estimate
from jaxspat.sparch import estimation, simulation, stats
from jaxspat.weights import compiled


@functools.cache
def _weights(side: int, kind: Literal["oriented", "rook", "queen"]) -> weights.core.Weights:
    check_choice("neighbours", kind, ("oriented", "rook", "queen"))
    if kind != "oriented":
        return weights.lattice(side, side, kind)
    return weights.oriented(
        np.indices((side, side)).reshape(2, -1).T, (side // 2,) * 2, math.sqrt(2)
    )


def _simulate(key: Array, design: Design) -> Array:
    params = {name: design[name] for name in ("alpha", "rho")}
    matrix = _weights(design["side"], design["neighbours"])
    return simulation.simulate(key, params, matrix, innovations=design["innovations"]).y


def _fit(y: Array, design: Design) -> Estimate:
    return estimation.estimate(stats.prepare(y, _weights(design["side"], design["neighbours"])))


def _moran(y: Array, design: Design) -> Params:
    matrix = _weights(design["side"], design["neighbours"])
    centred = y**2 - (y**2).mean()
    lagged = compiled.operator(matrix)(centred)
    return {"moran_i": moran_statistic(centred, lagged, matrix.to_sparse().sum())}


_DEFAULTS = {
    "side": 10,
    "neighbours": "oriented",
    "innovations": "gaussian",
    "alpha": 1.0,
    "rho": 0.2,
}
RECIPES = {
    "sparch": Recipe(_DEFAULTS, _simulate, _fit, show=("rho", None)),
    "moran": Recipe(_DEFAULTS, _simulate, _moran, show=("moran_i", "rho")),
}
