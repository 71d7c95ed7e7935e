"""A result's summary as text, HTML, LaTeX, CSV or a DataFrame."""

import collections
import html
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from jaxspat.phrases import printable, show
from jaxspat.results.formats import column, heading, number
from jaxspat.storage.sheets import as_csv

Row = list[str]

_WIDTH = 79
_TEXT_ROWS = 60
_HTML_ROWS = 300
_UNFOLDED = 14  # rows of one kind that HTML shows without a click
LATEX = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def _label(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return ", ".join(printable(show(part)) for part in parts)


def _cells(table: pd.DataFrame, longest: int | None) -> tuple[Row, list[Row]]:
    """The header and the rows. Cells that are text already stay as they are."""
    shown = table.iloc[:longest]
    columns = [column(name, values.tolist()) for name, values in shown.items()]
    rows = [[_label(label), *cells] for label, *cells in zip(shown.index, *columns)]
    if len(shown) < len(table):
        rows.append([f"({len(table) - len(shown):,} more rows)", *[""] * table.shape[1]])
    return ["", *map(_label, table.columns)], rows


def _text_table(caption: str, table: pd.DataFrame) -> list[str]:
    head, rows = _cells(table, _TEXT_ROWS)
    first, *widths = (max(map(len, cells)) for cells in zip(head, *rows))
    lines = [
        row[0].ljust(first) + "".join(cell.rjust(w + 2) for cell, w in zip(row[1:], widths))
        for row in (head, *rows)
    ]
    return ["", caption, "-" * max(_WIDTH, len(lines[0])), *(line.rstrip() for line in lines)]


def _html_row(cells: Row, tag: str = "td") -> str:
    rest = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells[1:])
    return f"<tr><th>{html.escape(cells[0])}</th>{rest}</tr>"


def _html_table(caption: str, table: pd.DataFrame, names: Sequence[str] | None) -> str:
    """Long runs of one kind of row, such as a variance for each unit, fold away."""
    head, rows = _cells(table, _HTML_ROWS)
    header = _html_row(head if names is None else ["", *names], "th")
    kinds = [row[0].partition("[")[0] if "[" in row[0] else "" for row in rows]
    counts = collections.Counter(kinds)
    long = [] if names is None else [kind for kind in counts if counts[kind] > _UNFOLDED]

    def markup(chosen: list[Row], title: str = "") -> str:
        body = "".join(map(_html_row, chosen))
        return f"<table>{title}<thead>{header}</thead><tbody>{body}</tbody></table>"

    parts = []
    if short := [row for row, kind in zip(rows, kinds) if kind not in long]:
        parts.append(markup(short, f"<caption>{html.escape(caption)}</caption>"))
    for name in long:
        folded = [row for row, kind in zip(rows, kinds) if kind == name]
        title = html.escape(f"{name or caption} ({len(folded)} rows)")
        parts.append(f"<details><summary>{title}</summary>{markup(folded)}</details>")
    return "".join(parts)


def _tabular(head: Row | None, rows: list[Row], align: str) -> str:
    def line(cells: Row) -> str:
        return " & ".join(cell.translate(LATEX) for cell in cells) + r" \\"

    start = rf"\begin{{tabular}}{{l{align * (len(head or rows[0]) - 1)}}}"
    top = [] if head is None else [line(head), r"\midrule"]
    return "\n".join([start, r"\toprule", *top, *map(line, rows), r"\bottomrule", r"\end{tabular}"])


class Summary:
    """A title, facts, tables and notes. Print it, or show it in a notebook."""

    def __init__(
        self,
        title: str,
        facts: Mapping[str, object],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str] = (),
        frame: pd.DataFrame | None = None,
        *,
        verbatim: bool = False,
    ) -> None:
        """`frame` is the main table, by default the first. `verbatim` tables keep their column
        names, and never fold."""
        self._frame = next(iter(tables.values()), pd.DataFrame()) if frame is None else frame
        self._title = title
        self._facts = [[name, number(value)] for name, value in facts.items()]
        self._tables = dict(tables)
        self._verbatim = verbatim
        self.notes = [printable(note) for note in dict.fromkeys(notes)]

    def _headings(self, table: pd.DataFrame) -> list[str]:
        names = list(map(_label, table.columns))
        return names if self._verbatim else list(map(heading, names))

    def as_frame(self) -> pd.DataFrame:
        """Give the main table.

        Returns
        -------
        pandas.DataFrame
            With its numbers unrounded.
        """
        return self._frame.copy()

    def as_csv(self) -> str:
        """Write the main table as CSV.

        Returns
        -------
        str
            With its numbers unrounded.
        """
        return as_csv(self._frame)

    def as_text(self) -> str:
        """Write the summary as plain text.

        Returns
        -------
        str
        """
        pad = max((len(name) for name, _ in self._facts), default=0) + 3
        lines = [self._title, "=" * _WIDTH]
        lines += [f"{name + ':':<{pad}}{value}" for name, value in self._facts]
        for caption, table in self._tables.items():
            lines += _text_table(caption, table)
        lines.append("=" * _WIDTH)
        lines += [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Write the summary as HTML.

        Returns
        -------
        str
            A fragment without styles.
        """
        parts = [f"<h3>{html.escape(self._title)}</h3>"]
        parts.append(f'<table class="facts">{"".join(map(_html_row, self._facts))}</table>')
        for caption, table in self._tables.items():
            names = None if self._verbatim else self._headings(table)
            parts.append(_html_table(caption, table, names))
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        # The classes keep a notebook from reading $...$ in a label as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<ul>{notes}</ul></div>'

    def as_latex(self) -> str:
        """Write the summary as LaTeX.

        Returns
        -------
        str
            Tables that need the booktabs package.
        """
        parts = [rf"\textbf{{{self._title.translate(LATEX)}}}"]
        if self._facts:
            parts.append(_tabular(None, self._facts, "l"))
        for caption, table in self._tables.items():
            head = ["", *self._headings(table)]
            parts += [caption.translate(LATEX), _tabular(head, _cells(table, None)[1], "r")]
        parts += [note.translate(LATEX) for note in self.notes]
        return "\n\n".join(parts) + "\n"

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
