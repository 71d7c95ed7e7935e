"""A table of estimates with stars, in blocks of rows, as text, HTML and LaTeX."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from jaxspat.results.summary import LATEX, Summary

_LEGEND = "Standard errors in parentheses. * p < 0.1, ** p < 0.05, *** p < 0.01."
_LATEX_LEGEND = r"Standard errors in parentheses. $^{*}p<0.1$, $^{**}p<0.05$, $^{***}p<0.01$."
_WIDTH = 79


def stars(pvalue: float) -> str:
    """The stars that the legend explains."""
    return "*" * sum(pvalue < level for level in (0.01, 0.05, 0.1))


class Cell(NamedTuple):
    """LaTeX sets a `numeric` cell as mathematics."""

    text: str = ""
    stars: str = ""
    numeric: bool = True


class Row(NamedTuple):
    """A label, and a cell for each column."""

    label: str
    cells: list[Cell]


class Block(NamedTuple):
    """Rows between two rules."""

    caption: str
    rows: list[Row]


def _latex_cell(cell: Cell) -> str:
    if not cell.numeric or not cell.text:
        return cell.text.translate(LATEX)
    mantissa, _, exponent = cell.text.strip("()").partition("e")
    text = rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
    if cell.text.startswith("("):
        return f"$({text})$"
    return f"${text}{{}}^{{{cell.stars}}}$" if cell.stars else f"${text}$"


class PaperTable(Summary):
    """A summary that is one table, with a column for each of `names`."""

    def __init__(
        self,
        title: str,
        names: Sequence[str],
        blocks: Sequence[Block],
        notes: Sequence[str],
        frame: pd.DataFrame,
    ) -> None:
        super().__init__(title, {}, {}, notes, frame)
        self._names = list(names)
        self._blocks = blocks

    def as_text(self) -> str:
        """Write the table as plain text.

        Returns
        -------
        str
        """

        def padded(cell: Cell) -> str:
            margin = 2 if cell.text.endswith(")") and cell.numeric else 3
            return cell.text + cell.stars.ljust(margin)

        rows = [row for block in self._blocks for row in block.rows]
        head = Row("", [Cell(name, numeric=False) for name in self._names])
        first = max(len(row.label) for row in rows)
        columns = zip(*(row.cells for row in [head, *rows]))
        widths = [max(len(padded(cell)) for cell in column) + 2 for column in columns]

        def line(row: Row) -> str:
            cells = (padded(cell).rjust(width) for cell, width in zip(row.cells, widths))
            return (row.label.ljust(first) + "".join(cells)).rstrip()

        total = first + sum(widths)
        lines = [self._title, "=" * total, line(head)]
        for block in self._blocks:
            lines += filter(None, ["-" * total, block.caption, *map(line, block.rows)])
        notes = [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join([*lines, "=" * total, _LEGEND, *notes])

    def as_html(self) -> str:
        """Write the table as HTML.

        Returns
        -------
        str
            A fragment without styles.
        """
        head = "".join(f"<th>{html.escape(name)}</th>" for name in ["", *self._names])
        parts = [f"<h3>{self._title}</h3><table><thead><tr>{head}</tr></thead>"]
        for block in self._blocks:
            parts.append("<tbody>")
            if block.caption:
                span = len(self._names) + 1
                parts.append(f'<tr><th colspan="{span}"><em>{block.caption}</em></th></tr>')
            for row in block.rows:
                cells = "".join(f"<td>{html.escape(c.text)}{c.stars}</td>" for c in row.cells)
                parts.append(f"<tr><th>{html.escape(row.label)}</th>{cells}</tr>")
            parts.append("</tbody>")
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        parts.append(f"</table><p>{html.escape(_LEGEND)}</p><ul>{notes}</ul>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def as_latex(self) -> str:
        """Write the table as LaTeX.

        Returns
        -------
        str
            One `tabular`, which needs the booktabs package. The notes come first, as comments.
        """
        count = len(self._names)

        def line(label: str, cells: Iterable[str]) -> str:
            return " & ".join([label.translate(LATEX), *cells]) + r" \\"

        def across(text: str) -> str:
            return rf"\multicolumn{{{count + 1}}}{{l}}{{{text}}} \\"

        lines = [f"% {' '.join(note.split())}" for note in self.notes]
        lines += [rf"\begin{{tabular}}{{l{'c' * count}}}", r"\toprule"]
        lines.append(line("", (name.translate(LATEX) for name in self._names)))
        for block in self._blocks:
            lines.append(r"\midrule")
            if block.caption:
                lines.append(across(rf"\emph{{{block.caption}}}"))
            lines += [line(row.label, map(_latex_cell, row.cells)) for row in block.rows]
        lines += [r"\bottomrule", across(rf"\footnotesize {_LATEX_LEGEND}"), r"\end{tabular}"]
        return "\n".join(lines) + "\n"

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
