"""The manual's examples run, its links lead somewhere, and the docstrings are whole."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import jaxspat as js
from jaxspat.families import MODELS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SURFACE = runpy.run_path(str(ROOT / "docs" / "surface.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def example(page):
    """Every run tests the README and the page that is touchy about imports. CI tests them all."""
    marks = () if page.stem in ("README", "posteriors") else pytest.mark.manual
    return pytest.param(page, id=page.stem, marks=marks)


@pytest.mark.parametrize("page", [example(p) for p in PAGES if blocks(p, "python")])
def test_examples_run_in_a_new_process(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    command = [sys.executable, "-X", "utf8", script]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    assert run.stdout
    for shown in blocks(page, "text"):
        assert shown in run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def public_callables():
    for section, members in SURFACE["sections"]().items():
        for name, member in members.items():
            if section != "Results":
                yield f"{section}.{name}", member
            for method, function in SURFACE["methods"](member):
                yield f"{name}.{method}", function


def test_every_public_name_is_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert not [path for path, _ in public_callables() if path.rpartition(".")[2] not in text]


def undocumented(function):
    text = inspect.getdoc(function) or ""
    if not inspect.isclass(function):
        if "Returns\n-------" not in text:
            yield "Returns"
    elif issubclass(function, Exception | tuple):
        return
    section = text.partition("Parameters\n----------")[2].partition("Returns\n-------")[0]
    entries = " ".join(re.findall(r"^([\w*, ]+?)(?: :.*)?$", section, re.M))
    named = re.findall(r"\w+", entries)
    yield from (
        name for name in inspect.signature(function).parameters if name not in [*named, "self"]
    )


def test_every_public_callable_describes_its_parameters_and_its_result():
    gaps = {path: list(undocumented(function)) for path, function in public_callables()}
    assert {path: names for path, names in gaps.items() if names} == {}


@pytest.mark.parametrize("name", MODELS.values())
def test_each_models_docstring_has_an_example_that_runs(name):
    example = doctest.DocTestParser().get_doctest(getattr(js, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted
    assert not failed


@pytest.mark.notebook
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebook_runs(path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    book = nbclient.execute(nbformat.read(path, 4), timeout=900)
    assert any(
        "image/png" in out.get("data", ()) for c in book.cells for out in c.get("outputs", ())
    )
