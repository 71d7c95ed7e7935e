"""report.html: one page that needs no other file, and opens with the answer."""

import base64
import io
import shlex
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple

import jinja2

from jaxspat.cli.config import Config
from jaxspat.results.outcome import Outcome, Plot


class Picture(NamedTuple):
    """A plot's title, and the plot as a base64 PNG."""

    title: str
    png: str


def picture(plot: Plot) -> Picture:
    """Draw a plot on a figure of its own."""
    from matplotlib.figure import Figure

    from jaxspat.plots.style import SIZE

    figure = Figure(SIZE, layout="constrained")
    ax = figure.add_subplot()
    plot(ax=ax)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    titles = [figure.get_suptitle(), *(axes.get_title("left") for axes in figure.axes)]
    return Picture(next(filter(None, titles), ""), base64.b64encode(buffer.getvalue()).decode())


def verdicts(outcomes: Mapping[str, Outcome]) -> list[str]:
    """The names of the steps that give a verdict, the main one first. A question gets only one."""
    names = []
    answered = set()
    for name in sorted(outcomes, key=lambda name: -outcomes[name].rank):
        question = outcomes[name].question
        if question is None or question not in answered:
            names.append(name)
        answered.add(question)
    return names


def findings(outcomes: Mapping[str, Outcome]) -> list[str]:
    """The verdicts in words. Where there are several fits, each goes by its step's name."""
    fits = [name for name, outcome in outcomes.items() if "loglik" in outcome.values]
    lines = []
    for name in verdicts(outcomes):
        label = f"{name}: " if name in fits and len(fits) > 1 else ""
        lines += [label + outcomes[name].finding, *outcomes[name].details]
    return list(dict.fromkeys(lines))


def render(
    config: Config,
    outcomes: Mapping[str, Outcome],
    pictures: Mapping[str, list[Picture]],
    *,
    notes: list[str],
    versions: Mapping[str, str],
    flags: str,
) -> str:
    """The page. The main finding opens it, with its first picture. The other verdicts follow."""
    ranked = verdicts(outcomes)
    main = ranked[0]
    source = resources.files("jaxspat.cli").joinpath("report.html").read_text("utf-8")
    return jinja2.Template(source, autoescape=True).render(
        title=config.raw.get("title", config.path.stem),
        finding=findings(outcomes)[0],
        details=outcomes[main].details,
        opening=pictures[main][:1],
        notes=notes,
        outcomes=outcomes,
        verdicts=ranked,
        pictures={**pictures, main: pictures[main][1:]},
        command=f"jaxspat run {shlex.quote(config.path.name)}{flags}",
        config=config.text,
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
    )
