"""A name that two columns share is refused wherever it matters, and never settled by a guess."""

import pandas as pd
import pyarrow as pa
import pytest
from support import neighbours, panel, panel_table, points

import jaxspat as js

W = neighbours(12)
TABLE = panel_table(W, [0.4] * 6).sort_index().assign(z=1.5)


def twice(table, name):
    return pd.concat([table, table[[name]]], axis=1)


def as_arrow(table):
    return pa.table([pa.array(values) for _, values in table.items()], names=list(table.columns))


@pytest.mark.parametrize(
    "table",
    [twice(TABLE, "x"), as_arrow(twice(TABLE, "x")), TABLE.set_index(["x", "x"])],
    ids=["pandas", "arrow", "index"],
)
def test_a_column_in_use(table):
    with pytest.raises(js.InputError, match="'x'.*Rename one"):
        panel(table, W)


def test_a_column_out_of_use_does_no_harm():
    assert panel(twice(TABLE, "z"), W).axes == panel(TABLE, W).axes
    copied = pd.concat([TABLE, TABLE[:1].assign(z=2.5)])
    with pytest.raises(js.InputError, match="duplicate rows.*They differ in z\\."):
        panel(twice(copied, "z"), W)


def test_coordinates():
    cities = (40 * points(12)).set_axis(["lon", "lat"], axis=1)
    with pytest.raises(js.InputError, match="names of the points repeat: lon"):
        js.weights.knn(twice(cities, "lon"), 2)


def test_an_edge_list(tmp_path):
    (tmp_path / "w.csv").write_text("from,to,weight,weight\na,b,1,5\nb,a,2,6\nb,c,1,1\nc,b,1,1\n")
    with pytest.raises(js.InputError, match="repeat: weight"):
        js.weights.read(tmp_path / "w.csv")


def test_packed_labels(tmp_path):
    (tmp_path / "t.tsv").write_text("unit,geo\\time\tgeo\t2001\nx,AT\t1\t2\nx,BE\t3\t4\n")
    with pytest.raises(js.InputError, match="repeat: geo"):
        js.read_table(tmp_path / "t.tsv")


def test_the_new_columns_of_a_long_table():
    wide = js.to_wide(TABLE, unit="unit", time="year", value="y")
    with pytest.raises(js.InputError, match="unit, time and value repeat: unit"):
        js.to_long(wide, unit="unit", time="year", value="unit")
