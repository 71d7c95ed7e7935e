"""Made-up tables in the layouts of publishers and programs."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from support import dense, neighbours

import jaxspat as js
from jaxspat.intake.design import build_design
from jaxspat.weights.align import align


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return js.read_table(tmp_path / "t.csv", **options)

    return reader


def test_eurostat(read):
    with pytest.warns(js.DataWarning, match="flags, as in '7.5 bp'"):
        table = read("unit,geo\\time\t2011 \t2010 \nPC,XA\t7.5 bp\t6 \nPC,XB\t: c\t4.25 e\n")
    long = js.to_long(table, unit="geo", time="year", value="v")
    assert long.iloc[:, [0, 1, 3]].to_numpy().tolist()[:2] == [
        ["XA", 2011, "PC"],
        ["XA", 2010, "PC"],
    ]
    assert_allclose(long["v"], [7.5, 6, np.nan, 4.25])
    with pytest.warns(js.DataWarning, match="Dropped 1 period"):
        assert "flags" in build_design("v ~ 1", long, "geo", "year", "drop_periods").notes[0]


def test_marks_and_notes_of_the_bea(read):
    with pytest.warns(js.DataWarning, match=r"'T9: A table'.*\(2 lines"):
        table = read(
            'Fips,2010,2011\n "04000",(D),2.5\n "05000",3.5,(NA)\n"T9: A table"\n"Office"\n'
        )
    assert list(table["Fips"]) == ["04000", "05000"]
    assert_allclose(table[["2010", "2011"]], [[np.nan, 2.5], [3.5, np.nan]])


def test_titles_above_rows_that_are_mostly_empty(read):
    table = read(
        '"Origin","Here",\n\n"Day","2024-05-06",\n\nname,code,2010,2011,\na,A,,,\nb,B,,,\nc,C,1,2,\n'
    )
    assert list(table.columns) == ["name", "code", "2010", "2011"]
    assert list(table["name"]) == list("abc")


def test_headers_that_look_like_numbers_or_counts(read):
    assert list(read("id,inf\na,1.5\nb,2.5\n").columns) == ["id", "inf"]
    assert list(read("2,3\nid,a,b\n1,2.5,3\n2,3.5,4\n").columns) == ["id", "a", "b"]


STACKED = """Gaps are shown as -99.99.

 Monthly
,A ,B
199912, 1.5, -99.99
200001, -2.5, 3.5

 Annual
,A ,B
1999, 4.5, 5.5
2000, 6.5, 7.5
"""


def test_several_tables_in_a_file(read):
    with pytest.raises(js.InputError, match="several tables: 0 'Monthly', 1 'Annual'.*table="):
        read(STACKED)
    assert_allclose(read(STACKED, table="Monthly"), [[199912, 1.5, np.nan], [200001, -2.5, 3.5]])
    assert_allclose(read(STACKED, table=1), [[1999, 4.5, 5.5], [2000, 6.5, 7.5]])


def test_blank_lines_do_not_split_a_table(read):
    assert len(read("u,v,w\na,1,2\nb,3,4\n\nc,NA,NA\nd,5,6\n\ne,7,8\nf,9,0\n")) == 6


def test_na_values_name_further_marks(read):
    table = read("a,b\n-66,C\n1.5,2\n-66.0,3\n", na_values=[-66, "C"])
    assert_allclose(table, [[np.nan, np.nan], [1.5, 2], [np.nan, 3]])


def test_several_header_rows(read):
    days = pd.date_range("2022-01-03", periods=3, name="Date")
    prices = pd.DataFrame({"X": [1.0, 1.1, 1.2], "Y": [4.0, 4.5, 4.25]}, days)
    quotes = pd.concat({"Close": prices, "Volume": 0 * prices}, axis=1, names=["Price", "Ticker"])
    with pytest.warns(js.DataWarning, match="'Close' of t.csv.*adjusted for splits"):
        found = js.log_returns(read(quotes.to_csv()))
    expected = np.log(prices).diff()[1:]
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_index_type=False)
    terminal = read(",X,Y\nDates,LAST,LAST\n" + prices.to_csv(header=False))
    assert js.log_returns(terminal).to_dict("list") == found.to_dict("list")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_shapes_as_data(suffix, tmp_path):
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(3)]
    columns = {"code": ["01", "02", "03"], "y": [0.5, 1.5, 4.0]}
    geopandas.GeoDataFrame(columns, geometry=boxes, crs=4326).to_file(tmp_path / f"m.{suffix}")
    table = js.read_table(tmp_path / f"m.{suffix}")
    assert table[["code", "y"]].to_dict("list") == columns
    assert_allclose(dense(js.weights.polygons(table, ids="code"))[1], [0.5, 0, 0.5])


NAMES = dict(zip(range(1, 7), ["Fen", "Dale", "Elm", "Ash", "Bay", "Cove"]))
MONTHS = dict(enumerate(["2001m10", "2001m11", "2001m9"], 1))  # as Stata's encode numbers them


@pytest.fixture
def stata(tmp_path):
    table = pd.DataFrame({"u": np.tile(list(NAMES), 3), "t": np.repeat(list(MONTHS), 6)})
    table = table.assign(y=np.arange(18.0), school=np.arange(18) % 5, grade=np.arange(18) % 3 + 1)
    labels = {"u": NAMES, "t": MONTHS, "school": {0: "none"}, "grade": {1: "c", 2: "b", 3: "a"}}
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    return js.read_table(tmp_path / "t.dta")


def test_value_labels_give_numbers_where_numbers_are_meant(stata):
    found = build_design("y ~ school + I(grade)", stata, "u", "t", "raise", intercept=False)
    assert_allclose(found.y[:, 0], [12, 0, 6])
    assert_allclose(found.x[1].T, [[0, 1, 2, 3, 4, 0], [1, 2, 3, 1, 2, 3]])
    with pytest.warns(js.DataWarning, match=r"C\(grade\).*I\(grade\)"):
        assert len(build_design("y ~ grade", stata, "u", "t", "raise").terms) == 3


@pytest.mark.parametrize("ids", [list(NAMES), list(NAMES.values())])
def test_units_with_value_labels_match_by_number_or_by_name(stata, ids):
    matrix = dense(neighbours(6))
    units = build_design("y ~ 1", stata, "u", "t", "raise").units
    found = align(js.Weights(matrix[::-1, ::-1], ids[::-1]), units, units)
    assert_allclose(dense(found.matrices[0]), matrix)
