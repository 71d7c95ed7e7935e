"""Any library's table as a pandas DataFrame, with its labels; and the columns of one."""

import contextlib
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxspat.checks import need, unknown
from jaxspat.errors import InputError
from jaxspat.intake.numbers import is_missing, is_number
from jaxspat.intake.record import describe
from jaxspat.phrases import show

if TYPE_CHECKING:
    import xarray as xr


def _sorted_categories(table: pd.DataFrame) -> pd.DataFrame:
    """Arrow lists categories as they come, so the base category would follow the rows' order."""
    for name, values in table.select_dtypes("category").items():
        if not values.cat.ordered:
            table[name] = values.cat.reorder_categories(values.cat.categories.sort_values())
    return table


def _without_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """The table with NumPy's types in place of Arrow's."""
    arrow = [j for j, dtype in enumerate(table.dtypes) if isinstance(dtype, pd.ArrowDtype)]
    if not arrow and not isinstance(table.index.dtype, pd.ArrowDtype):
        return table
    pyarrow = need("pyarrow", "files")
    table = table.copy(deep=False)
    for j in arrow:
        values = pyarrow.array(table.iloc[:, j].array).to_pandas().to_frame()
        table.isetitem(j, _sorted_categories(values).iloc[:, 0].array)
    if isinstance(table.index.dtype, pd.ArrowDtype):
        table.index = pd.Index(pyarrow.array(table.index.array).to_pandas(), name=table.index.name)
    return table


def _from_xarray(data: "xr.DataArray | xr.Dataset", wide: bool) -> pd.DataFrame:
    import xarray as xr

    if isinstance(data, xr.Dataset):
        if not (wide and len(data.data_vars) == 1 and len(data.sizes) == 2):
            return data.reset_coords(drop=wide).to_dataframe()
        (data,) = data.data_vars.values()
    if not wide or data.ndim != 2:
        return data.to_dataframe(name=data.name or "value")
    timed = [data[dim].dtype.kind == "M" or dim in ("time", "date") for dim in data.dims]
    array = data.T if timed == [False, True] else data
    return pd.DataFrame(array.to_numpy(), *(array.indexes.get(dim) for dim in array.dims))


def to_pandas(data: object, *, wide: bool = False) -> pd.DataFrame | None:
    """A table of pandas, polars, Arrow or xarray as a DataFrame. None for anything else.

    An xarray array gives a row for each of its cells or, if `wide`, stays a matrix.
    """
    if isinstance(data, pd.DataFrame):
        return _without_arrow(data)
    library = type(data).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "scipy", "pandas", "jax", "jaxlib", "libpysal"):
        return None
    if library == "xarray":
        return _from_xarray(data, wide)  # type: ignore[arg-type]
    import narwhals as nw

    try:
        frame: object = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"{' '.join(str(error).split())}. Rename one.") from None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    need("pyarrow", "files")
    return _sorted_categories(frame.to_pandas())


def unmasked(values: object) -> np.ndarray:
    """An array, with NaN where it is masked."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def as_frame(data: object, name: str = "data", *, wide: bool = False) -> pd.DataFrame:
    """The user's table as a DataFrame with rows. If `wide`, it may also be a 2-D array."""
    table = to_pandas(data, wide=wide)
    if table is None and wide:
        with contextlib.suppress(ValueError):  # rows of unequal length
            values = unmasked(data)
            table = pd.DataFrame(values) if values.ndim == 2 else None
    if table is None:
        kind = f"{type(data).__module__}.{type(data).__name__}".removeprefix("builtins.")
        form = ", or a 2-D array, with periods in rows and units in columns" if wide else ""
        raise InputError(
            f"{name} must be a DataFrame (pandas, polars, Arrow or xarray){form}. It is a {kind}."
            " Read a file with read_table."
        )
    if table.empty:
        raise InputError(f"{name} has no rows. Check how it was read or filtered.")
    return table


def column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """A column or an index level, by name."""
    if name in table.columns:
        if isinstance(found := table[name], pd.Series):
            return found
    elif name is None or name not in table.index.names:
        raise unknown(f"column of {describe(table)}", name, table.columns)
    elif table.index.names.count(name) == 1:
        return pd.Series(table.index.get_level_values(name), table.index, name=name)
    raise InputError(f"Two columns of {describe(table)} are called {name!r}. Rename one.")


def holds_times(values: pd.Series | pd.Index) -> bool:
    """Whether the type is one of dates, periods or durations."""
    return values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype)


def numeric(values: pd.Series, source: str, otherwise: str = "") -> pd.Series:
    """The column as floats, or an error that shows the first value that is no number."""
    place = f"Column {show(values.name)!r} of {source} must hold numbers"
    if holds_times(values):
        raise InputError(f"{place}, but holds times. {otherwise or 'Drop it.'}")
    if pd.api.types.is_numeric_dtype(values):
        return values.astype(float)
    cells = values.astype(object)
    numbers = pd.to_numeric(cells, errors="coerce")
    unread = np.flatnonzero(numbers.isna() & cells.notna())
    wrong = {i: text for i in unread if not is_missing(text := str(cells.iloc[i]).strip())}
    if not wrong:
        return numbers.astype(float)
    row = next((i for i, text in wrong.items() if not is_number(text)), min(wrong))
    where = f"data row {row + 1}"
    if values.index.name is not None:
        where = f"the row for {show(values.index[row])}"
    remedy = "Write such cells as plain numbers."
    if not any(map(str.isdigit, wrong[row])):
        gap = f"If that marks a gap, read the file with na_values=[{wrong[row]!r}]."
        remedy = gap if numbers.notna().any() else "Check that it is the right column."
    raise InputError(f"{place}, but {where} has {wrong[row]!r}. {remedy} {otherwise}".strip())
