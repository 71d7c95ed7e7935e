import arviz as az
import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import special, stats
from support import dense, neighbours, panel, panel_table
from support_faults import faulty_table

import jaxspat as js
from jaxspat.panel.bayes import Posterior

N, T = 8, 12
W = neighbours(N)
TABLE = panel_table(W, [0.1] * 6 + [0.36] * 6).sort_index()
Y, X = (TABLE[name].to_numpy().reshape(T, N) for name in "yx")
PRIORS = {
    "rho": dist.Normal(0.5, 0.6),
    "beta": dist.Normal(0.0, 30.0),
    "sigma2": dist.InverseGamma(2.0, 1.0),
}
GRID = np.linspace(1 / np.linalg.eigvals(dense(W)).real.min(), 1, 402)[1:-1]
PRIOR = np.log(special.softmax(stats.norm.logpdf(GRID, 0.5, 0.6)))
WIDE = neighbours(30, island=True)
pytestmark = pytest.mark.filterwarnings("ignore:.*kept as islands")


def log_marginal(before, after, date):
    """ln p(y | rho) up to a constant, with beta (nearly flat) and sigma2 integrated out by hand."""
    matrix = dense(W)
    design = np.column_stack([np.ones(N * T), X.ravel()])
    lag = Y @ matrix.T
    early = (np.arange(T) < date)[:, None]
    columns = np.column_stack([Y.ravel(), (lag * early).ravel(), (lag * ~early).ravel()])
    columns -= design @ np.linalg.lstsq(design, columns)[0]
    c = np.stack(np.broadcast_arrays(1.0, -before, -after), -1)
    ssr = np.einsum("...i,ij,...j", c, columns.T @ columns, c)
    first, second = (
        np.log(np.abs(1 - r[..., None] * np.linalg.eigvals(matrix))).sum(-1)
        for r in (before, after)
    )
    return date * first + (T - date) * second - (2 + (N * T - 2) / 2) * np.log(1 + ssr / 2)


@pytest.fixture(scope="module")
def posterior():
    return panel(TABLE, W).sample(priors=PRIORS)


def test_rho_matches_numerical_integration(posterior):
    weights = special.softmax(PRIOR + log_marginal(GRID, GRID, 1))
    expected = weights @ GRID
    draws = posterior.posterior["rho"].to_numpy()
    deviation = (weights @ (GRID - expected) ** 2) ** 0.5
    assert_allclose([draws.mean(), draws.std()], [expected, deviation], atol=0.005)
    slopes = posterior.posterior["beta"].sel(term="x")
    assert_allclose(posterior.derived["total"][..., 0], slopes / (1 - draws))


def test_the_break_date_matches_numerical_integration():
    grid = np.linspace(0.2, 0.3, 100)  # the prior's ends cut into the likelihood
    dates = range(1, 11)
    logs = [special.logsumexp(log_marginal(grid[:, None], grid, k)) - np.log(1e3) for k in dates]
    expected = special.softmax([special.logsumexp(log_marginal(grid, grid, 1)), *logs])
    model = panel(TABLE, W)
    posterior = model.sample(priors=PRIORS | {"rho": dist.Uniform(0.2, 0.3)}, breaks="unknown")
    found = model.break_posterior(posterior)
    assert_allclose([found.no_break, *found.probabilities], expected, atol=0.02)
    assert list(found.probabilities.index) == [1949 + k for k in dates]
    assert np.isfinite(az.loo(posterior, pointwise=True).pareto_k).all()
    assert posterior.derived["direct"].dims[2:] == ("segment", "term")
    drawn = model.sample_predictive(posterior, draws=5, breaks="unknown")
    assert np.isfinite(drawn.posterior_predictive["y"]).all()
    with pytest.raises(js.InputError, match="sampled with breaks: unknown, and not 1955"):
        model.sample_predictive(posterior, breaks=[1955])
    assert "no break" in found.plot().axes[0].get_title("left")


def test_the_idle_rho_leaves_the_chance_of_no_break_alone(float64):
    """Integrated over the idle rho and its cut prior, the first component is the plain model."""
    target = Posterior(panel(TABLE, W), "unknown", no_break=1 - 1e-12)
    target.priors(PRIORS)
    rest = {"beta": np.ones(2), "sigma2": 1.0}
    logs = jax.jit(jax.vmap(lambda r: target.loglik({"rho": r} | rest, target.data)))(
        np.column_stack([np.full_like(GRID, 0.2), GRID])
    )
    plain = panel(TABLE, W).loglik({"rho": 0.2} | rest)
    assert_allclose(special.logsumexp(logs + PRIOR), plain, atol=0.01)


def late_entry(table):
    return table[table["year"] >= 1950 + 3 * (table["unit"] > "u024")]


@pytest.mark.filterwarnings("ignore:The estimates are likely biased")
def test_each_date_has_the_likelihood_of_its_own_fit(float64):
    table = late_entry(faulty_table(WIDE, 10, 0))
    model = panel(table, WIDE, effects="unit", error=True, missing="keep")
    target = Posterior(model, "unknown")
    target.priors(None)
    fit = model.fit(breaks=[1954], lee_yu=True)
    logliks = jax.jit(lambda p, dates: dates.logliks(p))(dict(fit.estimates), target.data.dates)
    assert_allclose(logliks[list(target.dates).index(5)], fit.loglik)


def test_a_dynamic_durbin_likelihood_peaks_at_the_corrected_fit(float64):
    table = faulty_table(WIDE, 15, 0, "dynamic", "durbin")
    model = panel(table, WIDE, effects="unit", dynamic=True, durbin=True)
    fit = model.fit(lee_yu=True)
    target = Posterior(model)
    slopes = jax.jit(jax.grad(target.loglik))(dict(fit.estimates), target.data)
    assert_allclose(np.hstack(list(slopes.values())), 0, atol=1e-4)
    derived = target.derived({name: value[None] for name, value in fit.estimates.items()})
    for horizon, prefix in {"short": "", "long": "long_run_"}.items():
        assert_allclose(derived[f"{prefix}indirect"].values[0], fit.impacts(horizon)["indirect"])
    assert "next one holds it" in target.no_pointwise


SEVERAL = {"near": WIDE, "far": neighbours(30, seed=1)}


@pytest.mark.parametrize(
    ("weights", "options", "corrected"),
    [
        (WIDE, {"effects": "random", "error": True}, False),
        (SEVERAL, {"effects": "unit", "durbin": True}, True),
        (WIDE, {"effects": "both", "factors": 1}, True),
    ],
)
def test_the_numpyro_model_holds_the_fits_likelihood(weights, options, corrected, float64):
    model = panel(faulty_table(WIDE, 12, 0), weights, **options)
    fit = model.fit(lee_yu=corrected)
    program = model.numpyro_model()

    def densities(params):
        joint, trace = log_density(program, (), {}, params)
        return joint, trace["loglik"]["fn"].log_factor

    joint, loglik = jax.jit(densities)(dict(fit.estimates))
    assert np.isfinite(joint)
    assert_allclose(loglik, fit.loglik)
    assert np.isfinite(Posterior(model).predict(jax.random.key(0), fit.estimates)).all()


@pytest.mark.parametrize("error", [False, True])
def test_left_out_periods_under_unit_effects(error, float64):
    draw = {"rho": 0.3, "beta": [0.9], "sigma2": 1.2} | ({"lambda": 0.4} if error else {})
    target = Posterior(panel(TABLE, W, effects="unit", error=error))
    found = target.pointwise({name: np.array([value]) for name, value in draw.items()})
    lag = np.eye(N) - 0.3 * dense(W)
    spread = np.eye(N) - 0.4 * error * dense(W)
    shocks = (Y @ lag.T - 0.9 * X) @ spread.T
    expected = stats.norm.logpdf(shocks[0], shocks[1:].mean(0), (1.2 * T / (T - 1)) ** 0.5).sum()
    assert_allclose(found.values[0, 0], expected + np.linalg.slogdet(spread @ lag)[1])


def test_predictive_draws(posterior):
    model = panel(TABLE, W)
    after = model.sample_predictive(posterior, draws=40).posterior_predictive["y"]
    assert after.dims == ("chain", "draw", "period", "unit")
    assert np.abs(after.mean(("chain", "draw")) - Y).std() < Y.std()
    before = model.sample_prior(draws=40, priors=PRIORS)
    assert GRID[0] < before.prior["rho"].min() < before.prior["rho"].max() < 1
    assert before.prior_predictive["y"].std() > 5 * Y.std()


def test_predictive_draws_carry_the_uncertainty_of_the_effects(float64):
    table = late_entry(faulty_table(WIDE, 5, 0))
    target = Posterior(panel(table, WIDE, effects="unit", lag=False, missing="keep"))
    draw = {"beta": np.ones(1), "sigma2": np.array(1.0)}
    drawn = np.array([target.predict(jax.random.key(seed), draw) for seed in range(300)])
    late = target.observed.dims["unit"] > "u024"
    assert np.isnan(drawn[:, :3, late]).all()
    assert_allclose(drawn[:, :, ~late].var(axis=0).mean(), 1 + 1 / 5, rtol=0.05)
    assert_allclose(drawn[:, 3:, late].var(axis=0).mean(), 1 + 1 / 2, rtol=0.1)


def test_a_bias_is_among_the_notes():
    target = Posterior(panel(faulty_table(WIDE, 30, 0, "factor"), WIDE, effects="unit"))
    with pytest.warns(js.InferenceWarning):
        notes = target.notes({})
    assert "common shocks" in notes[0]


@pytest.mark.parametrize(
    ("weights", "model", "options", "message"),
    [
        (WIDE, {}, {"trim": 0.2}, "trim has no effect"),
        (WIDE, {"lag": False}, {"breaks": [1952]}, "with lag=True"),
        (SEVERAL, {}, {"breaks": "unknown"}, "takes one weight matrix"),
    ],
)
def test_options_that_do_not_apply(weights, model, options, message):
    with pytest.raises(js.InputError, match=message):
        panel(faulty_table(WIDE, 8, 0), weights, **model).sample(**options)
