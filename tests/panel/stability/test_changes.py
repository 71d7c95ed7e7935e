"""`changes` names the cause, and not its echoes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense, long_table, neighbours, panel
from support_stability import VARIANTS, Design, variant

pytestmark = pytest.mark.filterwarnings("ignore:u039 ha.* no neighbours")
W = neighbours(60, 4)


def named(result):
    table = result.table
    return table.loc[table["pvalue"] < 0.05, "last_before"].to_dict()


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (Design(rho=(0.2, 0.6, 0.5), level=8, x_dependence=0.6, effects=3), "rho"),
        (Design(slope=(1, 1.6, 0.5), x_mean=5, x_dependence=0.6), "beta[x]"),
        (Design(level=(20, 20.6, 0.5), x_mean=5), "level"),
        (Design(scale=(1, 1.6, 0.5)), "variance"),
    ],
)
def test_one_cause_is_named_alone(design, cause):
    assert named(design.model(W, 0).changes()) == {cause: pytest.approx(1979, abs=1)}


def test_changes_at_different_dates_get_their_own_dates_and_sizes():
    design = Design(
        rho=(0.2, 0.6, 0.25), slope=(1, 2, 0.5), level=(1, 3, 0.6), scale=(1, 2, 0.75), effects=0
    )
    table = design.model(W, 0).changes().table
    assert table.index.tolist() == ["rho", "beta[x]", "level", "variance"]
    assert table.columns.tolist() == ["pvalue", "last_before", "before", "after"]
    assert (table["pvalue"] < 0.05).all()
    assert_allclose(table["last_before"].astype(int), [1964, 1979, 1985, 1994], atol=1)
    assert_allclose(table[["before", "after"]], [[0.2, 0.6], [1, 2], [1, 3], [1, 4]], rtol=0.25)


def test_common_shocks_count_as_variance_only_where_the_model_lacks_them():
    design = Design(periods=100, factor_scales=((3, 0.5, 0.5),))
    assert list(named(design.model(W, 0).changes())) == ["variance"]
    assert not named(design.model(W, 0, effects="both", factors=1).changes())


def test_regressors_that_vary_only_in_time_or_in_a_few_periods():
    rng = np.random.default_rng(0)
    years = np.arange(60)[:, None]
    rate = rng.normal(size=(60, 1)) * np.ones(W.n)
    event = (years == 7) * rng.normal(size=W.n)
    shocks = np.where(years < 30, 0.5, 1.5) * rate + event + rng.normal(size=rate.shape)
    y = np.linalg.solve(np.eye(W.n) - 0.4 * dense(W), shocks.T).T
    result = panel(long_table(W, y=y, rate=rate, event=event), W, "y ~ rate + event").changes()
    assert list(named(result)) == ["beta[rate]"]
    assert "beta[event]" not in result.table.index


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_names_its_slope_and_variance(name):
    table = variant(name, 0.3, 0.3, 0).changes().table
    found = set(table.index[table["pvalue"] < 0.05 / len(VARIANTS)])
    assert {"beta[x]", "variance"} <= found <= {"beta[x]", "theta[x]", "level", "variance"}
