"""The labelled model, with a linear variance."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import dense, long_table, neighbours, points
from support_sparch import dense_loglik, draw_linear, finite_hessian

import jaxspat as js
from jaxspat import weights as build
from jaxspat.numerics.moran import moran_test

N = 210
W = neighbours(N, 4)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, N))
    shocks = 1 + 2 * x + draw_linear(0.45 * dense(W), rng)
    y = np.linalg.solve(np.eye(N) - 0.4 * dense(W), shocks)
    return long_table(W, y=y[None], x=x[None], z=z[None])


@pytest.fixture(scope="module")
def fit(table):
    return js.SpatialARCH("y ~ x", table, W, lag=W).fit()


def test_the_labelled_fit(fit, table):
    assert list(fit.params.index) == ["alpha", "rho", "lag", "beta[Intercept]", "beta[x]"]
    assert ((fit.params - [1, 0.45, 0.4, 1, 2]).abs() < 3 * fit.std_errors).all()
    assert np.isnan(fit.pvalues["rho"])
    xi = fit.residuals.sort_index()
    expected = fit.params["alpha"] + fit.params["rho"] * dense(W) @ xi**2
    assert_allclose(fit.h.sort_index(), expected, rtol=1e-10)  # beyond single precision
    assert fit.simulate().index.equals(table.index)
    assert fit.simulate().dtype == np.float64


def test_the_optimum_and_its_curvature_match_a_dense_likelihood(fit, table):
    y, x = table.sort_index()[["y", "x"]].to_numpy().T
    matrix = dense(W)

    def loglik(v):
        spread = np.eye(N) - v[2] * matrix
        xi = spread @ y - v[3] - v[4] * x
        return np.linalg.slogdet(spread)[1] + dense_loglik(xi, v[0], v[1] * matrix)

    slope, hessian = finite_hessian(loglik, fit.params.to_numpy())
    assert_allclose(fit.loglik, loglik(fit.params.to_numpy()), rtol=1e-11)
    assert np.abs(slope * fit.std_errors).max() < 1e-4
    assert_allclose(fit.model.fit(cov="hessian").cov, np.linalg.inv(-hessian), atol=1e-6)


def test_robust_errors_are_the_sandwich_where_units_come_in_order():
    """Engle's ARCH has independent scores, and t errors set the two kinds of error apart."""
    rng = np.random.default_rng(0)
    y = rng.standard_t(6, 20_000) / 1.5**0.5
    for t in range(1, len(y)):
        y[t] *= np.sqrt(1 + 0.3 * y[t - 1] ** 2)
    model = js.SpatialARCH("y ~ 0", pd.DataFrame({"y": y}), build.shift(len(y)))
    fit = model.fit()
    slopes = np.column_stack([np.ones(len(y)), np.append(0, y[:-1] ** 2)])
    h = slopes @ fit.params
    scores = slopes * ((y**2 / h - 1) / h / 2)[:, None]
    bread = np.linalg.inv(slopes.T @ (slopes / h[:, None] ** 2) / 2)
    assert_allclose(fit.std_errors, np.diag(bread @ scores.T @ scores @ bread) ** 0.5, rtol=0.05)
    assert (fit.std_errors > 1.3 * model.fit(cov="hessian").std_errors).all()
    assert fit.diagnose().loc["heavy_tails", "pvalue"] < 1e-6  # no bias here, so no warning
    other = model.fit(optimizer=optax.lbfgs(linesearch=None))
    assert_allclose(other.params, fit.params, rtol=1e-6)


def test_order_and_scale_change_nothing(fit, table):
    moved = table.sort_index().assign(y=1e4 * table.y, x=1e-3 * table.x)
    other = js.SpatialARCH("y ~ x", moved, W, lag=W).fit()
    units = [1e8, 1, 1, 1e4, 1e7]
    assert_allclose(other.params / units, fit.params, rtol=1e-5)
    assert_allclose(other.std_errors / units, fit.std_errors, rtol=1e-4)


def test_one_more_regressor_compiles_nothing(fit, table, compilations):
    with compilations() as compiled:
        wider = js.SpatialARCH("y ~ x + z", table, W, lag=W).fit()
        wider.summary(), wider.diagnose()
    assert not compiled
    assert 0 < wider.loglik - fit.loglik < 4


def test_moran_matches_esda(fit):
    import esda
    import libpysal

    squares = fit.residuals.sort_index().to_numpy() ** 2
    peer = esda.Moran(squares, libpysal.weights.full2W(dense(W)), permutations=0)
    expected = [peer.I, peer.EI, peer.seI_rand, peer.p_rand]
    assert_allclose(fit.moran().loc["residual^2"], expected, rtol=1e-6)
    assert_allclose(
        fit.correlogram(2).loc["residual^2", 2],
        moran_test(squares[None], W.higher_order(2).to_sparse()),
    )
    assert "std_residual^2" in str(fit.summary())


def test_comparison_and_arch_test(fit, table):
    import statsmodels.formula.api as smf

    rows = fit.model.compare()
    sar = js.SpatialPanel("y ~ x", table, W, unit="unit", time=None).fit()
    assert list(rows.index) == ["OLS", "SAR", "SARspARCH"]
    assert_allclose(rows["loglik"], [smf.ols("y ~ x", table).fit().llf, sar.loglik, fit.loglik])
    assert fit.model.arch_test().pvalue < 0.05


def test_no_arch_gives_a_flagged_zero(table):
    rng = np.random.default_rng(1)
    flat = table.assign(y=table.x + rng.choice([-1, 1], N) * rng.uniform(0.9, 1.1, N))
    model = js.SpatialARCH("y ~ x", flat, W, lag=W)
    with pytest.warns(js.InferenceWarning, match="rho lie on the boundary"):
        fit = model.fit()
    assert list(fit.std_errors.isna()) == [False, True, False, False, False]
    assert model.arch_test().pvalue > 0.05


def test_the_outcome_offers_a_map_of_h(fit):
    (draw,) = fit.outcome().maps
    dots = draw(on=points(N), ax=None).axes[0].collections[0]
    places = pd.DataFrame(dots.get_offsets(), columns=["east", "north"]).assign(h=dots.get_array())
    assert_allclose(points(N).merge(places)["h"], fit.h.sort_index())
    pyplot.close("all")


def test_a_lattice_is_drawn_in_the_order_of_the_weights():
    rng = np.random.default_rng(0)
    lattice = js.Weights(build.lattice(8, 8), rng.permutation(64) + 100)
    table = long_table(lattice, y=draw_linear(0.5 * dense(lattice), rng)[None])
    with pytest.warns(js.InferenceWarning, match="With 64 observations"):
        fit = js.SpatialARCH("y ~ 0", table, lattice, unit="unit").fit()
    assert_allclose(fit.plot(on=(8, 8)).axes[0].images[0].get_array().ravel(), fit.h.sort_index())
    pyplot.close("all")


def test_the_origin_is_chosen_by_likelihood():
    grid = np.indices((20, 20)).reshape(2, -1).T
    y = draw_linear(
        0.9 * dense(build.oriented(grid, 0, 1.5, lonlat=False)), np.random.default_rng(0)
    )
    table = pd.DataFrame({"y": y})
    assert (
        js.SpatialARCH.select_origin(
            "y ~ 0", table, grid, 1.5, origins=[19, 0, 399], lonlat=False
        ).choice
        == 0
    )


def test_space_time_fits_ignore_their_padding_and_share_a_program(compilations):
    near = neighbours(25, island=True)
    truth = {"alpha": 1, "rho": 0.15, "gamma": [0.2], "delta": [0.2]}
    y = js.sparch.simulate(jax.random.key(0), truth, near, periods=96).y
    table = long_table(near, y=2 + np.array(y, float))

    def fit_before(year):
        with pytest.warns(js.DataWarning, match="no neighbours"):
            model = js.SpatialARCH(
                "y ~ 1", table[table.year < year], near, unit="unit", time="year"
            )
        return model.fit()

    fit = fit_before(2035)
    with compilations() as compiled:
        longer = fit_before(2046)
    assert not compiled
    assert ((longer.params - [1, 0.15, 0.2, 0.2, 2]).abs() < 3 * longer.std_errors).all()
    assert (longer.h.isna() == (table.year == 1950)).all()
    with jax.enable_x64(True):
        exact = js.sparch.estimate(fit.model.setup.stats)
        assert_allclose(js.sparch.loglik(fit.estimates, fit.model.setup.stats), fit.loglik)
    for name, value in fit.estimates.items():
        assert_allclose(exact.params[name], value, rtol=1e-5)
