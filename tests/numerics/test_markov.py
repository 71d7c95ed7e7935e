import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxspat.numerics import markov

pytestmark = pytest.mark.usefixtures("float64")


def test_filter_smoother_and_viterbi_against_all_paths():
    rng = np.random.default_rng(1)
    densities, transition = rng.normal(size=(5, 3)) - 5000, rng.dirichlet(np.ones(3), 3)
    first = np.linalg.matrix_power(transition, 500)[0]
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    moves = np.log(transition[paths[:, :-1], paths[:, 1:]]).sum(1)
    logs = np.log(first[paths[:, 0]]) + moves + densities[np.arange(5), paths].sum(1)
    found = jax.jit(markov.infer)(densities, transition)
    assert_allclose(found.terms.sum(), special.logsumexp(logs), rtol=1e-13)
    smoothed = np.einsum("p,pts->ts", special.softmax(logs), np.eye(3)[paths])
    assert_allclose(found.smoothed, smoothed)
    assert list(markov.viterbi(densities, transition, first)) == list(paths[logs.argmax()])
