"""Reading a table from a file, as people really save them."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice
from jaxspat.errors import InputError
from jaxspat.intake.dates import parse_times
from jaxspat.intake.formats import read_grid, read_typed
from jaxspat.intake.grid import count_headers, find_table
from jaxspat.intake.labels import check_distinct
from jaxspat.intake.numbers import is_missing, is_number, parse_columns, without_flags
from jaxspat.intake.record import Record
from jaxspat.intake.suspects import NINES
from jaxspat.intake.text import Cells, FilePath, existing
from jaxspat.phrases import listing


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    na_values: Iterable[str | float] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file, a GeoPackage, a shapefile or GeoJSON.

    The encoding, separator, header, decimal mark and date format are detected. An option is
    needed only where the file is ambiguous, and the error then names it.

    Parameters
    ----------
    path : str or path
        The file.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 0.
    table : str or int, optional
        One of several tables or layers in the file, by title or by number from 0.
    separator : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 01/02/2020 is the first of February.
    encoding : str, optional
        The code page of text that is not Unicode, such as "cp1250".
    na_values : list of str or float
        Further marks for a missing value, such as -999 or "C".

    Returns
    -------
    pandas.DataFrame
        A GeoDataFrame, if the file holds shapes. Codes keep their leading zeros, and "NA" in a
        column of text stays text. Several header rows give a MultiIndex of columns, and the dates
        as the index. The warnings of reading travel in `attrs` to the notes of a fit.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    file = existing(path, growth=1)
    record = Record(file.name)
    marks = [na_values] if isinstance(na_values, str | int | float) else list(na_values)
    texts = {mark for mark in marks if isinstance(mark, str)}
    codes = [float(m) for m in marks if not isinstance(m, str) or re.fullmatch(r"-?\d+(\.\d+)?", m)]
    frame = read_typed(file, record, table)
    if frame is None:
        grid = read_grid(file, record, sheet, separator, encoding)
        cells, preface = find_table(grid, record, table)
        frame = _from_cells(cells, record, decimal, texts)
        codes += _declared_codes(preface, record)
    for name, values in frame.items():
        if values.dtype.kind in "iuf" and codes:
            marked = values.isin([*codes, *np.array(codes, np.float32)])  # Stata rounds them so
            frame[name] = values.mask(marked) if marked.any() else values
        elif pd.api.types.infer_dtype(values) == "string":
            place = f"{file.name}, column {name!r}"
            frame[name] = _dated(values.mask(values.isin(texts)), place, record, dayfirst)
    if isinstance(frame.columns, pd.MultiIndex) and isinstance(frame.index, pd.RangeIndex):
        dates = frame.columns[0]
        frame = frame.set_index(dates).rename_axis(dates[-1] or None)
    return record.attach(frame)


def _declared_codes(preface: str, record: Record) -> list[float]:
    """The codes such as -99.99 that the text above a table names."""
    numbers = re.findall(r"(?<![\w.])-\d+(?:\.\d+)?", preface)
    codes = [number for number in numbers if NINES.fullmatch(number)]
    if codes:
        record.facts["Read as missing"] = f"{listing(codes)}, which the file names"
    return list(map(float, codes))


def _dated(values: pd.Series, place: str, record: Record, dayfirst: bool | None) -> pd.Series:
    """A column of text as times, if that is what it spells."""
    present = [text for text in values.dropna().unique() if not is_missing(text)]
    times = parse_times(present, place, record, dayfirst)
    if times is None:
        return values
    places = pd.Index(present).get_indexer(values)
    return pd.Series(times.array.take(places, allow_fill=True), values.index)


def _names(cells: Cells, count: int, source: str) -> list[Hashable]:
    """The column names: text, or tuples from several header rows."""
    levels = [[" ".join(cell.split()) for cell in row] for row in cells.rows[:count]]
    if any(is_number(cell) and not (cell.isdigit() or cell.isalpha()) for cell in levels[0]):
        raise InputError(
            f"{source}, line {cells.lines[0]} holds data where the column names should be. Add a "
            "header row."
        )
    corner = levels[-1][0]
    levels = [level for level in levels if any(level[1:])] or levels[:1]
    levels[-1][0] = corner  # pandas gives the name of the dates a row of its own
    names: list[Hashable] = list(zip(*levels))
    if len(levels) == 1:
        names = [name or f"column{j}" for j, name in enumerate(levels[0], 1)]
    check_distinct(names, f"The column names of {source}")
    return names


def _split_keys(
    columns: dict[Hashable, Sequence[str]], source: str
) -> dict[Hashable, Sequence[str]]:
    r"""Eurostat packs the labels of a row into one column, headed as "unit,geo\time"."""
    first = next(iter(columns))
    packed = re.fullmatch(r"([\w,]+)\\\w+", str(first))
    if not packed:
        return columns
    names = packed[1].split(",")
    keys = [cell.split(",") for cell in columns[first]]
    if any(len(parts) != len(names) for parts in keys):
        return columns
    check_distinct([*names, *columns], f"The column names of {source}")
    return dict(zip(names, zip(*keys))) | {n: c for n, c in columns.items() if n != first}


def _from_cells(cells: Cells, record: Record, decimal: str | None, gaps: set[str]) -> pd.DataFrame:
    count = count_headers(cells.rows)
    body = cells.part(count)
    if not body.rows:
        raise InputError(
            f"{record.source} has a header and no data. Check that it is the right file."
        )
    names = _names(cells, count, record.source)
    if cells.rows[0] in body.rows:
        line = body.lines[body.rows.index(cells.rows[0])]
        raise InputError(f"{record.source}, line {line} repeats the header. Delete that line.")
    rows = [["" if c in gaps else c for c in row] for row in body.rows] if gaps else body.rows
    columns = without_flags(_split_keys(dict(zip(names, zip(*rows))), record.source), record)
    numbers = parse_columns(columns, body.lines, record, cells.separator, decimal)
    return pd.DataFrame(
        {n: numbers[n] if n in numbers else [c or None for c in columns[n]] for n in columns}
    )
