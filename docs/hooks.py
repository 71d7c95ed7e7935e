"""MkDocs hooks: the README as the first page, the reference, and equations as MathML."""

import html
import re
from pathlib import Path

import surface
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def _reference() -> str:
    lines = ["# Reference", "From the docstrings. [API](api.md) is the overview."]
    for title, members in surface.sections().items():
        lines.append(f"## {title}")
        for member in members.values():
            names = [name for name, _ in surface.methods(member)]
            path = f"{member.__module__}.{member.__qualname__}"
            lines.append(f"::: {path}\n    options:\n      members: {names}")
    return "\n\n".join(lines)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that are made from other sources, and the files that the README links to."""
    readme = (ROOT / "README.md").read_text("utf-8")
    for path in set(re.findall(r"\]\((?!docs/|#)([\w./-]+)\)", readme)):
        files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    files.append(File.generated(config, "reference.md", content=_reference()))
    return files


def on_page_content(content: str, **context: object) -> str:
    """Render the equations now, so that the site needs no script from elsewhere."""

    def render(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="arithmatex">{mathml}</{match[1]}>'

    return re.sub(
        r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', render, content, flags=re.S
    )
