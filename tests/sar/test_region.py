"""The valid values of several rho's, and the priors on them."""

import itertools

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from support import dense

import jaxspat as js
from jaxspat.bayes import priors
from jaxspat.weights import compiled

ROOK = js.weights.lattice(4, 5)
MARKET = js.weights.complete(20)
BINARY = js.Weights(1.0 * (dense(ROOK) > 0))
FAR = js.Weights(1.0 * (dense(ROOK.higher_order(2)) > 0))
HALVES = np.arange(20) // 10


def split(weights):
    return tuple(js.weights.by_group(weights, HALVES).values())


CASES = {  # the matrices, a point inside, and one outside
    "overlapping": ((MARKET, ROOK), [0.5, -0.45], [0.5, -0.55]),
    "by group": (split(ROOK), [0.9, 0.9], [1.01, 0.0]),
    "a market and groups": ((MARKET, *split(ROOK)), [0.4, 0.55, -0.55], [0.4, 0.65, 0.0]),
    "two by group": ((*split(MARKET), *split(ROOK)), [0.8, 0.1, 0.1, 0.8], [0.8, 0, 0.3, 0]),
    "binary": ((BINARY, FAR), [0.29, 0.0], [0.3, 0.0]),
    "binary by group": (split(BINARY), [0.29, 0.29], [0.3, 0.3]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_region_is_wide_valid_and_free_of_units(case):
    weights, inside, outside = CASES[case]
    ball = compiled.region(weights)
    assert ball.size(np.array(inside)) < 1 < ball.size(np.array(outside))
    matrices = np.stack([dense(w) for w in weights])
    for rho in itertools.product([0.0, 0.4, 1.0], repeat=len(weights)):
        radius = np.abs(np.linalg.eigvals(np.tensordot(rho, matrices, 1))).max()
        assert radius <= ball.size(np.array(rho)) + 1e-12
    units = np.geomspace(1e-12, 1e6, len(weights))
    other = compiled.region(tuple(js.Weights(m * u) for m, u in zip(matrices, units)))
    assert_allclose(other.norms / units, ball.norms)


@pytest.mark.parametrize("case", ["a market and groups", "two by group"])
def test_the_map_and_the_uniform_prior(case, float64):
    weights, inside, _ = CASES[case]
    ball = compiled.region(weights)
    inside = np.array(inside)
    assert_allclose(jax.jit(lambda v: ball.constrain(ball.release(v)))(inside), inside)
    prior = priors.UniformBall(ball)
    draws = np.asarray(jax.jit(lambda key: prior.sample(key, (20_000,)))(jax.random.key(0)))
    box = np.random.default_rng(0).uniform(-1, 1, (100_000, len(weights)))
    kept = box[ball.size(box) < 1]
    assert_allclose(np.abs(draws).mean(0), np.abs(kept).mean(0), atol=0.01)
    volume = 2 ** len(weights) * len(kept) / len(box)
    assert_allclose(jax.jit(prior.log_prob)(inside), -np.log(volume), atol=0.02)


def test_a_flat_prior_is_cut_to_the_valid_values():
    flat = priors.whole("rho", dist.ImproperUniform(dist.constraints.real, (), ()), ())
    assert priors.limits(priors.restrict("rho", flat, *priors.between(-2.0, 1.0))) == (-2, 1)
    positive = priors.restrict("sigma2", flat, *priors.variance(1.0))
    assert priors.limits(positive) == (0, np.inf)
    with pytest.raises(js.InputError, match="proper prior"):
        positive.sample(jax.random.key(0))
