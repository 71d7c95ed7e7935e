"""Reading a table from a file, as people really save them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, need, unknown
from jaxspat.errors import InputError, warn
from jaxspat.intake.labels import check_distinct
from jaxspat.intake.numbers import MISSING, is_number, parse_columns
from jaxspat.intake.periods import parse_times
from jaxspat.intake.text import Cells, FilePath, existing, read_cells
from jaxspat.phrases import listing, show

_REFUSED = {".pkl", ".pickle", ".p", ".joblib", ".rds", ".rdata", ".xls", ".ods", ".zip", ".gz"}


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet or Stata file into a DataFrame.

    The encoding, separator, header row, decimal mark and date format are detected. An option is
    needed only where the file is ambiguous, and the error then names it. Identifiers keep their
    leading zeros, and "NA" in a column of text stays text.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    file = existing(path, growth=1)
    table = read_typed(file)
    if table is None:
        cells = strip_margins(read_grid(file, sheet, separator, encoding), file.name)
        table = _from_cells(cells, file.name, decimal)
    for name in table.columns:
        column = table[name]
        if pd.api.types.infer_dtype(column) == "string":
            codes, texts = pd.factorize(column.where(~column.str.lower().isin(MISSING)))
            times = parse_times(list(texts), f"{file.name}, column {name!r}", dayfirst)
            if times is not None:
                table[name] = times.array.take(codes, allow_fill=True)
    table.attrs = {"source": file.name}
    return table


def _opened(file: Path, reader: Callable[[], Any]) -> Any:
    try:
        return reader()
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{file.name} cannot be opened as a {file.suffix} file ({error}). Save it again."
        ) from error


def read_typed(file: Path) -> pd.DataFrame | None:
    """Read a Parquet or Stata file. None for any other kind."""
    if file.suffix.lower() == ".dta":
        return _opened(file, lambda: pd.read_stata(existing(file, growth=8)))
    if file.suffix.lower() not in (".parquet", ".pq"):
        return None
    need("pyarrow", "files")
    table = _opened(file, lambda: pd.read_parquet(existing(file, growth=8)))
    unnamed_rows = table.index.name is None and table.index.inferred_type == "integer"
    return table.reset_index(drop=unnamed_rows)


def read_grid(
    file: Path, sheet: str | int | None, separator: str | None, encoding: str | None
) -> Cells:
    """The text cells of a spreadsheet or a delimited file."""
    if file.suffix.lower() in _REFUSED:
        raise InputError(
            f"{file.name}: {file.suffix} files are not read. Save the table as CSV, xlsx, Parquet "
            "or Stata."
        )
    if file.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_cells(existing(file), encoding, separator)
    openpyxl = need("openpyxl", "files")
    book = _opened(file, lambda: openpyxl.load_workbook(existing(file, 150), data_only=True))
    filled = [page.title for page in book.worksheets if any(any(row) for row in page.values)]
    if sheet is None and len(filled) > 1:
        raise InputError(
            f"{file.name} has several sheets: {listing(filled)}. Pick one with sheet=."
        )
    if isinstance(sheet, int) and 0 <= sheet < len(book.sheetnames):
        sheet = book.sheetnames[sheet]
    if sheet is not None and sheet not in book.sheetnames:
        raise unknown(f"sheet of {file.name}", sheet, book.sheetnames)
    page = book[sheet or (filled or book.sheetnames)[0]]
    rows = {i: [_cell_text(cell) for cell in row] for i, row in enumerate(page.iter_rows(), 1)}
    lines = [line for line, row in rows.items() if any(row)]
    return Cells([rows[line] for line in lines], lines, "")


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, float):  # in a form that no decimal convention can misread
        return str(int(cell.value)) if cell.value.is_integer() else f"{cell.value:.17e}"
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else show(cell.value).strip()


def strip_margins(cells: Cells, source: str) -> Cells:
    """Drop titles above the table, notes below it and empty columns. The rest is rectangular."""
    rows, lines = list(cells.rows), list(cells.lines)
    if not rows:
        raise InputError(f"{source} is empty. Check that it is the right file.")
    width = max(Counter(map(len, rows)).most_common(), key=lambda pair: pair[::-1])[0]
    usual = np.median([sum(map(bool, row)) for row in rows[-200:]])

    def is_remark(row: list[str]) -> bool:
        filled = [cell for cell in row if cell]
        sparse = len(filled) < usual and (
            (len(filled) == 1 and bool(row[0])) or len(filled) < usual / 2
        )
        return (sparse or row[0].startswith("# ")) and not is_number(filled[0])

    def is_title(row: list[str], below: list[str]) -> bool:
        above_header = len(row) != len(below) and not any(map(is_number, [*row[:1], *below]))
        return is_remark(row) or (above_header and len(row) != width)

    while len(rows) > 1 and is_title(rows[0], rows[1]):
        del rows[0], lines[0]
    while len(rows) > 2 and is_remark(rows[-1]) and re.match(r"#|[^\W\d]+[: ]", rows[-1][0]):
        warn(f"{source}, line {lines.pop()}: {rows.pop()[0]!r} was taken for a note, and left out.")
    if len(rows[0]) == width - 1 and any(row[-1] for row in rows[1:]):
        rows[0] = ["", *rows[0]]  # R leaves out the header of its row names
    width = max(i for i, cell in enumerate(rows[0], 1) if cell)
    for row, line in zip(rows, lines):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{source}, line {line} has {len(row)} fields, but line {lines[0]} has {width}. "
                "Complete the row, or put quotes around text that holds the separator."
            )
    used = [j for j in range(width) if any(row[j] for row in rows)]
    return Cells([[row[j] for j in used] for row in rows], lines, cells.separator)


def _from_cells(cells: Cells, source: str, decimal: str | None) -> pd.DataFrame:
    header, *body = cells.rows
    if not body:
        raise InputError(f"{source} has a header and no data. Check that it is the right file.")
    if any(is_number(cell) and not cell.isdigit() for cell in header):
        raise InputError(
            f"{source}, line {cells.lines[0]} holds data where the column names should be. Add a "
            "header row."
        )
    if header in body:
        line = cells.lines[body.index(header) + 1]
        raise InputError(f"{source}, line {line} repeats the header. Delete that line.")
    names = [" ".join(name.split()) or f"column{j + 1}" for j, name in enumerate(header)]
    check_distinct(names, f"The column names of {source}")
    columns: dict[str, Sequence[str]] = dict(zip(names, zip(*body)))
    numbers = parse_columns(columns, cells.lines[1:], source, cells.separator, decimal)
    return pd.DataFrame(
        {n: numbers[n] if n in numbers else [c or None for c in columns[n]] for n in names}
    )


def describe(table: pd.DataFrame) -> str:
    """The table's name in messages: its file, if `read_table` read it."""
    return table.attrs.get("source", "the data")


def column(table: pd.DataFrame, name: Any) -> pd.Series:
    """A column or an index level, by name."""
    if name in table.columns:
        found = table[name]
        if isinstance(found, pd.DataFrame):
            raise InputError(f"Two columns of {describe(table)} are called {name!r}. Rename one.")
        return found
    if name is not None and name in table.index.names:
        return pd.Series(table.index.get_level_values(name), table.index, name=name)
    raise unknown(f"column of {describe(table)}", name, table.columns)


def numeric(values: pd.Series, source: str) -> pd.Series:
    """The column as floats, or an error that shows the first value that is no number."""
    if not pd.api.types.is_numeric_dtype(values):
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        blank = values.isna() | values.astype(str).str.strip().str.lower().isin(MISSING)
        if (wrong := np.flatnonzero(numbers.isna() & ~blank)).size:
            row = next((i for i in wrong if not is_number(str(values.iloc[i]))), wrong[0])
            raise InputError(
                f"Column {values.name!r} of {source} must hold numbers, but data row {row + 1} has"
                f" {show(values.iloc[row])!r}. Correct the cell, leave it empty, or drop the"
                " column."
            )
        values = numbers
    return values.astype(float)
