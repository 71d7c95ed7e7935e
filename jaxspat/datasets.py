"""Real example data, read from the packages of the `examples` extra. Nothing is downloaded."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxspat.checks import need, not_installed
from jaxspat.intake.layout import to_long
from jaxspat.weights import complete, groups, polygons, read
from jaxspat.weights.core import Weights

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

__all__ = ["Example", "columbus", "georgia", "sids2", "sp500", "us_income"]

# Model-labelled, and merged so that each sector has at least two of the 20 stocks.
_SECTORS = {
    "technology": ("AAPL", "AMD", "MSFT"),
    "finance": ("BAC", "JPM"),
    "cyclical": ("BBY", "GE", "HD"),
    "energy": ("CVX", "RRC", "XOM"),
    "health": ("JNJ", "LLY", "MRK", "PFE", "UNH"),
    "staples": ("KO", "PEP", "PG", "WMT"),
}


class Example(NamedTuple):
    """A data set, weights that go with it, and any polygons.

    Attributes
    ----------
    data : pandas.DataFrame
    weights : Weights, or a dict of them
    shapes : geopandas.GeoSeries or None
        Indexed by unit.
    """

    data: pd.DataFrame
    weights: Weights | dict[str, Weights]
    shapes: "GeoSeries | None" = None


def _file(package: str, path: str) -> Path:
    """A file that a package ships, found without the seconds that importing it takes."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise not_installed(package, "examples")
    return Path(spec.origin).parent / path


def _map(path: str, unit: str) -> "GeoDataFrame":
    frame = need("geopandas", "examples").read_file(_file("libpysal", f"examples/{path}"))
    return frame.set_index(unit)


def _cross_section(path: str, unit: str) -> Example:
    frame = _map(path, unit)
    data = pd.DataFrame(frame.drop(columns="geometry")).reset_index()
    return Example(data, polygons(frame), frame.geometry)


def us_income(*, shapes: bool = False) -> Example:
    """Income per head in 48 US states, 1930-2009 (Bureau of Economic Analysis, via libpysal).

    The columns are `state`, `year`, `income`, `growth` (the change in log income) and `gap` (last
    year's log income less that year's mean). The weights are contiguity.

    Parameters
    ----------
    shapes : bool
        Whether to read the states' polygons too, which needs geopandas.

    Returns
    -------
    Example
        The long table, the weights, and the polygons if asked for.
    """
    wide = pd.read_csv(_file("libpysal", "examples/us_income/usjoin.csv"))
    wide = wide.drop(columns="STATE_FIPS").rename(columns={"Name": "state"})
    data = to_long(wide, unit="state", time="year", value="income")
    logs = np.log(data["income"])
    previous = logs.groupby(data["state"]).shift()
    data["growth"] = logs - previous
    data["gap"] = previous - previous.groupby(data["year"]).transform("mean")
    contiguity = read(_file("libpysal", "examples/us_income/states48.gal"), wide["state"])
    return Example(
        data.dropna().reset_index(drop=True),
        contiguity,
        _map("us_income/us48.shp", "STATE_NAME").geometry if shapes else None,
    )


def columbus() -> Example:
    """Crime in 49 districts of Columbus, Ohio (Anselin 1988, via libpysal), by `POLYID`.

    Returns
    -------
    Example
        The table, queen contiguity, and the polygons.
    """
    return _cross_section("columbus/columbus.shp", "POLYID")


def georgia() -> Example:
    """The 1990 census of Georgia's 159 counties (via libpysal), by `AreaKey`.

    Returns
    -------
    Example
        The table, queen contiguity, and the polygons.
    """
    return _cross_section("georgia/G_utm.shp", "AreaKey")


def sids2() -> Example:
    """Infant deaths in North Carolina's 100 counties (Cressie 1993, via libpysal), by `NAME`.

    Returns
    -------
    Example
        The table, queen contiguity, and the polygons.
    """
    return _cross_section("sids2/sids2.shp", "NAME")


def sp500() -> Example:
    """Daily prices of 20 S&P 500 stocks, 1990-2022 (via skfolio).

    The weights are a dict: `market` links all stocks, and `sector` those of one model-labelled
    sector.

    Returns
    -------
    Example
        The prices, with dates in rows, and the weights.
    """
    file = _file("skfolio", "datasets/data/sp500_dataset.csv.gz")
    prices = pd.read_csv(file, index_col=0, parse_dates=True).rename_axis("date")
    sectors = {stock: sector for sector, stocks in _SECTORS.items() for stock in stocks}
    return Example(prices, {"market": complete(prices.columns), "sector": groups(sectors)})
