import matplotlib
import numpy as np
import pandas as pd
import pytest
import toy
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import neighbours, panel, panel_table, points

import jaxspat as js
from jaxspat.plots import maps

W = neighbours(20)
TABLE = panel_table(W, [0.1] * 12 + [0.7] * 8)


@pytest.fixture(autouse=True)
def _no_global_setting_changes():
    pyplot.figure()
    before = dict(matplotlib.rcParams)
    yield
    assert dict(matplotlib.rcParams) == before
    pyplot.close("all")


@pytest.mark.parametrize(
    "label", [int, lambda y: f"{y}-06-30", lambda y: f"{y}Q1", lambda y: f"wave {y}"]
)
def test_the_test_path_uses_the_users_periods(label):
    test, ax = panel(TABLE.assign(year=TABLE.year.map(label)), W).break_test(), pyplot.subplots()[1]
    assert test.plot(ax=ax) is ax.figure
    ax.figure.canvas.draw()
    path, critical, _ = ax.lines
    assert_allclose(path.get_ydata(), test.path)
    assert critical.get_ydata()[0] == test.critical_values[0.05]
    assert "1961" in ax.get_legend().get_texts()[1].get_text()
    assert any("19" in tick.get_text() for tick in ax.get_xticklabels())


def test_fit_and_segment_plots():
    model = panel(TABLE, W)
    with pytest.warns(js.InferenceWarning, match="shifts over time"):
        fit = model.fit()
    found = model.find_breaks()
    assert_allclose(fit.plot().axes[0].lines[0].get_ydata(), fit.rolling()["rho"])
    assert_allclose(fit.plot("estimates").axes[0].lines[1].get_xdata(), fit.params)
    assert_allclose(found.plot().axes[0].lines[0].get_ydata()[::2], found.segments["rho"])


def test_maps_match_places_by_label():
    cloud = points(20)
    h = (1 + cloud["east"]).sample(frac=1, random_state=0)
    dots = maps.field(h, cloud, None).axes[0].collections[0]
    assert_allclose(dots.get_array(), 1 + dots.get_offsets()[:, 0])
    assert_allclose(maps.field(h, (4, 5), None).axes[0].images[0].get_array().ravel(), h)
    shapes = js.datasets.columbus().shapes
    assert_allclose(
        maps.field(shapes.area[::-1], shapes, None).axes[0].collections[0].get_array(),
        shapes.area[::-1],
    )
    with pytest.raises(js.InputError, match="no place for u019"):
        maps.field(h, cloud.iloc[:-1], None)
    with pytest.raises(js.InputError, match="on="):
        maps.field(pd.Series([1.0, 2.0]), None, None)


def test_study_plots():
    study = toy.run(500)
    for line in study.plot("mu").axes[0].lines:
        assert_allclose(np.trapezoid(line.get_ydata(), line.get_xdata()), 1, atol=0.02)
    curve = study.plot("reject", against="mu").axes[0].lines[0]
    assert_allclose(
        curve.get_ydata().astype(float),
        study.table.query("quantity == 'reject' and n == 10")["rejection"],
    )
