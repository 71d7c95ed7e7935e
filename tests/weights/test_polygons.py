import geopandas
import libpysal
import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from support import dense

import jaxspat as js


def links(shapes, *kind, **options):
    return dense(js.weights.polygons(geopandas.GeoSeries(shapes), *kind, **options)) > 0


def squares(margin):
    """A 3 x 4 grid, each cell of which falls short of its neighbours by the margin."""
    cells = [(c, r) for r in range(3) for c in range(4)]
    return [shapely.box(c, r, c + 1 - margin, r + 1 - margin) for c, r in cells]


@pytest.mark.parametrize("kind", ["queen", "rook"])
def test_a_clean_map_matches_libpysal(kind):
    shapes = js.datasets.columbus().shapes
    peer = libpysal.graph.Graph.build_contiguity(shapes, rook=kind == "rook")
    assert js.weights.polygons(shapes, kind, standardize=False) == js.Weights(peer)


@pytest.mark.parametrize("kind", ["queen", "rook"])
def test_edges_without_a_common_vertex(kind):
    corners = [(2 * c + r % 2, r) for r in range(4) for c in range(4)]
    bricks = [shapely.box(x, y, x + 2, y + 1) for x, y in corners]
    assert_array_equal(links(bricks, kind), [[a.touches(b) for b in bricks] for a in bricks])


@pytest.mark.parametrize("kind", ["queen", "rook"])
@pytest.mark.parametrize(
    ("margin", "snap"), [(1e-9, None), (-1e-9, None), (1e-3, 2e-3), (-1e-3, 2e-3)]
)
def test_gaps_and_overlaps_within_the_snap(kind, margin, snap):
    assert_array_equal(
        links(squares(margin), kind, snap=snap), dense(js.weights.lattice(3, 4, kind)) > 0
    )


def test_a_wider_gap_is_named_with_the_snap_that_closes_it():
    with pytest.warns(js.DataWarning, match="17 pairs.*snap=0.002"):
        assert not links(squares(1e-3)).any()


def test_a_shape_inside_another():
    assert links([shapely.box(0, 0, 3, 3), shapely.box(1, 1, 2, 2)], "rook")[0, 1]


def test_a_panel_repeats_its_shapes():
    panel = geopandas.GeoDataFrame({"u": np.tile(range(10, 22), 2)}, geometry=squares(0) * 2)
    assert js.weights.polygons(panel, "rook", ids="u") == js.Weights(
        js.weights.lattice(3, 4), range(10, 22)
    )


@pytest.mark.parametrize(
    ("odd", "message"),
    [(None, "empty for 12"), (shapely.Polygon(), "empty for 12"), (shapely.Point(0, 0), "knn")],
)
def test_what_is_no_polygon_is_refused(odd, message):
    with pytest.raises(js.InputError, match=message):
        links([*squares(0), odd])
