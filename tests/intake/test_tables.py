import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxspat as js

NAMES = ["Zürich", "NA", "São Paulo", "A, B", "x;y"]


def table(seed):
    rng = np.random.default_rng(seed)
    values = {
        "real GDP": rng.normal(size=5).round(4) * 1e4 + 0.25,
        "rate": [0.5, np.nan, -1.25, 2, 3],
    }
    return pd.DataFrame(
        {"région": NAMES, "code": [f"{c:05}" for c in rng.choice(9999, 5)], **values}
    )


def assert_same(found, expected):
    assert list(found.columns) == list(expected.columns)
    assert found.iloc[:, :2].to_numpy().tolist() == expected.iloc[:, :2].to_numpy().tolist()
    assert_allclose(found.iloc[:, 2:].to_numpy(float), expected.iloc[:, 2:])


@pytest.mark.filterwarnings("ignore:t.csv is not UTF-8")
@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_text_conventions(seed, tmp_path):
    rng, expected = np.random.default_rng(seed), table(seed)
    separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")][
        rng.integers(5)
    ]
    grouping = rng.choice(["", " ", "'", "," if decimal == "." else "."])
    spelled = expected.copy()
    spelled["real GDP"] = [
        f"{v:_.2f}".replace(".", decimal).replace("_", grouping) for v in expected["real GDP"]
    ]
    spelled["région"] += " " * rng.integers(3)
    text = spelled.to_csv(
        sep=separator,
        decimal=decimal,
        index=False,
        na_rep=rng.choice(["", "NA", "n/a", "..", "#N/A"]),
    )
    text = (
        rng.choice(["", "Table 1: Output\n\n", "\n"])
        + text
        + rng.choice(["", "\n\n", separator * 3 + "\n"])
    )
    content = text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    (tmp_path / "t.csv").write_bytes(content)
    assert_same(js.read_table(tmp_path / "t.csv"), expected)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta"])
def test_binary_formats(suffix, tmp_path):
    expected, path = (
        table(0).set_axis(["region", "code", "gdp", "rate"], axis=1),
        tmp_path / f"t.{suffix}",
    )
    if suffix == "dta":
        expected.to_stata(path, write_index=False, version=118)
    elif suffix == "xlsx":
        expected.to_excel(path, index=False, startrow=2, startcol=1)
    else:
        expected.to_parquet(path)
    assert_same(js.read_table(path), expected)


def read(tmp_path, text, name="t.csv", **options):
    (tmp_path / name).write_text(text, "utf-8")
    return js.read_table(tmp_path / name, **options)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", '"%b %d, %Y"', "%Y%m%d"]
)
def test_newest_first_prices_in_any_date_spelling(form, tmp_path):
    days = pd.bdate_range("2019-12-20", periods=15)
    rows = [f"{day.strftime(form)},{100 + t},{50 + t}" for t, day in enumerate(days)]
    returns = js.log_returns(read(tmp_path, "\n".join(["Date,a,b", *rows[::-1]])))
    assert_allclose(returns["a"], np.diff(np.log(100 + np.arange(15))))
    assert pd.Timestamp(str(returns.index[-1])) == days[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d,v\n01/02/2020,1\n01/03/2020,2\n", "t.csv, column 'd'.*day and month.*dayfirst"),
        ("d,v\n13/02/2020,1\n01/23/2020,2\n", "mixes day-first"),
        ("u;v\na;1.234\nb;2.500\n", "line 2, column 'v'.*decimal="),
        ("u,v\na,1\nb,2,3\nc,4\n", "line 3 has 3 fields"),
        ("u,v\na,1\nu,v\nb,2\n", "line 3 repeats the header"),
        ("u,u\n1,2\n", "repeat: u"),
        ("a,1.5\nb,2.5\n", "Add a header row"),
        ("", "is empty"),
    ],
)
def test_ambiguous_files_are_refused(text, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        read(tmp_path, text)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "d,v\n01/02/2020,1\n01/03/2020,2\n", dayfirst=True)["d"][1].month == 3
    assert list(read(tmp_path, "u;v\na;1.234\nb;2.500\n", decimal=",")["v"]) == [1234, 2500]


def test_pickles_and_missing_files_are_refused(tmp_path):
    with pytest.raises(js.InputError, match="not read"):
        read(tmp_path, "x", "data.pkl")
    with pytest.raises(js.InputError, match="Did you mean data.pkl"):
        js.read_table(tmp_path / "dta.pkl")


def test_one_stray_byte_does_not_turn_utf8_into_another_code_page(tmp_path):
    (tmp_path / "t.csv").write_bytes("a,b\nKöln,1\nZürich,2\nGenève,3\n".encode() + b"\xe9,4\n")
    with pytest.raises(js.InputError, match="line 5: this is not UTF-8"):
        js.read_table(tmp_path / "t.csv")


def test_both_marks_in_one_column_are_ambiguous_in_any_order(tmp_path):
    (tmp_path / "t.tsv").write_text("a\tb\nx\t5.678\ny\t1,234\n")
    with pytest.raises(js.InputError, match="line 3.*'1,234' could be a decimal"):
        js.read_table(tmp_path / "t.tsv")
    assert list(js.read_table(tmp_path / "t.tsv", decimal=",")["b"]) == [5678, 1.234]


def test_a_code_in_quotes_marks_the_number_however_the_file_holds_it(tmp_path):
    frame = pd.DataFrame({"b": [1.5, -9, 3]})
    frame.to_csv(tmp_path / "t.csv")
    frame.to_stata(tmp_path / "t.dta")
    for name in ("t.csv", "t.dta"):
        assert_allclose(js.read_table(tmp_path / name, na_values=["-9"])["b"], [1.5, np.nan, 3])
