import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import shortest_path
from support import dense, neighbours, points

import jaxspat as js
from jaxspat import weights as build


@pytest.mark.parametrize("kind", ["rook", "queen"])
def test_lattice_matches_libpysal(kind):
    peer = libpysal.weights.lat2W(3, 5, rook=kind == "rook")
    assert_allclose(dense(build.lattice(3, 5, kind, standardize=False)), peer.full()[0])


def test_point_builders_match_libpysal():
    cloud = points(30)
    knn = libpysal.graph.Graph.build_knn(cloud.to_numpy(), 4)
    band = libpysal.weights.DistanceBand(cloud.to_numpy(), 0.4, silence_warnings=True)
    assert_allclose(dense(build.knn(cloud, 4)), dense(js.Weights(knn)) / 4)
    assert_allclose(
        dense(build.distance_band(cloud, 0.4, standardize=False)), dense(js.Weights(band))
    )
    rings = build.distance_bands(cloud, [0.2, 0.4], standardize=False)
    assert_allclose(dense(sum(rings.values())), band.full()[0])


@pytest.mark.parametrize(
    "names",
    [("lat", "lon"), ("lat_deg", "lon_deg"), ("INTPTLAT", "INTPTLONG"), ("Latitud", "Longitud")],
)
def test_great_circles(names):
    cities = pd.DataFrame(
        {names[0]: [51.5074, 48.8566, 0, 0], names[1]: [-0.1278, 2.3522, 179.5, -179.5]}
    )
    gaps = dense(build.distances(cities))
    assert_allclose([gaps[0, 1], gaps[2, 3]], [343.56, 111.195], atol=0.05)
    assert_allclose(
        dense(build.inverse_distance(cities, 2, standardize=False))[0, 1], gaps[0, 1] ** -2
    )


@pytest.mark.parametrize("seed", range(5))
def test_ties_and_duplicates_do_not_depend_on_row_order(seed):
    cloud = (points(25, seed) * 3).round()
    weights = build.knn(cloud, 3)
    assert build.knn(cloud.sample(frac=1, random_state=seed), 3).subset(cloud.index) == weights
    assert ((dense(weights) > 0).sum(1) == 3).all()


def test_higher_orders_are_graph_distances():
    weights = neighbours(30, island=True)
    steps = shortest_path(weights.to_sparse(), unweighted=True)
    assert ((dense(weights.higher_order(3)) > 0) == (steps == 3)).all()
    assert weights.islands == ["u029"]


def test_oriented_links_point_to_the_origin():
    matrix = dense(build.oriented(np.arange(5)[:, None], 2, 1))
    assert np.argwhere(matrix).tolist() == [[0, 1], [1, 2], [3, 2], [4, 3]]


def test_piccolo_matches_statsmodels():
    from statsmodels.tsa.ar_model import AutoReg

    returns = np.random.default_rng(0).normal(size=(80, 9))
    slopes = np.array([AutoReg(np.log(y**2), 2).fit().params[1:] for y in returns.T])
    assert build.piccolo_knn(returns, 3, order=2) == build.knn(slopes, 3)


def test_consecutive_numbers_are_labels():
    places = points(6).assign(code=range(1, 7)).set_index("code")
    assert build.knn(places, 2).ids == build.groups(places["east"] > 2).ids == [1, 2, 3, 4, 5, 6]


CITIES = pd.DataFrame({"x": [10.75, 18.07, 10.2, 24.94], "y": [59.91, 59.33, 56.16, 60.17]})


@pytest.mark.parametrize("names", [("x", "y"), ("_CX", "_CY")])
def test_coordinates_that_could_be_degrees_are_doubted(names):
    cities = CITIES.set_axis(names, axis=1)
    with pytest.warns(js.DataWarning, match="could be degrees.*lonlat=True"):
        flat = build.knn(cities, 1)
    assert flat.notes
    assert flat == build.knn(cities, 1, lonlat=False)
    named = build.distances(CITIES.set_axis(["lon", "lat"], axis=1))
    assert build.distances(cities.iloc[:, ::-1], lonlat=True) == named


def test_made_up_and_projected_coordinates_are_not_doubted():
    assert not build.knn(points(40) * 60, 3).notes + build.knn(CITIES * 1e4, 1).notes


def test_geometries_bring_their_reference_system():
    places = geopandas.GeoSeries.from_xy(CITIES.x, CITIES.y, crs=4326)
    assert build.distances(places) == build.distances(CITIES, lonlat=True)


def test_a_column_of_labels_is_no_coordinate():
    with pytest.raises(js.InputError, match="id looks like the points' labels"):
        build.knn(CITIES.assign(id=range(4)), 1)


def test_distances_are_inverted():
    gaps = build.distances(points(8))
    assert build.inverse_distance(gaps, 2, 0.6) == build.inverse_distance(points(8), 2, 0.6)
    with pytest.raises(js.InputError, match="scale is lost"):
        build.inverse_distance(gaps.standardize())


def test_derived_weights_remember_their_last_period():
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 6)), range(1960, 2000))
    early, late = build.piccolo_knn(returns[:30], 2), build.piccolo_knn(returns, 2)
    assert js.Weights(early).higher_order(2).subset([0, 1, 2]).last_period == 1989
    assert build.by_group(early + late, list("aabbcc"))["a"].last_period == 1999


def test_sizes_beyond_reason_are_refused():
    with pytest.raises(js.InputError, match=r"needs about [\d,.]+ GB"):
        build.complete(1_000_000)
    with pytest.raises(js.InputError, match="No path among 6 units"):
        build.lattice(2, 3).higher_order(10**9)


def test_the_memory_check_respects_the_limit_of_the_process(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**8, 10**8))
    with pytest.raises(js.InputError, match="this process can have 0.0 GB"):
        build.lattice(500, 500)
