"""The pure functions, in each variant of the linear variance."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_gradient, dense, neighbours, points

import jaxspat as js
from jaxspat import sparch
from jaxspat import weights as build

pytestmark = pytest.mark.usefixtures("float64")


def variants(n):
    """Name -> weights, the options of `prepare`, the parameters, and the number of periods."""
    cloud, near, step = points(n), neighbours(n, island=True), n**-0.5
    side = round(n**0.5)
    return {
        "queen": (build.lattice(side, side, "queen"), {}, {"rho": 0.2}, 1),
        "mean": (
            near,
            {"lag": [near, neighbours(n, seed=1)]},
            {"rho": 0.15, "lag": [0.3, -0.2]},
            1,
        ),
        "bands": (
            build.distance_bands(cloud, [1.2 * step, 2 * step]),
            {},
            {"rho": [0.05, 0.15]},
            1,
        ),
        "oriented": (build.oriented(cloud, (0.5, 0.5), 2 * step), {}, {"rho": 0.6}, 1),
        "groups": (build.by_group(near, cloud["east"] > 0.5), {}, {"rho": [0.05, 0.15]}, 1),
        "bera_simlai": (js.Weights(dense(near) ** 2), {}, {"rho": 0.4}, 1),
        "decay": (
            build.distances(cloud / step, 2.5),
            {"decay": True},
            {"rho": 0.08, "decay": 0.5},
            1,
        ),
        "garch": (near, {"garch": neighbours(n, 4)}, {"rho": 0.1, "theta": 0.4}, 1),
        "space_time": (
            near,
            {"time_lags": 2},
            {"rho": 0.1, "gamma": [0.2, 0.1], "delta": [0.1, 0.05]},
            4,
        ),
        "borovkova_lopuhaa": (
            near,
            {"time_lags": 1, "simultaneous": False},
            {"gamma": [0.2], "delta": [0.3]},
            4,
        ),
    }


SAME_CODE = ("groups", "bera_simlai")  # as "bands" and "queen", on other weights


def as_params(values):
    return {"alpha": np.array(1.5)} | {name: np.array(value) for name, value in values.items()}


def innovations(y, weights, options, p):
    """e as a function of y [T, n], written out densely."""
    parts = [dense(w) for w in (weights.values() if isinstance(weights, dict) else [weights])]
    parts = [np.where(m > 0, p["decay"] ** m, 0) for m in parts] if "decay" in p else parts
    xi = y - sum(c * y @ dense(w).T for c, w in zip(p.get("lag", ()), options.get("lag", ())))
    lags, s = options.get("time_lags", 0), xi**2
    h = p["alpha"] + sum(c * s[lags:] @ m.T for c, m in zip(np.atleast_1d(p.get("rho", 0)), parts))
    for j in range(lags):
        past = s[lags - j - 1 : -j - 1]
        h += p["gamma"][j] * past + p["delta"][j] * past @ parts[0].T
    if "theta" in p:
        h = h @ np.linalg.inv(np.eye(y.shape[1]) - p["theta"] * dense(options["garch"])).T
    return xi[lags:] / jnp.sqrt(h)


@pytest.mark.parametrize("name", variants(16))
def test_likelihood_matches_the_autodiff_jacobian(name):
    weights, options, values, periods = variants(16)[name]
    y, params = np.random.default_rng(0).normal(size=(periods, 16)), as_params(values)
    y[-1, 3] = 0  # where the paper's form divides by zero
    lags = options.get("time_lags", 0)

    def transform(flat):
        return innovations(
            jnp.vstack([y[:lags], flat.reshape(-1, 16)]), weights, options, params
        ).ravel()

    e, jacobian = jax.jit(lambda v: (transform(v), jax.jacobian(transform)(v)))(y[lags:].ravel())
    expected = stats.norm.logpdf(e).sum() + np.linalg.slogdet(jacobian)[1]
    with jax.numpy_rank_promotion("raise"):
        prepared = sparch.prepare(y, weights, **options)
        assert_allclose(sparch.loglik(params, prepared), expected)
        if periods > 1:
            assert_allclose(sparch.loglik(params, prepared.padded()), expected)
    assert (prepared.band is None) == (name in ("oriented", "borovkova_lopuhaa"))
    if name in ("mean", "garch", "decay"):
        assert_gradient(lambda p: sparch.loglik(p, prepared), params)


@pytest.mark.parametrize("name", [name for name in variants(16) if name not in SAME_CODE])
def test_each_variant_recovers_its_parameters(name):
    weights, options, values, _ = variants(25)[name]
    truth, extra = as_params(values), {k: options[k] for k in ("lag", "garch") if k in options}
    y = sparch.simulate(jax.random.key(0), truth, weights, periods=2000, **extra).y
    found = sparch.estimate(sparch.prepare(y, weights, **options))
    assert found.converged
    for key, value in truth.items():
        assert_allclose(found.params[key], value, rtol=0.15, atol=0.02, err_msg=key)


@pytest.mark.parametrize("order", [1, 2])
def test_shift_matrices_give_engles_arch(order):
    from arch.univariate import ARCH

    y, rho = np.random.default_rng(0).normal(size=60), [0.3, 0.2][:order]
    h = ARCH(order).compute_variance(
        np.array([0.7, *rho]), y, np.empty(60), 0.0, np.tile([0, np.inf], (60, 1))
    )
    model = js.SpatialARCH(
        "y ~ 0", pd.DataFrame({"y": y}), {k: build.shift(60, k + 1) for k in range(order)}
    )
    assert_allclose(
        model.loglik({"alpha": 0.7, "rho": np.array(rho)}), stats.norm.logpdf(y, scale=h**0.5).sum()
    )


def test_truncated_innovations_and_a_process_that_does_not_exist():
    rook, key = build.lattice(30, 30), jax.random.key(0)
    draw = sparch.simulate(key, {"alpha": 1, "rho": 0.5}, rook, innovations="truncated")
    assert 1.3 < np.abs(draw.y / np.sqrt(draw.h)).max() < 1.3342
    assert_allclose(draw.h, 1 + 0.5 * dense(rook) @ draw.y**2)
    with pytest.raises(js.InputError, match="innovations='truncated'"):
        sparch.simulate(key, {"alpha": 1, "rho": 1.5}, rook)


def test_a_large_oriented_process_solves_its_equation():
    grid = np.random.default_rng(0).permutation(np.indices((15, 15)).reshape(2, -1).T)
    weights = [build.oriented(grid, (7, 7), reach, lonlat=False) for reach in (1, 1.5)]
    draw = sparch.simulate(jax.random.key(0), {"alpha": 2, "rho": [0.5, 1.5]}, weights)
    assert_allclose(draw.h, 2 + (0.5 * dense(weights[0]) + 1.5 * dense(weights[1])) @ draw.y**2)


def test_the_value_on_a_queen_lattice():
    y = (-1.0) ** np.arange(16) * np.arange(1, 17) / 8
    prepared = sparch.prepare(y, build.lattice(4, 4, "queen"))
    assert_allclose(sparch.loglik({"alpha": 1.0, "rho": 0.5}, prepared), -25.0063286)
