"""The switching model written out in NumPy and SciPy, to compare the package with."""

import itertools

import numpy as np
from scipy import special, stats
from support import REGIMES, dated, dense, switching_step

MEAN = special.digamma(0.5) + np.log(2)


def of_regime(params, s):
    return {n: np.asarray(v)[s] if np.ndim(v) else v for n, v in params.items()}


def own_density(u, p):
    """Of ln e^2, from SciPy's laws by a change of variable."""
    law = stats.t(p["nu"], scale=(1 - 2 / p["nu"]) ** 0.5) if "nu" in p else stats.norm
    return law.logpdf(np.exp(u / 2)) + u / 2


def period_density(u, p):
    """Of each row of u. A common shock is summed over a fine and fixed grid."""
    n = u.shape[1]
    common = p.get("sigma2_common", 0)
    if "sigma2" in p:
        return stats.multivariate_normal(np.full(n, MEAN), p["sigma2"] * np.eye(n) + common).logpdf(
            u
        )
    if not common:
        return own_density(u, p).sum(1)
    grid, step = np.linspace(-12, 12, 1201, retstep=True)
    terms = own_density(u[None] - grid[:, None, None], p).sum(2)
    return special.logsumexp(terms.T + stats.norm.logpdf(grid, 0, common**0.5), 1) + np.log(step)


def errors(z, matrix, p):
    return (
        z[1:] - (p["rho"] * z[1:] + p["delta"] * z[:-1]) @ matrix.T - p["gamma"] * z[:-1] - p["mu"]
    )


def over_all_paths(z, matrix, params):
    """The log-likelihood of a short sample, as a sum over every path of two regimes."""
    table = []
    for p in (of_regime(params, 0), of_regime(params, 1)):
        jacobian = np.linalg.slogdet(np.eye(len(matrix)) - p["rho"] * matrix)[1]
        table.append(period_density(errors(z, matrix, p), p) + jacobian)
    periods = np.arange(len(z) - 1)
    paths = np.array(list(itertools.product(range(2), repeat=len(periods))))
    moves = params["transition"]
    first = np.linalg.matrix_power(moves, 5000)[0]
    prior = np.log(first[paths[:, 0]]) + np.log(moves[paths[:, :-1], paths[:, 1:]]).sum(1)
    return special.logsumexp(prior + np.array(table)[paths, periods].sum(1))


def draw_errors(rng, shape, params):
    """ln e^2 under the normal or the t law, with any common shock."""
    nu = params.get("nu")
    e = rng.standard_t(nu, shape) * (1 - 2 / nu) ** 0.5 if nu else rng.normal(size=shape)
    return np.log(e**2) + params.get("sigma2_common", 0) ** 0.5 * rng.normal(size=(shape[0], 1))


def sample(weights, periods, seed=0, **changes):
    """Returns and regimes, at `REGIMES` with some changes."""
    rng = np.random.default_rng(seed)
    params = REGIMES | changes
    matrix = dense(weights)
    u = draw_errors(rng, (periods, weights.n), params)
    z = np.full((periods + 1, weights.n), -9.0)
    states = np.zeros(periods + 1, int)
    for t, uniform in enumerate(rng.uniform(size=periods), 1):
        states[t] = np.searchsorted(params["transition"][states[t - 1]].cumsum(), uniform)
        z[t] = switching_step(params, matrix, states[t : t + 1], z[t - 1 : t], u[t - 1])[0]
    return dated(rng.choice([-1, 1], u.shape) * np.exp(z[1:] / 2), weights.ids), states[1:]
