"""From a config to a model, `jaxspat check`, and `jaxspat init` for the user's own files."""

import datetime
import re
import sys
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from support import dated, dense, neighbours, panel_table, points

import jaxspat as js
from jaxspat.cli import app
from jaxspat.cli.config import checked, load
from jaxspat.cli.inputs import Inputs

W = neighbours(12)
TABLE = panel_table(W, [0.4] * 6).sort_index()
PRICES = np.exp(dated(np.random.default_rng(0).normal(0, 0.01, (300, 12)), W.ids).cumsum())
GRID = js.Weights(js.weights.lattice(3, 4, "queen"), W.ids)
PANEL = 'model = { kind = "panel", formula = "y ~ x", unit = "unit", time = "year" }\n'


def save(weights, name):
    pd.DataFrame(dense(weights), weights.ids, weights.ids).to_csv(name)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("panel.csv", index=False)
    PRICES.to_csv("prices.csv")
    save(W, "w.csv")


@pytest.fixture
def map_file():
    boxes = [shapely.box(c, r, c + 0.999, r + 0.999) for r in range(3) for c in range(4)]
    geopandas.GeoDataFrame(TABLE, geometry=boxes * 6, crs=3857).to_file("map.gpkg")


@pytest.fixture
def jaxspat(monkeypatch, capsys):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxspat", *arguments])
        with pytest.raises(SystemExit) as stop:
            app.main()
        return capsys.readouterr().out + (stop.value.code or "")

    return command


def inputs(text):
    Path("c.toml").write_text(text, "utf-8")
    return Inputs(load(Path("c.toml")))


@pytest.mark.parametrize(
    ("annotation", "good", "bad", "message"),
    [
        (
            Literal["unit", "time"] | None,
            "unit",
            "units",
            """mean 'unit'. It takes "unit", "time".""",
        ),
        (int | Literal["auto"], 2, True, 'It takes "auto", or a whole number'),
        (bool | Iterable[str], ["x"], [1], r"true or false, or a list \(each text in quotes\)"),
        (Iterable[float], 0.01, ["a"], "each a number"),
        (Mapping[str, float] | pd.Series | None, {"a": 1}, [1], "a table"),
        (int | datetime.date, datetime.date(2020, 1, 1), 1.5, "or a date"),
    ],
)
def test_values_are_checked_against_annotations(annotation, good, bad, message):
    assert checked(good, annotation, "key", "[model]") == good
    with pytest.raises(js.InputError, match=message.replace("'. It", r"'\? It")):
        checked(bad, annotation, "key", "[model]")


def test_one_geopackage_gives_table_weights_and_map(map_file):
    job = inputs(PANEL + 'data.file = "map.gpkg"\nweights = { kind = "polygons", snap = 0.01 }')
    assert job.weights == GRID
    assert list(job.shapes.index) == W.ids


def test_coordinates_are_the_shapes():
    points(12).to_csv("places.csv", index_label="unit")
    weights = (
        'weights = { kind = "knn", k = 3, file = "places.csv", coordinates = ["east", "north"] }'
    )
    assert_allclose(inputs(f'{PANEL}data.file = "panel.csv"\n{weights}').shapes, points(12))
    assert inputs(PANEL + 'data.file = "panel.csv"\nweights.file = "w.csv"').shapes is None


def test_where_picks_one_series():
    pd.concat([TABLE.assign(line=1, y=0), TABLE.assign(line=2)]).to_csv("both.csv", index=False)
    data = 'data = { file = "both.csv", where = { line = 2 } }'
    assert_allclose(inputs(PANEL + data).data["y"], TABLE["y"])
    with pytest.raises(js.InputError, match="Unknown value of line.*choices are: 1, 2"):
        inputs(PANEL + data.replace("2", "3")).model  # noqa: B018


def test_weights_by_period_and_for_the_errors():
    for year in range(1950, 1956):
        save(W if year < 1953 else GRID, f"w{year}.csv")
    listed = ", ".join(f'{year} = "w{year}.csv"' for year in range(1950, 1956))
    for keys in ('file = "w{period}.csv"', f"periods = {{ {listed} }}"):
        job = inputs(f'{PANEL}data.file = "panel.csv"\nweights = {{ kind = "by_period", {keys} }}')
        assert_allclose(
            [dense(w) for w in job.weights.matrices], [dense(W)] * 3 + [dense(GRID)] * 3
        )
        assert "rho" in job.model.axes
    job = inputs(PANEL + 'data.file = "panel.csv"\nweights.file = "w.csv"')
    assert "lambda" in job.variant({"error": {"file": "w1955.csv"}}, "step 1").axes
    assert "lambda" not in job.variant({"error": False}, "step 1").axes


def test_numbered_weights_by_position():
    links = W.to_sparse().tocoo()
    pd.DataFrame({"from": links.row + 1, "to": links.col + 1}).to_csv("n.csv", index=False)
    config = PANEL + 'data.file = "panel.csv"\nweights.file = "n.csv"\n'
    with pytest.raises(js.InputError, match="by_position = true"):
        inputs(config).model  # noqa: B018
    assert inputs(config + "weights.by_position = true").weights == W


def test_returns_are_cut_thinned_and_linked_by_correlation():
    PRICES.asfreq("D").tz_localize("Asia/Tokyo").to_parquet("p.parquet")
    job = inputs(
        'data = { file = "p.parquet", prices = true, drop_thin = true, start = 2020-02-03 }\n'
        'weights = { kind = "correlation", k = 2 }\nmodel.kind = "sar"'
    )
    expected = js.log_returns(PRICES["2020-02-03":])
    assert_allclose(job.data, expected)
    assert job.weights == js.weights.correlation_knn(expected, 2)


def test_check_shows_what_was_understood_and_fits_nothing(jaxspat, monkeypatch):
    monkeypatch.setattr(js.SpatialPanel, "fit", lambda self: pytest.fail("fitted"))
    save(neighbours(12, island=True), "w.csv")
    TABLE.assign(x=TABLE.x.mask(TABLE.index == 3)).iloc[::-1].to_csv("panel.csv", index=False)
    config = PANEL + 'data.file = "panel.csv"\nweights.file = "w.csv"'
    inputs(config)
    text = " ".join(jaxspat("check", "c.toml").split())
    for part in ("Units 12", "order 6: 1950, 1951", "; 1 missing", "Islands u011", "Error: c.toml"):
        assert part in text
    inputs(config.replace(" }", ', missing = "drop_periods" }'))
    text = " ".join(jaxspat("check", "c.toml").split())
    assert "Warning Dropped 1 period" in text
    assert "Nothing was fitted" in text
    assert not Path("results").exists()


def test_init_finds_the_columns_of_a_long_table(jaxspat):
    TABLE.rename(columns={"y": "GDP (%)"}).assign(area="north").to_csv("t.csv", index=False)
    job = inputs(jaxspat("init", "panel", "--data", "t.csv", "--weights", "w.csv"))
    assert job.options == {"formula": "`GDP (%)` ~ x", "unit": "unit", "time": "year"}
    assert "Nothing was fitted" in jaxspat("check", "c.toml")


def test_init_reshapes_years_in_columns(jaxspat, map_file):
    js.to_wide(TABLE, unit="unit", time="year", value="y").T.to_csv("t.csv")
    job = inputs(jaxspat("init", "sparch", "--data", "t.csv", "--weights", "map.gpkg"))
    assert job.data.shape == (72, 3)
    assert job.weight_options == {"kind": "polygons", "file": "map.gpkg", "unit": "unit"}


@pytest.mark.parametrize("kind", ["sar", "switching", "spillover"])
def test_init_for_prices_and_groups(jaxspat, kind):
    sectors = dict(zip(W.ids, "abc" * 4))
    pd.Series(sectors, name="sector").to_csv("g.csv", index_label="ticker")
    js.to_long(PRICES, unit="ticker", time="date", value="close").to_csv("t.csv", index=False)
    job = inputs(jaxspat("init", kind, "--data", "t.csv", "--weights", "g.csv"))
    assert_allclose(job.data, js.log_returns(PRICES))
    assert job.weights == js.weights.groups(sectors)


def test_init_leaves_what_is_ambiguous_to_the_user(jaxspat):
    PRICES[:8].to_csv("t.csv", date_format="%d/%m/%Y")
    text = jaxspat("init", "sar", "--data", "t.csv")
    assert "# dayfirst = false" in text
    job = inputs(text.replace("# dayfirst = false", "dayfirst = true"))
    assert list(job.data.index) == list(PRICES.index[1:8])


def test_removing_one_mark_from_a_drafts_steps_gives_those_of_the_example(jaxspat):
    text = jaxspat("init", "spillover", "--data", "prices.csv")
    steps = re.sub(r"(?m)^# ", "", text[text.index("# [[steps]]") :])
    assert tomllib.loads(steps)["steps"] == tomllib.loads(jaxspat("init", "spillover"))["steps"]
