import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense, neighbours

import jaxspat as js
from jaxspat.numerics.logdet import make_logdet

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize("n", [40, 600])
def test_log_determinant_of_asymmetric_weights(n):
    weights = neighbours(n, island=True)
    logdet, rho = make_logdet(weights.to_sparse()), np.array([-0.9, -0.2, 0.5, 0.99])
    assert (logdet.series is not None) == (n > 500)
    exact = [np.linalg.slogdet(np.eye(n) - r * dense(weights))[1] for r in rho]
    assert_allclose(logdet(rho), exact, atol=2e-5)
    assert logdet(rho + 0.1)[-1] == -np.inf


def test_the_range_of_rho_reaches_below_minus_one():
    weights = js.weights.lattice(4, 4, "queen")
    logdet = make_logdet(weights.to_sparse())
    assert_allclose(logdet.low, 1 / np.linalg.eigvals(dense(weights)).real.min())
    assert logdet.low < -2


def test_interpolation_moves_rho_by_less_than_a_millionth():
    weights, rho = neighbours(600, 4, island=True), np.array([-0.95, -0.3, 0.4, 0.9, 0.999])
    values = np.linalg.eigvals(dense(weights))
    ratios = values / (1 - np.outer(rho, values))
    slopes = jax.vmap(jax.grad(make_logdet(weights.to_sparse()).__call__))(rho)
    assert (abs(slopes + ratios.sum(1).real) < 1e-6 * (ratios**2).sum(1).real).all()


@pytest.mark.parametrize("n", [40, 600])
def test_the_range_and_the_trace_follow_the_units_of_the_weights(n):
    matrix = dense(neighbours(n, island=True)) * np.linspace(0.5, 2, n)[:, None]
    values = np.linalg.eigvals(matrix)
    logdet = make_logdet(js.Weights(1e-9 * matrix).to_sparse())
    assert_allclose(logdet.high, 1e9 / np.abs(values).max())
    assert_allclose(
        1e9 * logdet.trace(np.array(3e8)), (values / (1 - 0.3 * values)).real.sum(), 1e-5
    )


def test_beyond_its_last_node_the_series_falls_as_the_determinant_does():
    weights, rho = neighbours(600), 1 - np.array([2e-4, 1e-4, 1e-5])
    exact = [np.linalg.slogdet(np.eye(600) - r * dense(weights))[1] for r in rho]
    found = make_logdet(weights.to_sparse())(rho)
    assert_allclose(np.diff(found), np.diff(exact), rtol=0.15)
