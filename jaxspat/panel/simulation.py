"""The outcomes that a panel model implies: its reduced form, with or without errors."""

import numpy as np

from jaxspat.numerics.arrays import Floats, Params
from jaxspat.panel.network import Network
from jaxspat.panel.setup import Setup, Spec


def carried(network: Network, t: int, params: Params, y: Floats) -> Floats:
    """What the outcome y [n] of period t adds to the next period's."""
    pattern = network.patterns[network.index[t]]
    return params["tau"] * y + pattern.combine(np.atleast_1d(np.asarray(params["eta"]))) @ y


def draw(
    setup: Setup, spec: Spec, params: Params, offset: Floats, rng: np.random.Generator
) -> Floats:
    """A new y [T, n] with Gaussian errors. `offset` holds the fixed effects and the factors.

    A dynamic panel starts from each unit's observed first outcome.
    """
    periods, n = setup.y.shape
    errors = rng.normal(0, np.sqrt(params["sigma2"]), (periods, n))
    effects = rng.normal(0, np.sqrt(params.get("sigma2_unit", 0.0)), n)
    if setup.effects == "random_kkp":
        errors += effects
    else:
        offset = offset + effects
    if setup.error is not None:
        errors = setup.error.solve(np.full((periods, 1), params["lambda"]), errors)
    shocks = (setup.x @ setup.coefficients(params) + offset + errors) * setup.present
    rho = setup.rho_path(params, spec)
    if not setup.dynamic:
        return setup.network.solve(rho, shocks)
    for k, path in enumerate(rho.T):
        shocks += path[:, None] * setup.from_entrants(k)
    y = np.empty((periods, n))
    for t, filter_ in enumerate(setup.network.filters(rho)):
        if t:  # the regressors hold the observed past, so add the difference from it
            change = carried(setup.observed, t - 1, params, y[t - 1] - setup.y[t - 1])
            shocks[t] += change * setup.present[t]
        y[t] = filter_.solve(shocks[t])
    return y
