import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import colors, pyplot
from numpy.testing import assert_allclose
from support import panel, panel_table

import jaxspat as js
from jaxspat.plots import maps


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def image(values, **options):
    return maps.field(values, (2, 3), None, "A title", **options).axes[0].images[0]


def test_a_lattice_follows_the_weights_and_leaves_a_dropped_unit_blank():
    values = pd.Series([6.0, 1.0, 5.0, 2.0, 4.0], list("faebd"))
    drawn = image(values, order=list("abcdef"))
    assert_allclose(drawn.get_array().filled(np.nan), [[1, 2, np.nan], [4, 5, 6]])
    assert drawn.axes.get_title("left") == "A title"


def test_the_scale_suits_the_values():
    assert image(pd.Series([-1.0, 0, 1, 2, 3, 4])).get_clim() == (-4, 4)
    assert image(pd.Series([0.5, 1, 1, 2, 3, 1]), centre=1).get_clim() == (-1, 3)
    assert isinstance(image(pd.Series([1.0, 2, 3, 4, 5, 60])).norm, colors.LogNorm)
    assert not isinstance(image(pd.Series([0.0, 2, 3, 4, 5, 60])).norm, colors.LogNorm)


VALUES = pd.Series([1.0, 2, 3], pd.Index(list("abc"), name="unit"))


def west_to_east(values, shapes, **options):
    drawn = maps.field(values, shapes, None, **options).axes[0].collections[0]
    return list(drawn.get_array()[np.argsort([p.vertices[:, 0].min() for p in drawn.get_paths()])])


def squares(**columns):
    return geopandas.GeoDataFrame(columns, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(3)])


def test_shapes_without_an_index_are_matched_by_their_column_of_units():
    assert west_to_east(VALUES, squares(NAME=list("cab"))) == [3, 1, 2]
    numbered = VALUES.set_axis(pd.Index([1, 2, 3], name="id"))
    assert west_to_east(numbered, squares(rank=[2, 1, 3], id=[3, 1, 2])) == [3, 1, 2]


def test_places_without_labels_are_doubted_if_data_and_weights_differ_in_order():
    assert west_to_east(VALUES, squares(), order=list("abc")) == [1, 2, 3]
    for places in (squares(), np.eye(3, 2)):
        with pytest.warns(js.DataWarning, match="different orders.*set_index"):
            maps.field(VALUES, places, None, order=list("cab"))


def test_a_response_lands_on_its_unit_whatever_the_order_of_the_shapes():
    shapes = geopandas.GeoDataFrame(
        {"unit": [4, 2, 6, 1, 5, 3]}, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(6)]
    )
    weights = js.weights.polygons(shapes, ids="unit")
    table = panel_table(weights, [0.4] * 30).sort_values(["year", "unit"])
    fit = panel(table, weights).fit()
    drawn = fit.plot("response", term="x", unit=2, on=shapes).axes[0].collections[0]
    place = drawn.get_paths()[drawn.get_array().argmax()]
    assert place.vertices[:, 0].min() == 1
