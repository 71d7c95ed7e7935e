"""The likelihood, its maximum and its standard errors."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support_spillover import TRUTH, UNITS, WEIGHTS, market, plain_variances

import jaxspat as js
from jaxspat.spillover import core, estimation, inference, lags
from jaxspat.spillover.study import RECIPES

pytestmark = pytest.mark.filterwarnings("ignore:The estimates of .* lie on the boundary")


def plain_terms(params, y):
    """Each period's log-likelihood."""
    size = np.sqrt(plain_variances(params, y)[:-1])
    if "nu" in params:
        nu = params["nu"]
        return np.nansum(stats.t.logpdf(y, nu, scale=size * np.sqrt(1 - 2 / nu)), axis=1)
    return np.nansum(stats.norm.logpdf(y, scale=size), axis=1)


@pytest.mark.parametrize("extra", [{}, {"nu": 6.0}])
def test_the_likelihood_and_its_scores_match_plain_loops(returns, float64, extra):
    y = returns[:500].to_numpy()
    params = {name: np.asarray(value) for name, value in (TRUTH | extra).items()}
    model = js.SpilloverGARCH(returns[:500], WEIGHTS, errors="t" if extra else "normal")
    terms = plain_terms(params, y)
    assert_allclose(model.loglik(params), terms.sum(), rtol=1e-12)
    scores = np.asarray(estimation.sensitivity(params, model.stats).scores)
    name, column = ("nu", -1) if extra else ("gamma", 1)
    moved = plain_terms(params | {name: params[name] + 1e-7}, y)
    assert_allclose(scores[:500, column], (moved - terms) / 1e-7, atol=1e-3)
    assert not scores[500:].any()


def test_the_information_is_the_variance_of_independent_scores(float64):
    rng = np.random.default_rng(0)
    params = {name: np.asarray(value) for name, value in TRUTH.items()} | {"nu": np.array(6.0)}
    params |= {name: 0.01 * params[name] for name in ("alpha", "gamma", *core.SPILLOVERS, "kappa")}
    matrices = list(WEIGHTS.values())
    samples = [rng.standard_t(6, (500, 8)) for _ in range(40)]
    found = [estimation.sensitivity(params, core.prepare(y, matrices, errors="t")) for y in samples]
    information = np.sum([one.information for one in found], axis=0)
    scores = np.vstack([one.scores for one in found])
    assert_allclose(information.diagonal(), (scores**2).sum(axis=0), rtol=0.15)


def test_no_other_optimiser_improves_on_the_fit(fit, float64):
    def loss(x):
        values = dict(zip(TRUTH, np.split(x / 100, [1, 2, 4, 6, 7, 8])))
        return -float(fit.model.loglik(values))

    best = optimize.minimize(loss, 100 * fit.params, bounds=[(0, 100)] * 9)
    assert fit.converged
    assert_allclose([-loss(100 * fit.params.to_numpy()), -best.fun], fit.loglik, atol=1e-4)


def test_the_fitted_volatility_matches_plain_loops(fit, returns):
    expected = np.sqrt(plain_variances(fit.estimates, returns[:500].to_numpy())[:-1])
    expected[:150, 1] = np.nan
    assert_allclose(fit.volatility, expected, rtol=1e-10)
    assert_allclose(fit.residuals, returns[:500] / expected, rtol=1e-10)


def test_the_units_of_returns_and_weights_do_not_matter(fit, returns):
    near = WEIGHTS["near"]
    weights = WEIGHTS | {"near": js.Weights(1e4 * near.to_sparse(), near.ids)}
    other = js.SpilloverGARCH(1e-6 * returns[:500], weights).fit()
    factors = np.where(fit.params.index.str.contains("near"), 1e4, 1)
    assert_allclose(factors * other.params, fit.params, atol=1e-6)
    assert_allclose(factors * other.std_errors, fit.std_errors, rtol=1e-4)
    assert_allclose(1e12 * other.covariance(), fit.covariance(), rtol=1e-3)


def test_padding_changes_nothing(returns, float64):
    y = returns.to_numpy()[:300, :7]
    weights = js.weights.shift(7)
    params = TRUTH | {"delta": 0.05, "delta_fall": 0.1}
    size = np.sqrt(plain_variances(params, y, matrices=[weights.to_sparse().toarray()])[:-1])
    found = js.spillover.loglik(params, js.spillover.prepare(y, weights))
    assert_allclose(found, np.nansum(stats.norm.logpdf(y, scale=size)), rtol=1e-12)


def test_a_few_more_days_compile_nothing(fit, returns, compilations):
    with compilations() as compiled:
        longer = js.SpilloverGARCH(returns[:507], WEIGHTS).fit()
        longer.filter(returns[507:]).risk(paths=100)
        longer.spillover_test()
    assert not compiled


@pytest.mark.parametrize(
    ("weights", "form"),
    [
        (js.weights.complete(70), lags.Groups),
        (js.weights.groups(np.arange(70) % 5, standardize=False), lags.Groups),
        (js.weights.lattice(7, 10), lags.Dense),
    ],
)
def test_a_large_market_keeps_its_lags(weights, form):
    x = np.random.default_rng(0).normal(size=(3, 70))
    expected = x @ weights.to_sparse().T
    assert isinstance(lags.make_lag(weights), form)
    assert_allclose(lags.make_lag(weights)(x), expected, atol=1e-12)
    padded = lags.make_lag(weights, 72)(np.pad(x, [(0, 0), (0, 2)]))
    assert_allclose(padded, np.pad(expected, [(0, 0), (0, 2)]), atol=1e-5)


def test_simulated_returns_follow_the_recursion(float64):
    weights = [w.subset(UNITS) for w in WEIGHTS.values()]
    key = jax.random.key(1)
    y = np.asarray(js.spillover.simulate(key, TRUTH, weights, 2000, correlation=0.4, scale=4.0))
    z = y / np.sqrt(plain_variances(TRUTH, y)[:-1])
    assert_allclose(z.std(), 1, atol=0.03)
    assert_allclose(np.corrcoef(z.T)[np.triu_indices(8, 1)].mean(), 0.4, atol=0.04)
    assert_allclose(np.mean(y**2), 4, rtol=0.3)


def test_errors_and_the_test_allow_for_dependence_across_assets():
    """With one common factor and no spillover, the test keeps its level and intervals cover."""
    null = TRUTH | {"delta": np.zeros(2), "delta_fall": np.zeros(2)}
    weights = [w.subset(UNITS) for w in WEIGHTS.values()]
    rejections = 0
    covered = []
    for seed in range(40):
        with jax.enable_x64(True):
            y = js.spillover.simulate(jax.random.key(seed), null, weights, 500, correlation=0.8)
        fit = js.SpilloverGARCH(
            np.asarray(y), dict(zip("ab", map(js.Weights.to_sparse, weights)))
        ).fit()
        rejections += fit.spillover_test().pvalue < 0.05
        covered.append(abs(fit.params["gamma"] - null["gamma"]) < 1.96 * fit.std_errors["gamma"])
    assert rejections <= 5
    assert np.mean(covered) >= 0.85


def test_a_spillover_is_found(fit):
    assert fit.spillover_test().pvalue < 0.01


def test_the_one_sided_test_has_the_textbook_law():
    scores = np.random.default_rng(0).normal(size=(4000, 2)) + np.array([0.03, 0.0])
    statistic, pvalue = inference.one_sided_score_test(np.eye(2), scores, np.array([True, False]))
    z = scores[:, 0].sum() / np.linalg.norm(scores[:, 0])
    assert_allclose([statistic, pvalue], [z**2, stats.norm.sf(z)], rtol=0.05)
    assert inference.one_sided_score_test(np.eye(2), -scores, np.array([True, False])) == (0, 1)


def test_the_one_sided_test_keeps_its_level_on_skewed_scores(monkeypatch):
    monkeypatch.setattr(inference, "_DRAWS", 100)
    samples = np.random.default_rng(0).exponential(size=(2000, 40, 2)) - 1
    tested = np.array([True, False])
    pvalues = [inference.one_sided_score_test(np.eye(2), s, tested)[1] for s in samples]
    assert 0.035 < np.mean(np.less(pvalues, 0.05)) < 0.065


def test_the_checks_pass_a_right_model_and_name_a_fault(fit):
    assert fit.diagnose()["pvalue"].min() > 0.005
    returns = market()
    stale = returns + 0.3 * returns.shift(fill_value=0.0)
    stale.iloc[300, 2] = 0.6
    table = js.SpilloverGARCH(stale, WEIGHTS).fit().diagnose()
    assert (table.loc[["serial_correlation", "outliers"], "pvalue"] < 0.001).all()


def test_returns_without_clustering_get_their_sample_variance():
    y = np.random.default_rng(3).normal(size=(500, 8))
    fit = js.SpilloverGARCH(market() * 0 + y, WEIGHTS).fit()
    assert fit.converged
    assert_allclose(fit.forecast(5).volatility, np.tile(y.std(axis=0), (5, 1)), rtol=0.1)


def test_doubtful_returns_draw_warnings():
    returns = market(300)
    with pytest.warns(js.InferenceWarning, match="s2 has 20 or more zero"):
        js.SpilloverGARCH(returns.assign(s2=returns["s2"] * (np.arange(300) > 30)), WEIGHTS)
    with pytest.warns(js.InferenceWarning, match="mean of zero, but s0"):
        js.SpilloverGARCH(returns.assign(s0=returns["s0"] + 0.01), WEIGHTS)
    with pytest.warns(js.InferenceWarning, match="estimates are rough"):
        js.SpilloverGARCH(returns[:100], WEIGHTS)
    with pytest.raises(js.InputError, match="at least 50 periods"):
        js.SpilloverGARCH(returns[:30], WEIGHTS)


def test_a_wild_return_at_the_end_of_the_fitted_sample_is_named():
    returns = market()
    returns.iloc[-3, 2] = -40 * returns["s2"].std()
    with pytest.warns(js.DataWarning, match="standard deviations from zero for s2 on"):
        fit = js.SpilloverGARCH(returns, WEIGHTS).fit()
    assert any(f"({-fit.residuals.iloc[-3, 2]:.0f})" in note for note in fit.risk().notes)


def test_the_study_counts_an_estimate_on_the_boundary_as_a_miss(float64):
    recipe = RECIPES["spillover"]
    y = np.random.default_rng(3).normal(size=(500, 8))
    found = recipe.estimate(y, recipe.defaults | {"units": 8})
    assert found["kappa"] < 1e-8  # so that mu has no effect
    assert not found["covers_mu"]


def test_the_posterior_is_as_wide_as_the_robust_errors(fit):
    posterior = fit.model.sample(chains=2, draws=1000).posterior
    for name in ("gamma", "beta"):
        assert_allclose(posterior[name].std(), fit.std_errors[name], rtol=0.35)
        assert abs(posterior[name].mean() - fit.params[name]) < 1.5 * fit.std_errors[name]


def test_a_fit_with_t_errors_converges_and_finds_the_tails(returns):
    mixing = np.sqrt(4 / np.random.default_rng(0).chisquare(6, (500, 8)))
    fit = js.SpilloverGARCH(returns[:500] * mixing, WEIGHTS, errors="t").fit()
    assert fit.converged
    assert 4 < fit.params["nu"] < 8
