import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, pyplot
from numpy.testing import assert_allclose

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
