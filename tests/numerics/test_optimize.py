import jax
import jax.numpy as jnp
import optax
import pytest
from numpy.testing import assert_allclose

from jaxspat.numerics import optimize

pytestmark = pytest.mark.usefixtures("float64")


def rosenbrock(x):
    return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def test_each_problem_of_a_batch_has_its_own_status():
    def solve(start, steps):
        return optimize.minimize(rosenbrock, start, max_steps=steps)

    starts = jnp.array([[-1.2, 1], [-1.2, 1], [jnp.nan, 1]])
    found = jax.vmap(solve)(starts, jnp.array([500, 3, 500]))
    assert list(found.status) == [
        optimize.Status.CONVERGED,
        optimize.Status.MAX_STEPS,
        optimize.Status.NOT_FINITE,
    ]
    assert_allclose(found.x[0], 1, atol=1e-6)
    assert found.value[1] <= rosenbrock(starts[1])


def test_a_step_into_nan_is_taken_back():
    found = optimize.minimize(lambda x: (x - jnp.log(x)).sum(), jnp.array([3.0]), optax.sgd(50.0))
    assert found.status == optimize.Status.CONVERGED
    assert_allclose(found.x, 1, atol=1e-5)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(optax.warmup_cosine_decay_schedule(0.0, 0.05, 20, 1000)),
        optax.MultiSteps(optax.sgd(0.3), 3).gradient_transformation(),
    ],
    ids=["warm-up", "accumulation"],
)
def test_an_optimiser_whose_first_steps_are_zero_gets_going(optimizer):
    found = optimize.minimize(lambda x: jnp.cosh(x - 0.7).sum(), jnp.zeros(1), optimizer)
    assert found.status == optimize.Status.CONVERGED
    assert_allclose(found.x, 0.7, atol=1e-5)


def test_an_optimiser_that_goes_uphill_stalls():
    found = optimize.minimize(rosenbrock, jnp.zeros(2), optax.sgd(-0.1, momentum=0.9))
    assert found.status == optimize.Status.STALLED
