"""What has been released stays: names, arguments, defaults, config keys and flags."""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest
import typer

import jaxspat as js
from jaxspat.cli import app, config

RELEASED = json.loads((Path(__file__).parent / "samples" / "interface.json").read_text("utf-8"))
POSITIONAL = "POSITIONAL_OR_KEYWORD"


def find(path):
    """A public name such as "weights.knn", or a result's class by its "module:name"."""
    if ":" in path:
        return pkgutil.resolve_name(path)
    found = js
    for name in path.split("."):
        found = getattr(found, name)
    return found


def arguments(function):
    """Each argument's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_name_exists(path):
    assert find(path) is not None


@pytest.mark.parametrize("path", RELEASED["callables"])
def test_a_released_call_still_works(path):
    old, new = RELEASED["callables"][path], arguments(find(path))
    now = {name: (kind, default) for name, kind, default in new}
    by_position = [name for name, kind, _ in old if kind == POSITIONAL]
    assert [name for name, kind, _ in new if kind == POSITIONAL][: len(by_position)] == by_position
    for name, kind, default in old:
        assert name in now
        assert now[name][0] in (kind, POSITIONAL)
        assert default is None or now[name][1] == default
    added = [row for row in new if row[0] not in [name for name, _, _ in old]]
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in added)


@pytest.mark.parametrize("section", RELEASED["config"])
def test_the_released_config_keys_keep_their_defaults(section):
    fields = getattr(config, section).model_fields
    now = {name: repr(field.default) for name, field in fields.items()}
    assert RELEASED["config"][section].items() <= now.items()


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_the_released_flags_exist(command):
    options = typer.main.get_command(app.app).commands[command].params
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert set(RELEASED["commands"][command]) <= flags
