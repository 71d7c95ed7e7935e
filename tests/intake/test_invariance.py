"""Order, containers and the spelling of periods change no estimate."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse
from support import dated, dense, neighbours, panel, panel_table

import jaxspat as js

pytestmark = [
    pytest.mark.filterwarnings("ignore:.* no neighbours"),
    pytest.mark.filterwarnings("ignore:.* has two-digit years"),
]

W = neighbours(12, island=True)
MONTHS = pd.date_range("1998-09-01", periods=30, freq="MS")
TABLE = panel_table(W, [0.2] * 12 + [0.6] * 18).sort_index()
TABLE["kind"] = np.random.default_rng(0).choice(list("pqr"), len(TABLE))
SHOCKS = np.random.default_rng(1).normal(0, 0.01, (30, 12))
PRICES = np.exp(dated(SHOCKS @ np.linalg.inv(np.eye(12) - 0.4 * dense(W)).T, W.ids).cumsum())

SPELLINGS = [
    MONTHS,
    MONTHS.tz_localize("America/Chicago"),
    MONTHS.to_period("M").astype(str),
    MONTHS.strftime("%Y%m").astype(int),
    MONTHS.strftime("%Y%m%d").astype(int),
    MONTHS.strftime("%d.%m.%Y"),
    MONTHS.strftime("%b-%y"),
    pd.Index([f"{month.year}m{month.month}" for month in MONTHS]),
    pd.CategoricalIndex(MONTHS.strftime("%B %Y"), ordered=True),
    pd.Index([f"t{t}" for t in range(30)]),
]
TABLES = [
    lambda table: table,
    lambda table: pa.Table.from_pandas(table, preserve_index=False),
    lambda table: TABLES[1](table).to_pandas(types_mapper=pd.ArrowDtype),
    lambda table: pl.from_pandas(table),
    lambda table: pl.from_pandas(table).lazy(),
]
MATRICES = [
    lambda frame: frame.iloc[:, ::-1],
    lambda frame: js.Weights(sparse.coo_array(frame.to_numpy()), frame.index),
    lambda frame: xr.DataArray(frame, dims=["i", "j"]),
    lambda frame: pl.from_pandas(frame.reset_index()),
    lambda frame: js.Weights(frame, W.ids),
]


def shuffled(table, rng):
    return table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]


def any_weights(seed, rng):
    order = rng.permutation(W.ids).tolist()
    return MATRICES[seed % len(MATRICES)](pd.DataFrame(dense(W), W.ids, W.ids).loc[order, order])


def panel_estimates(table, weights, before):
    """With a break, so that the order of the periods matters."""
    return panel(table, weights, "y ~ x + kind").fit(breaks=[before]).params


@pytest.mark.parametrize("seed", range(20))
def test_a_panel(seed):
    rng = np.random.default_rng(seed)
    periods = SPELLINGS[seed % len(SPELLINGS)]
    table = shuffled(TABLE.assign(year=periods[TABLE.year - 1950].array), rng)
    containers = [*TABLES, lambda table: table.set_index(["year", "unit"]).to_xarray()]
    found = panel_estimates(containers[seed % 6](table), any_weights(seed, rng), periods[11])
    pd.testing.assert_series_equal(found, panel_estimates(TABLE, W, 1961), rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_prices(seed):
    rng = np.random.default_rng(seed)
    prices = PRICES.set_axis(SPELLINGS[seed % len(SPELLINGS)].rename("period"))
    if seed % 6 < len(TABLES):
        given = TABLES[seed % 6](shuffled(prices.reset_index(), rng))
    else:
        given = xr.DataArray(shuffled(prices, rng), dims=["period", "unit"])
    returns = js.log_returns(given)
    assert_allclose(returns[W.ids], np.log(PRICES).diff()[1:])
    found = js.MultiSAR(returns, any_weights(seed, rng)).fit().params
    expected = js.MultiSAR(js.log_returns(PRICES), W).fit().params
    assert_allclose(found[expected.index], expected, rtol=1e-6)


@pytest.mark.parametrize("by", [["unit", "year"], ["year", "unit"]])
def test_a_late_unit_keeps_its_row_of_unlabelled_weights(by):
    table = TABLE.drop(index=4).sort_values(by)
    with pytest.warns(js.DataWarning, match="Dropped 1 unit"):
        found = panel(table, dense(W), missing="drop_units").fit(breaks=[1961]).params
    kept = TABLE[TABLE.unit != "u004"]
    assert_allclose(found, panel(kept, W.subset(kept.unit.unique())).fit(breaks=[1961]).params)
