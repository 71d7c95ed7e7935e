"""Wide tables: which column is time, which are prices, and which values are no data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxspat as js
from jaxspat.intake.design import build_design
from jaxspat.intake.returns import check_returns, extend_returns

DAYS = pd.bdate_range("2021-03-01", periods=30)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (30, 3)), DAYS, ["A", "DAY", "C"])
PRICES = 50 * np.exp(RETURNS.cumsum())
NUMBERS = DAYS.strftime("%Y%m%d").astype(int)


def beside(**columns):
    """The prices, newest first, after these columns."""
    table = pd.concat([pd.DataFrame(columns), PRICES.reset_index(drop=True)], axis=1)
    return table.iloc[::-1].reset_index(drop=True)


@pytest.mark.parametrize(
    "table",
    [
        beside(caldt=NUMBERS),
        beside(column1=range(30, 0, -1), date=NUMBERS),
        beside(obs=range(30, 0, -1), when=DAYS.strftime("%d.%m.%Y")),
        beside(Jahr=range(1990, 2020)),
        beside(time=1990 + np.arange(30) / 4),
        beside(label=[f"t{t}" for t in range(30)]),
        beside(when=DAYS).iloc[:, ::-1],
        beside(when=DAYS).rename_axis("row"),
        PRICES.reset_index(drop=True),
    ],
)
def test_the_evidence_settles_which_column_is_time(table):
    returns = js.log_returns(table)
    assert sorted(returns.columns) == sorted(RETURNS.columns)
    assert_allclose(returns[RETURNS.columns], RETURNS[1:])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (beside(a=DAYS, b=NUMBERS), "Several columns.*a, b"),
        (beside(year=DAYS.year, month=DAYS.month), "Several columns.*join them"),
        (beside(serial=44256 + (DAYS - DAYS[0]).days), "'serial'.*only rises or only falls"),
        (PRICES.assign(caldt=NUMBERS), "caldt of the data holds dates"),
    ],
)
def test_otherwise_the_user_is_asked(table, message):
    with pytest.raises(js.InputError, match=message):
        js.log_returns(table)


def test_what_was_inferred_and_warned_of_reaches_the_summary():
    table = beside(caldt=NUMBERS)
    table.loc[7, "A"] = np.nan
    with pytest.warns(js.DataWarning, match="1 missing price was"):
        returns = js.log_returns(table)
    fit = js.MultiSAR(100 * returns.iloc[1:], js.weights.complete(returns.columns)).fit()
    assert any("carried forward" in note for note in fit.notes)
    assert "column 'caldt'" in str(fit.summary())


def test_rows_that_were_turned_round_are_doubted():
    with pytest.warns(js.DataWarning, match="put back in the order"):
        js.log_returns(PRICES.reset_index(drop=True).iloc[::-1])


def test_dates_that_take_turns_are_refused():
    sides = PRICES[["A"]].tz_localize("America/New_York"), PRICES[["C"]].tz_localize("Asia/Tokyo")
    with pytest.raises(js.InputError, match="time zone"):
        js.log_returns(pd.concat(sides, axis=1, sort=True))
    mended = [side.set_axis(side.index.tz_localize(None).normalize()) for side in sides]
    assert_allclose(js.log_returns(pd.concat(mended, axis=1)), RETURNS[["A", "C"]][1:])


QUOTES = pd.concat({"Close": PRICES**2, "Adj Close": PRICES, "Volume": 0 * PRICES}, axis=1)


@pytest.mark.parametrize(
    ("quotes", "field", "factor"),
    [
        (QUOTES, "Adj Close", 1),
        (QUOTES.swaplevel(axis=1), "Adj Close", 1),
        (QUOTES.drop(columns="Adj Close"), "Close", 2),
        (QUOTES.set_axis([f"{u}.{f}" for f, u in QUOTES], axis=1).reset_index(), "Adj Close", 1),
    ],
)
def test_quotes_give_their_adjusted_close(quotes, field, factor):
    with pytest.warns(js.DataWarning, match=f"columns '{field}'"):
        returns = js.log_returns(quotes)
    assert list(returns.columns) == list(RETURNS.columns)
    assert_allclose(returns, factor * RETURNS[1:])


def test_faults_in_prices_are_named():
    prices = pd.DataFrame(
        np.exp(np.random.default_rng(0).normal(0, 0.01, (80, 3)).cumsum(0)), columns=list("abc")
    )
    prices.loc[40, "a"] *= 3
    prices.loc[:30, "b"] = np.nan
    prices.loc[50, "c"] = np.nan
    with pytest.warns(js.DataWarning) as caught:
        returns = js.log_returns(prices)
    text = " ".join(str(w.message) for w in caught)
    assert all(
        part in text for part in ("a (2, first on 40)", "b (31 periods)", "1 missing price was")
    )
    assert returns.loc[50, "c"] == 0
    assert returns["b"].isna().sum() == 31


def test_keep_leaves_gaps_as_they_are():
    late = RETURNS.assign(A=RETURNS.A[5:])
    old = check_returns(late[:25], "keep", allow_keep=True)
    assert_allclose(old.values, late[:25])
    new = RETURNS[25:].assign(C=np.nan)
    assert_allclose(extend_returns(old, new.iloc[:, ::-1], allow_keep=True).values, new)
    with pytest.raises(js.InputError, match="missing or infinite for C"):
        extend_returns(old, new)


def holding(value, rows=(3,)):
    table = 500 * RETURNS
    table.iloc[list(rows), 2] = value
    return table


@pytest.mark.parametrize("code", [-99.99, -999, np.float32(-99.99), 9999])
@pytest.mark.parametrize("rows", [[3], range(20)])
def test_codes_for_missing_values_are_refused(code, rows):
    with pytest.raises(js.InputError, match=rf"'C'.*na_values=\[{code:.7g}\]"):
        check_returns(holding(code, rows))
    long = js.to_long(holding(code, rows).rename_axis("t"), unit="u", time="t", value="y")
    with pytest.raises(js.InputError, match="like a code"):
        build_design("y ~ 1", long, "u", "t", "raise")


def test_nines_among_their_like_are_data():
    table = pd.DataFrame({"y": np.linspace(-99, 999, 30)})
    assert not build_design("y ~ 1", table, None, None, "raise").notes


def test_a_masked_value_is_missing():
    with pytest.raises(js.InputError, match="1 missing value"):
        check_returns(np.ma.masked_equal(holding(7.0).to_numpy(), 7.0))


def test_wild_values_are_named():
    with pytest.warns(js.DataWarning, match="250 for C on 2021-03-04.*decide the fit"):
        assert check_returns(holding(250, [3, 9])).notes
    table = pd.DataFrame({"y": RETURNS.A, "x": holding(250).C, "dummy": np.eye(30)[3]})
    with pytest.warns(js.DataWarning, match="In x, 250"):
        assert len(build_design("y ~ x + dummy", table, None, None, "raise").notes) == 1


@pytest.mark.filterwarnings("ignore:In the returns")
def test_heavy_tails_are_seldom_called_wild():
    samples = np.random.default_rng(0).standard_t(3, (200, 100, 5))
    assert np.mean([bool(check_returns(sample).notes) for sample in samples]) < 0.04


def test_new_prices_that_lose_their_first_move_are_doubted():
    old = check_returns(js.log_returns(PRICES[:25]))
    with pytest.warns(js.DataWarning, match="prices of 2021-04-05.*from 2021-04-02 on"):
        extend_returns(old, js.log_returns(PRICES[25:]))
    assert not extend_returns(old, js.log_returns(PRICES[24:])).notes
    assert not extend_returns(old, js.log_returns(PRICES)[24:]).notes


def test_a_move_across_a_gap_is_named_if_it_is_lost():
    prices = PRICES.copy()
    prices.iloc[10, 0] = np.nan
    prices.iloc[11:, 0] *= 0.8 * prices.iloc[9, 0] / prices.iloc[11, 0]
    with pytest.warns(js.DataWarning, match="-20.0%, for A on 2021-03-16"):
        js.log_returns(prices, max_gap=0)
    with pytest.warns(js.DataWarning, match="carried forward"):
        remedy = js.log_returns(prices).where(prices.notna())
    assert_allclose(remedy["A"].iloc[9:11], [np.nan, np.log(0.8)])


def test_a_delisted_asset_is_named_and_stops_no_update():
    with pytest.warns(js.DataWarning, match=r"last prices are missing for C \(19 periods"):
        js.log_returns(PRICES.assign(C=PRICES["C"][:11]))
    for prices in (np.nan, PRICES["C"][-1:]):
        with pytest.warns(js.DataWarning, match="missing for C"):
            returns = js.log_returns(PRICES[-6:].assign(C=prices))
        assert_allclose(returns, RETURNS[-5:].assign(C=np.nan))
    with pytest.raises(js.InputError, match="at least 2 periods"):
        js.log_returns(PRICES[:1])


def test_one_new_period_in_another_unit_is_doubted():
    old = check_returns(RETURNS[:25])
    new = RETURNS[25:26]
    for wrong in (100 * new, new / 100, PRICES[25:26]):
        with pytest.warns(js.DataWarning, match="differ in size"):
            extend_returns(old, wrong)
    assert not extend_returns(old, new).notes
    assert not extend_returns(old, 0 * new).notes
