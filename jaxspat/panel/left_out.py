"""Each period's density given the others, for leave-one-out comparisons of posteriors."""

import numpy as np

from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.panel.coupling import is_coupled
from jaxspat.panel.effects import within
from jaxspat.panel.network import Network
from jaxspat.panel.reduction import qr_root
from jaxspat.panel.setup import Setup, Spec


def obstacle(setup: Setup) -> str:
    """Why there are no such densities, if there are none."""
    if setup.time_effects or setup.factors or len(setup.y) == 1:
        reason = (
            "Units within a period are dependent, and a period cannot be predicted from others"
            " when it is the only one or has its own effect."
        )
    elif setup.dynamic:
        reason = "In a dynamic panel a period cannot be left out, since the next one holds it."
    elif setup.random or is_coupled(setup):
        reason = "Here the units' effects tie all periods together."
    elif setup.unit_effects and setup.present.sum(axis=0).min() < 2:
        reason = "A unit that is seen once has no effect to predict with once it is left out."
    else:
        return ""
    return f"{reason} Compare fits by BIC."


def _logdets(network: Network, coefficients: Array, periods: np.ndarray) -> Floats:
    """ln|I - sum c W| [D, periods], for coefficients [D, K]."""
    used, place = np.unique(network.index[periods], return_inverse=True)
    patterns = [network.patterns[number] for number in used]
    rows = np.asarray(coefficients)
    if network.size == 1:
        values = np.array([pattern.logdet(rows[:, 0]) for pattern in patterns])
    else:
        values = np.array([[pattern.filter(row).logdet for row in rows] for pattern in patterns])
    return values.T[:, place]


def left_out(setup: Setup, spec: Spec, draws: Params) -> Floats:
    """The log-densities [D, T]. Unit effects are estimated from the other periods alone."""
    count = len(draws["sigma2"])
    periods, n = setup.y.shape
    kept = 1 - 1 / setup.present.sum(axis=0) if setup.unit_effects else np.ones(n)
    columns = within(setup)(setup.columns(spec))
    names = [name for name in (*setup.linear, "rho") if name in draws]
    contrast = np.column_stack(
        [*(-draws[name].reshape(count, -1) for name in names), np.ones(count)]
    )
    logdets = np.zeros((count, periods))
    if setup.lag:
        rho = draws["rho"].reshape(count, len(spec.breaks) + 1, -1)
        for segment, member in enumerate(spec.membership(periods)):
            logdets[:, member] = _logdets(setup.network, rho[:, segment], member)
    if setup.error is not None:
        lam = draws["lambda"][:, None]
        columns = np.concatenate([columns, setup.error.lag(columns)])
        contrast = np.hstack([contrast, -lam * contrast])
        logdets += _logdets(setup.error, lam, np.arange(periods))
    roots = (qr_root(columns[:, t] / np.sqrt(kept)) for t in range(periods))
    squares = np.column_stack([((contrast @ root.T) ** 2).sum(axis=1) for root in roots])
    sigma2 = draws["sigma2"][:, None]
    scale = setup.present.sum(axis=1) * np.log(2 * np.pi * sigma2) - setup.present @ np.log(kept)
    return logdets - (scale + squares / sigma2) / 2
