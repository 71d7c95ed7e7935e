import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense, neighbours

import jaxspat as js
from jaxspat.numerics.banded import make_band
from jaxspat.numerics.operators import make_operator, spread_solve

pytestmark = pytest.mark.usefixtures("float64")


def test_block_elimination_and_sparse_products():
    weights = neighbours(300, 4, island=True)
    band, matrix = make_band([weights.to_sparse()]), dense(weights)
    scale = np.random.default_rng(0).uniform(size=300)
    assert band.steps > 1
    found = jax.jit(band.logdet)(band.values[0] * scale[band.cols])
    assert_allclose(found, np.linalg.slogdet(np.eye(300) - matrix * scale)[1])
    matrix[0, 1:] = 0.001  # a hub, which overflows the padded rows
    operator = make_operator(js.Weights(matrix).to_sparse())
    solved = jax.jit(spread_solve)(np.array([0.6]), (operator,), scale[None])
    assert_allclose(solved[0], np.linalg.solve(np.eye(300) - 0.6 * matrix, scale))


@pytest.mark.parametrize("periods", [2, 20])
def test_products_with_many_neighbours(periods):
    weights, x = (
        neighbours(200, 20, island=True),
        np.random.default_rng(0).normal(size=(periods, 200)),
    )
    assert_allclose(make_operator(weights.to_sparse())(x), x @ dense(weights).T, atol=1e-14)
