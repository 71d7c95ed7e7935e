"""report.html: one page that needs no other file."""

import base64
import io
import shlex
from collections.abc import Mapping
from importlib import resources

import jinja2

from jaxspat.cli.config import Config
from jaxspat.results.outcome import Outcome, Plot


def picture(plot: Plot) -> tuple[str, str]:
    """A plot's title, and the plot as a base64 PNG."""
    from matplotlib.figure import Figure

    from jaxspat.plots.style import SIZE

    figure, buffer = Figure(SIZE, layout="constrained"), io.BytesIO()
    plot(ax=(ax := figure.add_subplot()))
    figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return ax.get_title("left"), base64.b64encode(buffer.getvalue()).decode()


def findings(outcomes: list[Outcome]) -> list[str]:
    """The steps' findings, the main one first."""
    ranked = sorted(outcomes, key=lambda outcome: -outcome.rank)
    lines, answered = [], set()
    for outcome in ranked:
        if outcome.question is None or outcome.question not in answered:
            lines += [outcome.finding, *outcome.details]
        answered.add(outcome.question)
    return list(dict.fromkeys(lines))


def render(
    config: Config,
    outcomes: Mapping[str, Outcome],
    pictures: Mapping[str, list[tuple[str, str]]],
    lines: list[str],
    notes: list[str],
    versions: Mapping[str, str],
    flags: str,
) -> str:
    """The page."""
    source = resources.files("jaxspat.cli").joinpath("templates/report.html").read_text("utf-8")
    return jinja2.Template(source, autoescape=True).render(
        title=config.raw.get("title", config.path.stem),
        findings=lines,
        notes=notes,
        outcomes=outcomes,
        pictures=pictures,
        command=f"jaxspat run {shlex.quote(config.path.name)}{flags}",
        config=config.text,
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
    )
