"""The backtest, on a model that is none of the families."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import jaxspat as js
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.returns import check_returns
from jaxspat.risk import scores
from jaxspat.risk.protocol import Forecasts

DATES = pd.bdate_range("2015-01-01", periods=1100)
NOISE = pd.DataFrame(np.random.default_rng(2).normal(size=(1100, 3)), DATES, list("abc"))


@dataclass
class Constant:
    """It holds the first asset, and always forecasts one variance."""

    data: pd.DataFrame
    variance: float = 1.0
    past: np.ndarray | None = None
    notes: list = field(default_factory=list)

    def forecaster(self):
        self.returns = check_returns(self.data)
        self.percent = percent_factor(self.data)
        return self

    def forecast(self, plan):
        days = len(self.data) - plan.window + 1
        weights = np.tile([1.0, 0, 0], (days, 1))
        return Forecasts(weights, np.full(days, self.variance), "constant", past=self.past)


def test_a_right_model_passes_in_silence():
    test = js.backtest_var(Constant(NOISE))
    y = NOISE["a"][100:]
    var = stats.norm.ppf(0.05)
    row = test.coverage.loc[0.05]
    assert row["violations"] == (y < var).sum()
    assert_allclose(row["pinball"], np.maximum(0.05 * (y - var), 0.95 * (var - y)).mean())
    assert row["traffic_light"] == "green"
    assert not test.notes


def test_each_failure_has_its_warning():
    with pytest.warns(js.InferenceWarning, match="Kupiec's test rejects"):
        js.backtest_var(Constant(NOISE, variance=2.0))
    clustered = NOISE.copy()
    clustered.iloc[500:508, 0] = -2.5
    with pytest.warns(js.InferenceWarning, match="level 0.01 cluster"):
        js.backtest_var(Constant(clustered), levels=0.01)
    with pytest.warns(js.InferenceWarning, match="exceed the expected shortfall"):
        js.backtest_var(Constant(NOISE.mask(NOISE < -1.645, 1.3 * NOISE)), levels=0.05)


def test_a_models_own_past_starts_the_filtered_quantiles():
    past = np.random.default_rng(1).normal(size=300)
    table = js.backtest_var(Constant(NOISE, past=past), quantile="filtered").forecasts
    z = np.append(past, NOISE["a"][100:])
    assert len(table) == 1000
    assert_allclose(table["var_0.05"].iloc[0], np.quantile(past, 0.05))
    assert_allclose(table["var_0.05"].iloc[-1], np.quantile(z[-1001:-1], 0.05))


@pytest.mark.parametrize(
    ("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_zones_are_basels(count, zone):
    hits = np.zeros(400, bool)
    hits[:150] = True
    hits[-count:] = True
    assert scores.traffic_light(hits, 0.01) == zone


@pytest.mark.parametrize("count", [10, 50])
def test_the_test_of_shortfall_keeps_its_level(count):
    law = stats.t(5)
    losses = law.ppf(np.random.default_rng(0).uniform(0, 0.01, (2000, count)))
    shortfall = np.full(count, law.expect(ub=law.ppf(0.01), conditional=True))
    pvalues = np.array([scores.shortfall_test(row, shortfall) for row in losses])
    assert 0.01 < (pvalues < 0.05).mean() < 0.065


def test_a_comparison_matches_statsmodels():
    own = js.backtest_var(Constant(NOISE))
    other = js.backtest_var(Constant(NOISE), 200, quantile="t")
    row = own.compare({"t": other}).loc["t", "pinball_0.05"]
    y = NOISE["a"][200:].to_numpy()
    mine, theirs = (scores.pinball(y, b.tomorrow.loc[0.05, "var"], 0.05) for b in (own, other))
    ols = sm.OLS(mine - theirs, np.ones(900)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert_allclose(row, [900, mine.mean(), theirs.mean(), ols.tvalues[0], ols.pvalues[0]])


def test_only_like_backtests_are_compared():
    model = Constant(NOISE)
    own = js.backtest_var(model)
    sample = js.backtest_var(model, covariance="sample", levels=0.05)
    assert own.compare(sample).loc[("other", "squared_return"), "statistic"] > 5
    for other in (
        js.backtest_var(model, covariance="factor", portfolio={"b": 1}, levels=0.05),
        js.backtest_var(Constant(100 * NOISE, variance=1e4)),
    ):
        with pytest.raises(js.InputError, match="other returns"):
            own.compare(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dof": 3}, "dof has no effect"),
        ({"covariance": "sample", "refit": 20}, "refit has no effect"),
        ({"covariance": "factor", "breaks": True}, "breaks=True has no effect"),
        ({"window": 900, "quantile": "filtered"}, "at least 1151 periods"),
        ({"levels": 0.001, "quantile": "filtered"}, "at least 0.002"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, message):
    with pytest.raises(js.InputError, match=message):
        js.backtest_var(Constant(NOISE), **options)


def test_risk_is_in_percent_only_where_that_is_known():
    fractions = js.log_returns(np.exp(0.01 * NOISE.cumsum()))

    def finding(returns, size, **options):
        return js.backtest_var(Constant(returns, size**2), **options).outcome().finding

    assert finding(fractions, 0.01).endswith("2.33%.")
    assert finding(100 * fractions["2016":], 1).endswith("2.33%.")
    assert finding(1e4 * fractions, 100).endswith("233 in the unit of the returns.")
    assert finding(NOISE, 1).endswith("2.33 in the unit of the returns.")
    assert finding(NOISE / 100, 0.01, percent=False).endswith("2.33%.")
    ax = js.backtest_var(Constant(fractions, 1e-4)).plot().axes[0]
    assert_allclose(ax.lines[1].get_ydata(), -2.326, atol=1e-3)
    assert ax.get_title("left").endswith("against 10.0 expected")


def test_a_frozen_price_in_tomorrows_portfolio_is_named():
    frozen = NOISE.copy()
    frozen.iloc[-19:, 0] = 0
    with pytest.warns(js.DataWarning, match="of a end in 5 or more zeros"):
        js.backtest_var(Constant(frozen))
