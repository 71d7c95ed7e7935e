import struct

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import io
from support import dense, neighbours, points

import jaxspat as js
from jaxspat import weights as build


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


def _stock(weights, prefix):
    return _frame(weights).set_axis([f"{prefix}{j + 1}" for j in range(weights.n)], axis=1)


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
    "sparse.mat": lambda w, p: io.savemat(p, {"W": w.to_sparse(), "n": w.n}),
    "r_edges.csv": lambda w, p: _edges(w).set_axis(["a", "b", "c"], axis=1).to_csv(p),
    "r_dots.csv": lambda w, p: _frame(w).rename(columns=lambda u: u.replace("u", "u.")).to_csv(p),
    "r_default.csv": lambda w, p: _stock(w, "V").to_csv(p),
    "id_column.csv": lambda w, p: _stock(w, "m").to_csv(p, index_label="id"),
    "both_ids.csv": lambda w, p: _frame(w).reset_index(names="id").to_csv(p),
    "stata.dta": lambda w, p: _stock(w, "v").to_stata(p, write_index=False),
    "spmat.txt": lambda w, p: p.write_text(f"{w.n}\n" + _frame(w).to_csv(sep=" ", header=False)),
    "arcgis.txt": lambda w, p: p.write_text(
        "ID\n" + _edges(w).to_csv(sep=" ", index=False, header=False)
    ),
    "arcgis.csv": lambda w, p: (
        _edges(w).set_axis(["MYID", "NID", "WEIGHT"], axis=1).to_csv(p, index_label="OBJECTID")
    ),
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
    assert found.labelled == (name not in ("bare.txt", "market.mtx", "sparse.mat", "stata.dta"))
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
        ("w.csv", ",a,b,c,d\na,1,1,0,0\nb,1,0,1,0\nc,0,1,0,1\nd,0,0,1,0\n", "self-links for a"),
        ("w.gal", "2\n1 99999999999\n2\n2 1\n1\n", "cut short"),
        ("w.mtx", "%%MatrixMarket matrix array real general\n900000 900000\n1\n", "cannot hold"),
        ("w.swm", "ID;none\nshort", "cut short"),
        ("w.gal", "3\na 1\nb\nb 2\na\n", "cut short"),
    ],
)
def test_faulty_files(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(js.InputError, match=message):
        build.read(tmp_path / name)


LINE = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]]


def read(tmp_path, name, text, *ids, **options):
    (tmp_path / name).write_text(text)
    return build.read(tmp_path / name, *ids, standardize=False, **options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.csv", ",X13,X11,X12,X14\n11,0,0,1,0\n12,1,1,0,0\n13,0,0,1,1\n14,1,0,0,0\n"),
        ("corner.txt", "0 11 12 13 14\n11 0 1 0 0\n12 1 0 1 0\n13 0 1 0 1\n14 0 0 1 0\n"),
        ("lists.txt", "4\n11 12\n12 11 13\n13 12 14\n14 13\n"),
        (
            "floats.dat",
            "11.00 12.00\n12.00 11.00\n12.00 13.00\n13.00 12.00\n13.00 14.00\n14.00 13.00",
        ),
        (
            "census.txt",
            '"A, X"\t00011\t"A, X"\t00011\n\t\t"B, X"\t00012\n"B, X"\t00012\t"A, X"\t00011\n'
            '\t\t"C, X"\t00013\n"C, X"\t00013\t"B, X"\t00012\n\t\t"D, X"\t00014\n'
            '"D, X"\t00014\t"C, X"\t00013\n\t\t"D, X"\t00014\n',
        ),
    ],
)
def test_files_with_numeric_codes(name, text, tmp_path):
    assert_allclose(dense(read(tmp_path, name, text).subset([11, 12, 13, 14])), LINE)


def test_small_edge_lists_are_no_matrices_and_keep_their_first_column(tmp_path):
    assert read(tmp_path, "w.csv", "from,to\n0,1\n1,0\n").ids == [0, 1]
    found = read(tmp_path, "w.csv", "a,b,w\n1,2,1\n2,1,2\n3,1,1\n4,2,1\n")
    assert_allclose(dense(found)[:, :2], [[0, 1], [2, 0], [1, 0], [0, 1]])


def test_lists_of_neighbours_with_an_island(tmp_path):
    found = read(tmp_path, "w.txt", "3\n1 2\n2 1\n3\n")
    assert_allclose(dense(found), [[0, 1, 0], [1, 0, 0], [0, 0, 0]])


def test_the_binary_file_of_arcgis(tmp_path):
    rows = struct.pack("<4i3d", 7, 2, 8, 9, 0.25, 0.75, 1) + struct.pack("<3i2d", 8, 1, 7, 2, 2)
    content = b"ID;none\n" + struct.pack("<2i", 3, 0) + rows + struct.pack("<2i", 9, 0)
    (tmp_path / "w.swm").write_bytes(content)
    found = build.read(tmp_path / "w.swm", standardize=False)
    assert found.ids == [7, 8, 9]
    assert_allclose(dense(found), [[0, 0.25, 0.75], [2, 0, 0], [0, 0, 0]])


def test_a_kernel_loses_its_diagonal(tmp_path):
    with pytest.warns(js.DataWarning, match="diagonal was set to zero"):
        found = read(tmp_path, "w.kwt", "0 2 m ID\n1 1 1\n1 2 0.5\n2 1 0.4\n2 2 1\n")
    assert_allclose(dense(found), [[0, 0.5], [0.4, 0]])


def test_ids_name_numbered_units_by_their_number(tmp_path):
    records = ["0 1\n1\n", "1 2\n0 2\n", "2 2\n1 3\n", "3 1\n2\n"]
    assert_allclose(dense(read(tmp_path, "w.gal", "4\n" + "".join(records), list("dcba"))), LINE)
    shuffled = "4\n" + "".join(records[i] for i in (1, 0, 3, 2))
    with pytest.warns(js.DataWarning, match="0, 1, 2 were taken for d, c, b"):
        assert_allclose(dense(read(tmp_path, "w.gal", shuffled, list("dcba"))), LINE)


def test_what_the_numbers_of_a_file_mean(tmp_path):
    gaps = build.distances(points(8))
    text = _frame(gaps).to_csv()
    with pytest.warns(js.DataWarning, match="may be distances"):
        assert read(tmp_path, "w.csv", text).notes
    assert not read(tmp_path, "w.csv", text, values="weights").notes
    edges = _edges(gaps).rename(columns={"weight": "km"}).to_csv(index=False)
    found = read(tmp_path, "w.csv", edges, gaps.ids, values="distances", power=2)
    assert_allclose(dense(found), dense(build.inverse_distance(points(8), 2, standardize=False)))
    assert_allclose(dense(read(tmp_path, "w.csv", edges, values="links")), 1 - np.eye(8))
