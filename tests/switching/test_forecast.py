import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense, switching_step
from support_switching import draw_errors, errors, of_regime

import jaxspat as js


def test_forecasts_agree_with_brute_force(case):
    rng = np.random.default_rng(0)
    fit = case.fit
    p = fit.estimates
    count = 60_000
    matrix = dense(case.weights)
    past = np.log(case.returns.to_numpy() ** 2)
    levels = past.mean(0) - past.mean() if "unit_mu" in case.options else 0
    past = past - levels
    z = np.tile(past[-1], (count, 1))
    states = 1 * (rng.uniform(size=count) < fit.filtered.iloc[-1, 1])
    for _ in range(2):
        states = 1 * (rng.uniform(size=count) < p["transition"][states, 1])
        u = draw_errors(rng, z.shape, p)
        if "sigma2" in p:
            for s in range(2):
                residuals = errors(past, matrix, of_regime(p, s))
                shares = fit.smoothed[s] / fit.smoothed[s].sum()
                u[states == s] = rng.choice(residuals, (states == s).sum(), p=shares)
        z = switching_step(p, matrix, states, z, u)
    squares = np.exp(z + levels)
    returns = np.sqrt(squares) * rng.choice([-1, 1], z.shape)
    forecast = fit.forecast(2, paths=30_000)
    assert_allclose(forecast.probabilities.loc[2, 1], states.mean(), atol=0.006)
    ratios = forecast.volatility.loc[2] / squares.mean(0) ** 0.5
    assert_allclose(ratios, 1, atol=0.15)
    assert_allclose(ratios.median(), 1, atol=0.05)
    assert_allclose(forecast.var.loc[0.05, 2], np.quantile(returns, 0.05, axis=0), rtol=0.06)
    assert (forecast.lower <= forecast.upper).all(axis=None)


def test_filtering_new_data(case):
    fit = case.fit
    new = fit.filter(case.longer.iloc[400:, ::-1])
    assert_allclose(new.volatility.iloc[0], fit.forecast(1, paths=100).volatility.loc[1])
    earlier = fit.filter(case.longer.iloc[400:-1]).forecast(1, paths=100)
    assert_allclose(new.volatility.iloc[-1], earlier.volatility.loc[1])
    longer = case.longer
    options = case.options
    if "unit_mu" in options:  # the levels are those of the fitted periods alone
        means = np.log(case.returns.abs()).mean()
        longer = longer / np.exp(means - means.mean())
        options = options | {"unit_mu": False}
    with jax.enable_x64(True):
        whole = js.SwitchingARCH(longer, case.weights, **options).loglik(fit.estimates)
    assert_allclose(fit.loglik + new.loglik, whole)


def test_new_data_must_follow_the_sample(plain):
    early = plain.longer.iloc[395:]
    days = early.index
    for index in (days, days.as_unit("s"), days.date, days.to_period("D"), days.tz_localize("UTC")):
        with pytest.raises(js.InputError, match="only the periods after"):
            plain.fit.filter(early.set_axis(index))
    with pytest.warns(js.DataWarning, match="cannot be compared"):
        plain.fit.filter(early.set_axis(range(1, len(early) + 1)))


def test_a_forecast_keeps_the_warnings_on_the_new_returns(plain):
    new = plain.longer.iloc[400:].copy()
    new.iloc[-1, 0] = 0
    with pytest.warns(js.DataWarning, match="1 of 360 returns is zero") as caught:
        today = plain.fit.filter(new)
    assert str(caught[0].message) in today.forecast(1, paths=100).notes
