import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import io, sparse
from scipy.sparse.csgraph import shortest_path
from support import dense, neighbours, points

import jaxspat as js
from jaxspat import weights as build
from jaxspat.weights.align import align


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


def test_polygons():
    example = js.datasets.columbus()
    peer = libpysal.weights.Queen.from_dataframe(example.shapes.to_frame(), use_index=True)
    assert example.weights == js.Weights(peer).standardize().subset(example.weights.ids)


def test_consecutive_numbers_are_labels():
    places = points(6).assign(code=range(1, 7)).set_index("code")
    assert build.knn(places, 2).ids == build.groups(places["east"] > 2).ids == [1, 2, 3, 4, 5, 6]


def _edges(weights):
    links, ids = weights.to_sparse().tocoo(), np.array(weights.ids)
    return pd.DataFrame({"focal": ids[links.row], "neighbor": ids[links.col], "weight": links.data})


def _gal(weights, path):
    lists = _edges(weights).groupby("focal")["neighbor"]
    path.write_text(
        f"0 {weights.n} map ID\n" + "".join(f"{u} {len(v)}\n{' '.join(v)}\n" for u, v in lists)
    )


def _frame(weights):
    return pd.DataFrame(dense(weights), weights.ids, weights.ids)


WRITERS = {
    "edges.csv": lambda w, p: _edges(w).to_csv(p, index=False),
    "numbered.csv": lambda w, p: (
        _edges(w).rename(columns={"focal": "from"}).to_csv(p, index_label="id")
    ),
    "swapped.csv": lambda w, p: _edges(w).iloc[::-1, ::-1].to_csv(p, index=False),
    "pairs.tsv": lambda w, p: _edges(w).iloc[:, :2].to_csv(p, sep="\t", index=False, header=False),
    "german.csv": lambda w, p: _edges(w).to_csv(p, sep=";", decimal=",", index=False),
    "edges.xlsx": lambda w, p: _edges(w).to_excel(p, index=False),
    "edges.parquet": lambda w, p: _edges(w).to_parquet(p),
    "labelled.csv": lambda w, p: _frame(w).iloc[:, ::-1].to_csv(p),
    "header.csv": lambda w, p: _frame(w).to_csv(p, index=False),
    "side.csv": lambda w, p: _frame(w).to_csv(p, header=False),
    "bare.txt": lambda w, p: np.savetxt(p, dense(w)),
    "market.mtx": lambda w, p: io.mmwrite(p, w.to_sparse()),
    "links.gal": _gal,
    "links.gwt": lambda w, p: p.write_text(
        f"0 {w.n} map ID\n" + _edges(w).to_csv(sep=" ", index=False, header=False)
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("n", [5, 11])
def test_files(name, n, tmp_path):
    weights = neighbours(n, seed=n)
    WRITERS[name](weights, tmp_path / name)
    found = build.read(tmp_path / name)
    assert found.labelled == (name not in ("bare.txt", "market.mtx"))
    assert_allclose(dense(found.subset(weights.ids) if found.labelled else found), dense(weights))


def test_headers_that_could_mislead(tmp_path):
    (tmp_path / "w.csv").write_text("id,GO,TO\nGO,0,1\nTO,1,0\n")
    assert build.read(tmp_path / "w.csv").ids == ["GO", "TO"]
    (tmp_path / "w.csv").write_text("state1,state2,distance_km\na,b,5\nb,a,5\nb,c,9\nc,b,9\n")
    with pytest.warns(js.DataWarning, match="farthest units weigh most"):
        build.read(tmp_path / "w.csv")


def test_ids_name_the_islands_of_an_edge_list(tmp_path):
    (tmp_path / "w.csv").write_text("from,to\n1001,1003\n1003,1001\n")
    assert build.read(tmp_path / "w.csv", ids=["01005", "01003", "01001"]).islands == ["01005"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.csv", "from,to\na,b\nb,a\na,b\n", "twice: a -> b"),
        ("w.csv", "from,to\na,a\na,b\nb,a\n", "w.csv.*self-links for a"),
        ("w.csv", "from,to,weight\na,b,-1\nb,a,1\n", "negative: a -> b"),
        ("w.csv", "from,to,weight\na,b,\nb,a,1\n", "missing or infinite: a -> b"),
        ("w.csv", "from,to,weight\na,b,1\nb,a,one\n", "line 3.*'one'"),
        ("w.csv", "from,to,km\na,b,1\nb,a,1\n", "Which column"),
        ("w.gal", "3\na 1\nb\nb 2\na\n", "cut short"),
    ],
)
def test_faulty_files(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(js.InputError, match=message):
        build.read(tmp_path / name)


@pytest.mark.parametrize("seed", range(10))
def test_alignment_follows_labels(seed):
    rng = np.random.default_rng(seed)
    codes = rng.choice(20_000, 8, replace=False)
    matrix, order = rng.uniform(size=(8, 8)) * (1 - np.eye(8)), rng.permutation(8)
    units = pd.Index([f"{code:05}" for code in codes[order]])
    found = align(js.Weights(sparse.coo_array(matrix), codes), units, units).matrices[0]
    assert_allclose(dense(found), matrix[np.ix_(order, order)])


def test_alignment_faults():
    weights, units = build.complete(["Ohio", "Iowa", "Utah"]), pd.Index(["Ohio", "Iowa", "Uthah"])
    with pytest.raises(js.InputError, match=r"Uthah \(is it Utah\?\)"):
        align(weights, units, units)
    with pytest.raises(js.InputError, match="not in the data: Utah"):
        align(weights, units[:2], units[:2])
    with pytest.raises(js.InputError, match="'a', 'b' are too alike"):
        align({"a": dense(weights), "b": 2 * dense(weights)}, units, units)
    with pytest.warns(js.DataWarning, match="groups z have one member each, so c"):
        build.groups({"a": "y", "b": "y", "c": "z"})
