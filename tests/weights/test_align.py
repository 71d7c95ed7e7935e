import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import dense, neighbours, points

import jaxspat as js
from jaxspat import weights as build
from jaxspat.weights.align import align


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
    with pytest.raises(js.InputError, match="1 unit of the weights is not in the data: Utah"):
        align(weights, units[:2], units[:2])
    with pytest.raises(js.InputError, match="'a', 'b' are too alike"):
        align({"a": dense(weights), "b": 2 * dense(weights)}, units, units, labelled=False)
    with pytest.warns(js.DataWarning, match="c, d have no neighbours.*one member: z, x"):
        build.groups({"a": "y", "b": "y", "c": "z", "d": "x"})


W = neighbours(8, island=True)
ORDER = np.array([3, 0, 7, 1, 6, 2, 5, 4])
PLAIN = neighbours(8)


def counted_by_libpysal():
    return libpysal.weights.full2W(dense(PLAIN))


def test_row_numbers_on_both_sides_are_no_labels():
    rows = pd.Index(ORDER)
    with pytest.raises(js.InputError, match="may be labels, or only count the rows"):
        align(js.Weights(counted_by_libpysal()).standardize(), rows, rows)
    in_place = align(js.Weights(counted_by_libpysal(), ids=rows), rows, rows)
    assert_allclose(dense(in_place.matrices[0]), dense(PLAIN))
    by_label = align(js.Weights(counted_by_libpysal(), ids=range(8)), rows, rows)
    assert_allclose(dense(by_label.matrices[0]), dense(PLAIN)[np.ix_(ORDER, ORDER)])
    assert by_label.order == list(range(8))


def test_numbers_that_may_be_labels_are_matched_with_a_warning():
    column, counter = pd.Index(ORDER, name="id"), pd.RangeIndex(8)
    with pytest.warns(js.DataWarning, match="matched as labels"):
        assert align(counted_by_libpysal(), column, column).notes
    with pytest.warns(js.DataWarning, match="matched as labels"):
        assert align(js.Weights(dense(PLAIN), ORDER), counter, counter).notes
    assert not align(counted_by_libpysal(), counter, counter).notes


def test_ids_never_move_the_links_of_labelled_weights():
    frame = pd.DataFrame(dense(W), W.ids, W.ids)
    shuffled = list(np.array(W.ids)[ORDER])
    assert_allclose(dense(js.Weights(frame, shuffled)), frame.loc[shuffled, shuffled])
    assert_allclose(dense(js.Weights(frame, list("hgfedcba"))), frame)
    with pytest.raises(js.InputError, match="labels of the weights in other rows"):
        js.Weights(frame, [*shuffled[:-1], "other"])


def test_distances_are_doubted_as_weights():
    gaps = build.distances(points(12))
    units = pd.Index(gaps.ids)
    with pytest.warns(js.DataWarning, match="look like distances"):
        align(gaps.standardize(), units, units)
    assert not align(gaps, units, units, distances=True).notes
    assert not align(build.inverse_distance(gaps), units, units).notes


def test_a_masked_weight_is_missing():
    with pytest.raises(js.InputError, match="missing or infinite: 0 -> 1"):
        js.Weights(np.ma.masked_equal([[0, 9], [1, 0]], 9))


def test_a_user_can_say_that_distances_are_meant_as_weights(tmp_path):
    gaps = build.distances(points(12))
    units = pd.Index(gaps.ids[::-1])
    pd.DataFrame(dense(gaps), gaps.ids, gaps.ids).to_csv(tmp_path / "w.csv")
    meant = js.Weights(gaps, values="weights")
    from_file = build.read(tmp_path / "w.csv", units, values="weights")
    for weights in (meant.standardize(), js.Weights(meant), from_file):
        assert not align(weights, units, units).notes
    assert meant == gaps
    with pytest.warns(js.DataWarning, match="look like distances.*values='weights'"):
        align(meant + gaps, units, units)
    with pytest.warns(js.DataWarning, match="may be distances"):
        doubted = build.read(tmp_path / "w.csv")
    assert not align(js.Weights(doubted, values="weights"), units, units).notes


def test_a_group_of_one_reaches_the_notes_of_a_model():
    units = pd.Index(list("abcde"))
    with pytest.warns(js.DataWarning, match="^c has no neighbours.* z\\."):
        sector = build.groups(dict(zip(units, "xxzyy")))
    (note,) = align({"market": build.complete(units), "sector": sector}, units, units).notes
    assert note.startswith("c has no neighbours")
