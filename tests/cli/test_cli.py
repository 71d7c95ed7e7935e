import html
import json
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import dense, neighbours, panel, panel_table, points, sar_returns, sar_weights

import jaxspat as js
from jaxspat.cli import app
from jaxspat.cli.config import StudyTable, load, section
from jaxspat.families import MODELS

ROOT = Path(__file__).parents[2]
PANEL = """
[data]
file = "data/panel.csv"
[weights]
kind = "knn"
k = 3
file = "data/places.csv"
coordinates = ["east", "north"]
[model]
kind = "panel"
formula = "y ~ x"
unit = "unit"
time = "year"
"""
TABLE = panel_table(neighbours(20), [0.4] * 20)


@pytest.fixture
def jaxspat(monkeypatch, capsys, tmp_path):
    """Run the command in a scratch folder. It returns the output, or the error message."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxspat", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            app.main()
        return stop.value.code or capsys.readouterr().out

    return command


@pytest.fixture
def run(jaxspat, tmp_path):
    (tmp_path / "job/data").mkdir(parents=True)
    TABLE.to_csv(tmp_path / "job/data/panel.csv", index=False)
    points(20).to_csv(tmp_path / "job/data/places.csv", index_label="unit")

    def command(text):
        (tmp_path / "job/c.toml").write_text(text, "utf-8")
        return jaxspat("run", "job/c.toml", "--out", "out")

    return command


@pytest.mark.parametrize("model", MODELS)
def test_init_prints_a_config_that_runs(model, jaxspat, run):
    text = jaxspat("init", model)
    assert text == (ROOT / f"configs/{model}.toml").read_text()
    printed, results = run(text), js.read_results("out")
    assert results["config"] == tomllib.loads(text)
    assert results["steps"]["fit"]["converged"]
    assert all(Path("out", name).stat().st_size for name in results["files"])
    page = Path("out/report.html").read_text("utf-8")
    assert "data:image/png" in page
    assert "http" not in page.replace("data:image/png;base64,", "\0").split("\0")[0]
    opening = page.partition("<section")[0]
    assert opening.index(
        html.escape(results["findings"][0]).replace("&#x27;", "&#39;")
    ) < opening.index("<img")
    assert len(results["findings"][0]) < 150
    assert results["findings"][0][:30] in printed


def test_the_config_of_format_1_gives_all_that_it_stored_and_one_verdict(run):
    stored = js.read_results(ROOT / "tests/samples/results_v1.json")
    printed = run((ROOT / "tests/samples/config_v1.toml").read_text("utf-8"))
    results = js.read_results("out")
    assert results["config"] == stored["config"]
    assert_allclose(results["steps"]["break_test"]["statistic"], 268.78148, atol=1e-4)
    for step in ("fit", "break_test"):
        assert_stored_subset(stored["steps"][step], results["steps"][step])
    assert stored["steps"]["robust_test"].keys() <= results["steps"]["robust_test"].keys()
    assert results["steps"]["break_test"]["pvalue"] < 1e-50
    assert results["steps"]["robust_test"]["pvalue"] > 0.05
    assert "Converged" in printed
    assert "1943" not in " ".join(results["findings"])


def test_fits_of_several_models_stand_side_by_side(run):
    TABLE.query("year == 1950").assign(x=1.0).to_csv("job/new.csv", index=False)
    steps = """
        [[steps]]
        kind = "fit"
        name = "lag"
        [[steps]]
        kind = "fit"
        name = "durbin"
        model = { durbin = true }
        [[steps]]
        kind = "compare_fits"
        [[steps]]
        kind = "predict"
        new = "new.csv"
    """
    run(PANEL + steps)
    fit = panel(TABLE, neighbours(20), durbin=True).fit()
    table = pd.read_csv("out/compare_fits_table.csv", index_col=[0, 1])
    assert_allclose(table.loc[("theta[x]", "estimate"), "durbin"], fit.params["theta[x]"])
    assert "theta" in Path("out/compare_fits.tex").read_text("utf-8")
    expected = fit.predict(TABLE.query("year == 1950").assign(x=1.0))
    assert_allclose(pd.read_csv("out/predict_predicted.csv")["prediction"], expected)


def assert_stored_subset(old, new):
    """All that format 1 stored is still written, with the same values."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_stored_subset(value, new[name])
    else:
        assert new == (pytest.approx(old, rel=1e-4) if isinstance(old, float) else old)


def test_own_files_give_the_python_result_and_a_posterior(run):
    import arviz as az

    run(
        PANEL
        + '[[steps]]\nkind = "fit"\n[[steps]]\nkind = "sample"\ndraws = 50\npriors.rho = { Beta ='
        " [2, 2] }"
    )
    expected = panel(TABLE, neighbours(20)).fit().params
    assert_allclose(pd.read_csv("out/fit_params.csv")["estimate"], expected)
    assert_allclose(
        az.from_netcdf("out/sample.nc").posterior["rho"].mean(), expected["rho"], atol=0.02
    )
    assert az.from_netcdf(str(ROOT / "tests/samples/posterior_v1.nc")).posterior["rho"].shape == (
        2,
        10,
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("formula", "formla", "c.toml: Unknown key in [model] 'formla'. Did you mean 'formula'?"),
        ("[data]", "[dta]", "Did you mean 'data'?"),
        ("k = 3", 'k = "three"', "In [weights], k = 'three' does not fit"),
        ("k = 3", "", "[weights] lacks k"),
        ("k = 3", "k = = 3", "not valid TOML"),
        ("panel.csv", "pnael.csv", "Did you mean panel.csv?"),
        ('"y ~ x"', "\"y ~ I(open('made', 'w'))\"", "may not use the function open"),
        (
            '"year"',
            '"year"\n[[steps]]\nkind = "fit"\n[[steps]]\nkind = "break_test"\ntrim = 0.01',
            "at least 50 periods",
        ),
        ('"year"', '"year"\n[[steps]]\nkind = "fit"\nname = "../up"', "file names"),
        ('"year"', '"year"\n[[steps]]\nkind = "backtest_var"', "Unknown kind in step 1"),
        ("k = 3", "k = 3\norders = [1]\nstandardize = false", "would undo"),
        ('["east", "north"]', "[]", "no coordinates"),
        (
            '"year"',
            '"year"\n[[steps]]\nkind = "find_breaks"\nrobust = true\nlevel = 1e-4',
            "never below 0.0005",
        ),
        ("[data]", "format_version = 99\n[data]", "Upgrade jaxspat"),
    ],
)
def test_a_mistake_gives_one_message_and_keeps_earlier_results(run, old, new, message):
    Path("out").mkdir()
    Path("out/results.json").write_text("earlier")
    found = run(PANEL.replace(old, new))
    assert found.startswith("Error: ")
    assert message in found
    assert [file.read_text() for file in Path("out").iterdir()] == ["earlier"]


def test_labels_stay_text_and_stale_files_go(run):
    run(PANEL)
    names = ["=1+1", "<b>", "$x", "[red]", "$\\bad$", "@a", *"ghijkl"]
    sar_returns([[0.3, 0.2]] * 400).set_axis(names, axis=1).to_csv("job/r.csv")
    groups = pd.DataFrame(
        {"id": names, "group": [i % 3 for i in range(len(sar_weights()["near"].ids))]}
    )
    groups.to_csv("job/g.csv", index=False)
    printed = run(
        'title = "<script>"\ndata.file = "r.csv"\nmodel.kind = "sar"\nweights.all.kind ='
        ' "complete"\n[weights.\'$\\bad$\']\nkind = "groups"\nfile = "g.csv"\nunit = "id"\ncolumn ='
        ' "group"\n[[steps]]\nkind = "fit"\n[[steps]]\nkind = "local_power"\nchange = { all = 0.1'
        " }\nperiods = 300\n"
    )
    assert "sigma2[[red]]" in printed
    page, table = (
        Path("out/report.html").read_text("utf-8"),
        pd.read_csv("out/fit_covariance.csv", index_col=0),
    )
    assert "<b>" not in page
    assert "<script>" not in page
    assert table.index[0] == table.columns[0] == "'=1+1"
    assert not Path("out/fit_impacts.csv").exists()


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (
            {"kind": "lattice", "rows": 4, "cols": 5, "contiguity": "queen"},
            lambda: js.weights.lattice(4, 5, "queen"),
        ),
        ({"orders": [2]}, lambda: neighbours(20).higher_order(2)),
        (
            {"kind": "inverse_distance", "power": 2},
            lambda: js.weights.inverse_distance(points(20), 2),
        ),
        (
            {"kind": "distance_bands", "edges": [0.3, 1]},
            lambda: js.weights.distance_bands(points(20), [0.3, 1]),
        ),
        (
            {"kind": "oriented", "origin": "u003", "threshold": 0.4},
            lambda: js.weights.oriented(points(20), "u003", 0.4),
        ),
    ],
)
def test_weights_of_a_config(run, table, expected):
    from jaxspat.cli.inputs import Inputs

    Path("job/c.toml").write_text(PANEL)
    config = load(Path("job/c.toml"))
    base = {k: v for k, v in config.raw["weights"].items() if k != "k" or "orders" in table}
    found = Inputs(config).build_weights(table if "rows" in table else base | table, "[weights]")
    wanted = expected()
    for a, b in zip(
        *(w.values() if isinstance(w, dict) else [w] for w in (found, wanted)), strict=True
    ):
        assert_allclose(dense(a.subset(b.ids)), dense(b))


def test_a_wide_file_is_reshaped_and_cut(run):
    js.to_wide(TABLE, unit="unit", time="year", value="y").T.to_csv("job/data/wide.csv")
    data = (
        'wide.csv"\nstart = 1955\nreshape = { to = "long", unit = "unit", time = "year", value ='
        ' "y" }'
    )
    run(PANEL.replace('panel.csv"', data).replace("y ~ x", "y ~ 1"))
    expected = panel(TABLE.query("year >= 1955"), neighbours(20), "y ~ 1").fit().loglik
    assert_allclose(js.read_results("out")["steps"]["fit"]["loglik"], expected)


def test_start_and_end_follow_time(run):
    def cut(years, limits):
        TABLE.assign(year=years).to_csv("job/data/panel.csv", index=False)
        return run(PANEL.replace("[weights]", f"{limits}\n[weights]"))

    cut("t" + (TABLE.year - 1949).astype(str), 'start = "t5"\nend = "t12"')
    expected = panel(TABLE.query("1954 <= year <= 1961"), neighbours(20)).fit().loglik
    assert_allclose(js.read_results("out")["steps"]["fit"]["loglik"], expected)
    cut(100 * TABLE.year + 1, "start = 1954\nend = 1961")
    assert_allclose(js.read_results("out")["steps"]["fit"]["loglik"], expected)


def test_weights_files_with_spare_absent_or_unnamed_units(run):
    def job(keys):
        return run(
            PANEL.split("[weights]")[0] + f"[weights]\n{keys}\n[model]" + PANEL.split("[model]")[1]
        )

    larger = neighbours(22)
    pd.DataFrame(dense(larger), larger.ids, larger.ids).to_csv("job/w.csv")
    expected = panel(TABLE, larger.subset(neighbours(20).ids)).fit().loglik
    for keys in ('file = "w.csv"', 'file = "w.csv"\nislands = true'):
        assert "subset = true" in job(keys)
        job(f"{keys}\nsubset = true")
        assert "left u020, u021 out" in js.read_results("out")["warnings"][0]
        assert_allclose(js.read_results("out")["steps"]["fit"]["loglik"], expected)
    pd.DataFrame(dense(neighbours(20))).to_csv("job/w.csv", header=False, index=False)
    assert "Without labels in the weights" in job('file = "w.csv"\nislands = true')
    points(20).round(3).to_csv("job/data/places.csv", index_label="unit", sep=";", decimal=",")
    assert "Converged" in run(PANEL.replace("k = 3", 'k = 3\ndecimal = ","'))


@pytest.mark.filterwarnings("ignore::jaxspat.InferenceWarning")
def test_tests_of_different_subsets_each_give_a_verdict():
    from jaxspat.cli import report

    returns = sar_returns([[0.0, 0.2]] * 300 + [[0.1, 0.2]] * 300)
    model = js.MultiSAR(returns, sar_weights())
    outcomes = {name: model.break_test(name).outcome() for name in ("near", "group")}
    assert report.verdicts(outcomes) == ["near", "group"]
    assert "rho[near] rose" in " ".join(report.findings(outcomes))
    assert "rho[near]" not in outcomes["group"].finding


def test_a_design_has_no_break_unless_it_says_so():
    from jaxspat.cli.studies import designs_of, recipes

    spec = StudyTable(kind="sup_lr", grid={"rho": [0.2, 0.5]})
    assert [d["rho_after"] for d in designs_of(spec, recipes()["sup_lr"])] == [0.2, 0.5]
    with pytest.raises(js.InputError, match="outside the valid range"):
        designs_of(StudyTable(kind="gmm", fixed={"rho": [0.7, 0.3, 0.2]}), recipes()["gmm"])


def test_a_study(jaxspat):
    jaxspat("run", ROOT / "configs/studies/smoke.toml", "--replications", 20, "--chunk-size", 7)
    assert len(pd.read_csv("results/smoke/replications.csv")) == 40
    assert pd.read_csv("results/smoke/summary.csv")["bias"].abs().max() < 0.03
    assert not Path("results/smoke/checkpoint").exists()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs/studies").glob("*.toml")), ids=lambda p: p.stem
)
def test_each_study_config_traces(path):
    import jax

    from jaxspat.cli import studies
    from jaxspat.montecarlo.program import as_outputs

    spec = section(StudyTable, load(path).raw["study"], "[study]")
    recipe = studies.recipes()[spec.kind]
    design = studies.designs_of(spec, recipe)[0]
    shapes = jax.eval_shape(
        lambda k: as_outputs(recipe.estimate(recipe.simulate(k, design), design)), jax.random.key(0)
    )
    assert recipe.show[0].partition("[")[0] in shapes


def test_results_of_a_later_release_are_refused(tmp_path):
    (tmp_path / "results.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(js.InputError, match="Upgrade"):
        js.read_results(tmp_path)
