"""What a formula may hold, and the columns that it makes."""

import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import jaxspat as js
from jaxspat.intake.design import build_design

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "u": np.tile(range(12), 5),
        "t": np.repeat(range(5), 12),
        "y": RNG.uniform(1, 2, 60),
        "x": RNG.normal(size=60),
        "z": RNG.uniform(1, 2, 60),
        "g": RNG.choice(list("abc"), 60),
    }
)


def design(formula, table=TABLE, missing="raise", **options):
    return build_design(formula, table, "u", "t", missing, **options)


def columns(found):
    return found.x.reshape(found.y.size, -1)


@pytest.mark.parametrize(
    "right",
    [
        "x + log(z) + I(x**2) + x",
        "0 + np.sqrt(z)",
        "1",
        "x - 1",
        "x:z + z",
        "x * g",
        "0 + g + center(x) + scale(z)",
        "C(t) + I(x > 0)",
    ],
)
def test_names_and_values_are_those_of_formulaic(right):
    expected = formulaic.model_matrix(right, TABLE.astype({"g": object}))
    found = design(f"log(y) ~ {right}")
    assert found.terms == list(expected.columns)
    assert_allclose(columns(found), expected.to_numpy(float))
    assert_allclose(found.y.ravel(), np.log(TABLE.y))
    some = TABLE.iloc[[7, 3]].drop(columns="y")
    assert_allclose(found.regressors(some), expected.iloc[[7, 3]].to_numpy(float))


@pytest.mark.parametrize(
    "term",
    [
        "{open('made', 'w')}",
        "I(__import__('os').mkdir('made'))",
        "x.__class__",
        "np.save('made', x)",
        "I([c for c in x])",
        "I(9**9**9)",
        "`open('made', 'w')`",
    ],
)
@pytest.mark.parametrize("form", ["y ~ {}", "{} ~ x", "y ~ x:{}"])
def test_a_formula_runs_no_code(term, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(js.InputError):
        design(form.format(term))
    assert not list(tmp_path.iterdir())


def test_column_names_with_spaces_and_accents():
    found = design(
        "`GDP (%)` ~ coût réel", TABLE.rename(columns={"x": "coût réel", "y": "GDP (%)"})
    )
    assert (found.outcome, found.terms) == ("GDP (%)", ["Intercept", "coût réel"])
    assert_allclose(found.x, design("y ~ x").x)


@pytest.mark.parametrize(
    ("formula", "y", "x"),
    [
        ("y - abs(x) ~ x", TABLE.y - abs(TABLE.x), TABLE.x),
        ("y^2 ~ I(x^2)", TABLE.y**2, TABLE.x**2),
        ("-y / 2 ~ I(1 * (x > 0) + (t > 2))", -TABLE.y / 2, 1 * (TABLE.x > 0) + (TABLE.t > 2)),
    ],
)
def test_arithmetic(formula, y, x):
    found = design(formula, intercept=False)
    assert_allclose(found.y.ravel(), y)
    assert_allclose(found.x.ravel(), x)


@pytest.mark.parametrize(
    "dtype",
    [
        object,
        "string",
        "string[pyarrow]",
        pd.CategoricalDtype(list("abcd")),
        pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string())),
    ],
)
def test_text_of_any_dtype_is_categories(dtype):
    found = design("y ~ g", TABLE.astype({"g": dtype}), intercept=False)
    assert_allclose(columns(found), np.column_stack([TABLE.g == "b", TABLE.g == "c"]))


@pytest.mark.parametrize(
    "labels", [["01", "06", "48"], ["18-24", "25-34", "65+"], ["1 room", "2 rooms", "3 rooms"]]
)
def test_codes_and_bands_are_categories(labels):
    found = design("y ~ g", TABLE.assign(g=TABLE.g.map(dict(zip("abc", labels)))))
    assert len(found.terms) == 3
    assert found.facts == {"Taken for categories": "g"}


def test_numbers_in_text_are_never_categories():
    texts = TABLE.z.round(2).astype(str)
    with pytest.raises(js.InputError, match=r"must hold numbers.* e'.*C\(z\)"):
        design("y ~ z", TABLE.assign(z=texts + " e"))
    withheld = TABLE.assign(z=texts.where(TABLE.t == 0, "(D)"))
    with pytest.warns(js.DataWarning, match="Dropped 4 periods"):
        found = design("y ~ z", withheld, "drop_periods")
    assert_allclose(found.x[0, :, 1], TABLE.z[:12].round(2))


def test_each_regressor_knows_its_term_and_columns():
    found = design("y ~ g + I(x**2) + x:z", intercept=False)
    expected = [("g", ("g",)), ("g", ("g",)), ("I(x ** 2)", ("x",)), ("x:z", ("x", "z"))]
    assert found.origins == expected


def test_keep_marks_the_cells_that_are_present():
    table = TABLE.assign(x=TABLE.x.mask(TABLE.index == 14)).drop(index=5)
    found = design("y ~ x", table, "keep", allow_keep=True)
    assert np.flatnonzero(~found.present).tolist() == [5, 14]
    assert_allclose(found.y.ravel(), TABLE.y.mask(TABLE.index.isin([5, 14]), 0))
    with pytest.raises(js.InputError, match="Unknown missing 'keep'"):
        design("y ~ x", table, "keep")


def test_new_rows_follow_the_fitted_units_and_categories():
    found = design("y ~ center(x) + g")
    later = TABLE[TABLE.t == 4].assign(t=9).iloc[::-1]
    assert_allclose(found.new_rows(later).x, found.x[4:])
    with pytest.raises(js.InputError, match="categories {'q'}"):
        found.new_rows(later.assign(g="q"))
    with pytest.raises(js.InputError, match="no unit 12"):
        found.new_rows(later.assign(u=later.u + 1))


@pytest.mark.parametrize("dtype", ["int16", "Int16"])
def test_a_narrow_integer_that_is_also_a_category_does_not_overflow(dtype):
    years = 1990 + TABLE["t"]
    found = design("y ~ C(year) + I(year**2):x", TABLE.assign(year=years.astype(dtype)))
    assert_allclose(found.x[..., -1].ravel(), years**2 * TABLE["x"])
