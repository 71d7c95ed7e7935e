import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxspat.numerics import domains

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize(
    ("domain", "value"),
    [
        (domains.Positive(3.0), 0.2),
        (domains.NonNegative(2.0), 0.4),
        (domains.Share(0.8), 0.3),
        (domains.Decay(5.0), 0.7),
        (domains.Freedom(3.0), 6.0),
        (domains.Interval(-1.5, 1.0), -1.2),
        (domains.Ball(np.array([1.0, 2.0])), [0.5, -0.2]),
        (domains.Transitions(2), [[0.9, 0.1], [0.3, 0.7]]),
    ],
)
def test_domains_invert(domain, value):
    value = jnp.array(value)
    assert_allclose(domain.constrain(domain.release(value)), value, atol=1e-9)
    assert not domain.on_edge(value).any()
