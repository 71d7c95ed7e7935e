"""The sampler's coordinates, and its arguments."""

import jax
import numpy as np
import numpyro.distributions as dist
from numpy.testing import assert_allclose
from scipy import stats

from jaxspat.bayes import priors
from jaxspat.bayes.packing import pack, unpack
from jaxspat.bayes.space import standardize
from jaxspat.numerics.domains import Ball
from jaxspat.numerics.optimize import Estimate


def skewed(params, data):
    """A log density with a mode at `centre`, and a unit curvature there after `whiten`."""
    centre, whiten = data
    z = whiten @ (params["b"] - centre)
    return (z - jax.numpy.exp(z)).sum()


def test_the_curvature_is_found_in_any_units(float64):
    sizes = np.array([1e-8, 1.0, 1e7])
    root = sizes[:, None] * np.array([[1, 0, 0], [0.999, 0.04, 0], [-0.5, 0.2, 0.3]])
    prior = {"b": priors.whole("b", dist.Normal(0.0, 1e4 * sizes), (3,))}
    start = Estimate({"b": 5 * sizes + root.sum(axis=1)}, np.array(0), {"b": np.zeros(3, bool)})
    space = standardize(skewed, (5 * sizes, np.linalg.inv(root)), prior, start)
    assert_allclose(np.linalg.solve(root, space.centre - 5 * sizes), 0, atol=0.1)
    assert_allclose(np.linalg.svd(np.linalg.solve(root, space.basis))[1], 1, atol=0.06)


def test_packed_priors_flatten_alike_whatever_order_numpyro_gives_their_fields(monkeypatch):
    prior = dist.Normal(1.0, 2.0).expand((2,)).to_event(1)
    leaves, tree = jax.tree.flatten(pack(prior))
    plain = jax.tree.leaves(prior)
    fields = dist.Normal.gather_pytree_data_fields()
    monkeypatch.setattr(
        dist.Normal, "gather_pytree_data_fields", staticmethod(lambda: fields[::-1])
    )
    assert jax.tree.leaves(prior) != plain
    assert jax.tree.flatten(pack(prior)) == (leaves, tree)
    assert unpack(tree.unflatten(leaves)).base_dist.base_dist.scale == 2


def test_the_ball_transform_and_prior(float64):
    ball = Ball(np.array([1.0, 2.0, 0.5]))
    prior = priors.UniformBall(ball)
    transform = dist.biject_to(prior.support)
    free = np.array([0.3, -1.0, 2.0])
    found, jacobian = jax.jit(
        lambda u: (transform.log_abs_det_jacobian(u, None), jax.jacobian(transform)(u))
    )(free)
    assert_allclose(found, np.linalg.slogdet(jacobian)[1])
    draws = jax.jit(lambda key: prior.sample(key, (4000,)))(jax.random.key(0))
    assert stats.kstest(ball.size(np.asarray(draws)) ** 3, "uniform").pvalue > 0.01
