import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from support import dense, neighbours

import jaxspat as js
from jaxspat.numerics import covariance, domains, laws, markov, optimize
from jaxspat.numerics.banded import make_band
from jaxspat.numerics.logdet import make_logdet
from jaxspat.numerics.operators import make_operator, spread_solve
from jaxspat.risk import tails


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


def test_interpolation_moves_rho_by_less_than_a_millionth():
    weights, rho = neighbours(600, 4, island=True), np.array([-0.95, -0.3, 0.4, 0.9, 0.999])
    values = np.linalg.eigvals(dense(weights))
    ratios = values / (1 - np.outer(rho, values))
    slopes = jax.vmap(jax.grad(make_logdet(weights.to_sparse()).__call__))(rho)
    assert (abs(slopes + ratios.sum(1).real) < 1e-6 * (ratios**2).sum(1).real).all()


def test_long_run_covariance_matches_statsmodels():
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    terms = np.random.default_rng(0).normal(size=(60, 3))
    assert_allclose(covariance.long_run(terms, 5.0), S_hac_simple(terms, nlags=4))


def test_filter_smoother_and_viterbi_against_all_paths():
    rng = np.random.default_rng(1)
    densities, transition = rng.normal(size=(5, 3)) - 5000, rng.dirichlet(np.ones(3), 3)
    first = np.linalg.matrix_power(transition, 500)[0]
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    moves = np.log(transition[paths[:, :-1], paths[:, 1:]]).sum(1)
    logs = np.log(first[paths[:, 0]]) + moves + densities[np.arange(5), paths].sum(1)
    found = jax.jit(markov.hamilton)(densities, transition)
    assert_allclose(found.terms.sum(), special.logsumexp(logs), rtol=1e-13)
    smoothed = np.einsum("p,pts->ts", special.softmax(logs), np.eye(3)[paths])
    assert_allclose(markov.kim(found, transition), smoothed)
    assert list(markov.viterbi(densities, transition, first)) == list(paths[logs.argmax()])


BRIDGE = {1: (1.4978, 1.8444, 2.6492), 2: (2.1141, 2.5084, 3.3956), 3: (2.6231, 3.0529, 4.0037)}
SUP_LR = {
    (1, 0.05): (8.314, 9.897, 13.453),
    (1, 0.15): (7.297, 8.862, 12.400),
    (3, 0.15): (12.458, 14.314, 18.357),
}


def test_critical_values():
    for k, values in BRIDGE.items():
        assert_allclose([laws.bridge_critical(a, k) for a in (0.1, 0.05, 0.01)], values, atol=1e-3)
    for (k, trim), values in SUP_LR.items():
        assert_allclose(
            [laws.sup_lr_critical(a, k, trim) for a in (0.1, 0.05, 0.01)], values, atol=1e-3
        )


@pytest.mark.parametrize("x", [0.3, 2, 7, 20, 150])
def test_bridge_tails_match_closed_forms(x):
    j = np.arange(1, 50)
    assert_allclose(laws.bridge_sf(x, 1), special.kolmogorov(x**0.5), rtol=1e-6)
    assert_allclose(
        laws.bridge_sf(x, 3), (2 * (4 * j**2 * x - 1) * np.exp(-2 * j**2 * x)).sum(), rtol=1e-6
    )


def test_p_values_fall_and_stay_in_range():
    grid = [0, *np.geomspace(1e-3, 5000, 40), np.inf]
    for k in (1, 2, 10):
        for values in (
            [laws.bridge_sf(x, k) for x in grid],
            [laws.sup_lr_sf(x, k, 0.1) for x in grid],
        ):
            assert (values[0], values[-1]) == (1, 0)
            assert (np.diff(values) <= 1e-9).all()


def test_far_tail_of_sup_lr_matches_its_expansion():
    x, length = 300.0, 2 * np.log(0.85 / 0.15)  # DeLong (1981)
    expected = stats.chi2.pdf(x, 1) * x * ((1 - 1 / x) * length + 4 / x)
    assert_allclose(laws.sup_lr_sf(x, 1, 0.15), expected, rtol=1e-3)


def test_expected_shortfall_matches_integration():
    levels = np.array([0.01, 0.05])
    for found, law in (
        (tails.normal_tail(levels), stats.norm()),
        (tails.student_tail(levels, 5), stats.t(5, scale=0.6**0.5)),
    ):
        assert_allclose(found[0], law.ppf(levels))
        assert_allclose(found[1], [integrate.quad(law.ppf, 0, a)[0] / a for a in levels], rtol=1e-6)


def test_coverage_tests_match_g_tests():
    hits = np.random.default_rng(0).uniform(size=800) < 0.08
    kupiec = stats.power_divergence([hits.sum(), (~hits).sum()], [40, 760], lambda_=0).pvalue
    pairs = np.bincount(2 * hits[:-1] + hits[1:]).reshape(2, 2)
    memory = stats.chi2_contingency(pairs, correction=False, lambda_=0).pvalue
    assert_allclose(tails.coverage_tests(hits, 0.05), (kupiec, memory))
