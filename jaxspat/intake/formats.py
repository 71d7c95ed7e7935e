"""Opening each kind of file: as typed columns, or as cells of text."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxspat.checks import need
from jaxspat.errors import InputError
from jaxspat.intake.grid import choose
from jaxspat.intake.record import Record
from jaxspat.intake.text import Cells, existing, read_cells
from jaxspat.phrases import show

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

SHAPES = (".shp", ".geojson", ".gpkg")
_ARCHIVES = (".zip", ".gz", ".bz2", ".xz", ".7z")
_REFUSED = (".pkl", ".pickle", ".p", ".joblib", ".rds", ".rda", ".rdata", ".ods", ".mat", ".json")

Sheet = list[list[str]]


@contextlib.contextmanager
def opening(file: Path) -> Iterator[None]:
    """Report a damaged file. Each library has its own errors for one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file.name} cannot be opened as a {file.suffix} file ({error}). Save it again."
        ) from error


def read_shapes(file: Path, table: str | int | None = None) -> "GeoDataFrame":
    """A layer of a GeoPackage, a shapefile or GeoJSON."""
    geopandas = need("geopandas", "geo")
    with opening(file):
        layers = list(geopandas.list_layers(file)["name"])
        return geopandas.read_file(file, layer=layers[choose(layers, table, "table", file.name)])


def _read_stata(file: Path, record: Record) -> pd.DataFrame:
    """Value labels stand in for numbers only where each number has a label of its own."""
    table = pd.read_stata(file, convert_categoricals=False)
    with pd.read_stata(file, iterator=True) as reader:
        if not reader.value_labels():
            return table
    for name, numbers in table.select_dtypes("number").items():
        try:
            labelled = pd.read_stata(file, columns=[name])[name]
        except ValueError:  # two numbers share a label
            continue
        if labelled.dtype == "category" and labelled.cat.categories.inferred_type == "string":
            table[name] = labelled
            pairs = dict(zip(labelled[numbers.notna()], numbers.dropna().tolist()))
            record.codes[str(name)] = pairs
    return table


def read_typed(file: Path, record: Record, table: str | int | None = None) -> pd.DataFrame | None:
    """Read a file whose columns have types. None for any other kind."""
    suffix = file.suffix.lower()
    if suffix in (*SHAPES, ".dbf"):
        return read_shapes(file, table)
    if suffix not in (".dta", ".parquet", ".pq"):
        return None
    existing(file, growth=8)
    with opening(file):
        if suffix == ".dta":
            return _read_stata(file, record)
        need("pyarrow", "files")
        found = pd.read_parquet(file)
    if isinstance(found.columns, pd.MultiIndex):
        return found
    unnamed_rows = found.index.name is None and found.index.inferred_type == "integer"
    return found.reset_index(drop=unnamed_rows)


def _cell_text(value: object, number_format: str = "") -> str:
    if isinstance(value, float):  # in a form that no decimal convention can misread
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, int) and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))
    return "" if value is None else show(value).strip()


def _xlsx_sheets(file: Path) -> dict[str, Sheet]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
        book = need("openpyxl", "files").load_workbook(file, data_only=True)
    return {
        page.title: [[_cell_text(c.value, c.number_format) for c in row] for row in page.rows]
        for page in book.worksheets
    }


def _xls_sheets(file: Path) -> dict[str, Sheet]:
    xlrd = need("xlrd", "files")
    book = xlrd.open_workbook(file, logfile=io.StringIO())

    def text(kind: int, value: object) -> str:
        if kind == xlrd.XL_CELL_DATE:
            return show(xlrd.xldate_as_datetime(value, book.datemode))
        return "#N/A" if kind == xlrd.XL_CELL_ERROR else _cell_text(value)

    return {
        page.name: [[text(cell.ctype, cell.value) for cell in row] for row in page.get_rows()]
        for page in book.sheets()
    }


def read_grid(
    file: Path, record: Record, sheet: str | int | None, separator: str | None, encoding: str | None
) -> Cells:
    """The text cells of a spreadsheet or a delimited file."""
    suffix = file.suffix.lower()
    if suffix in (*_ARCHIVES, *_REFUSED):
        remedy = "Unpack it." if suffix in _ARCHIVES else "Save the table as CSV, xlsx or Parquet."
        raise InputError(f"{file.name}: {file.suffix} files are not read. {remedy}")
    if suffix not in (".xlsx", ".xlsm", ".xls"):
        return read_cells(existing(file), record, encoding, separator)
    existing(file, growth=150)
    with opening(file):
        sheets = _xls_sheets(file) if suffix == ".xls" else _xlsx_sheets(file)
    names = list(sheets)
    filled = [name for name in names if any(map(any, sheets[name]))] or names[:1]
    if sheet is None and len(filled) == 1:
        sheet = filled[0]
    rows = sheets[names[choose(names, sheet, "sheet", file.name)]]
    lines = [line for line, row in enumerate(rows, 1) if any(row)]
    return Cells([rows[line - 1] for line in lines], lines, "")
