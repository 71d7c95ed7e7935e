"""The fitted spatial ARCH model."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, check_count
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import Array, in_float64
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.sparch.diagnostics import moran_table
from jaxspat.weights.align import align_one
from jaxspat.weights.core import Weights


class ARCHFit(Fit):
    """A fitted `SpatialARCH`.

    `residuals` (xi), `h` and `std_residuals` (xi over the root of h) follow the rows of the data.
    """

    _title = "Spatial ARCH"
    _limits = {"decay": (0, 1)} | dict.fromkeys(
        ("alpha", "rho", "theta", "gamma", "delta"), (0, math.inf)
    )
    # Zero is the edge of these coefficients' range, where a z-test does not hold.
    _untested = tuple(_limits)

    def __init__(self, *args: Any, xi: Array, h: Array, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._xi, self._h, self._e = xi, h, xi / np.sqrt(h)
        by_row = self.model._design.by_row
        self.residuals, self.h = by_row(xi, "residual"), by_row(h, "h")
        self.std_residuals = by_row(self._e, "std_residual")

    def _neighbours(self, weights: Any) -> Weights:
        if weights is None:
            return self.model._neighbours(self.estimates)
        design = self.model._design
        return align_one(weights, design.units, design.all_units).matrices[0]

    def moran(self, weights: Any = None) -> pd.DataFrame:
        """Moran's I of the residuals and their squares, before and after dividing by the root of h.

        The default weights are the mean model's first, or else those of the variance.
        """
        series = {
            "residual": self._xi,
            "residual^2": self._xi**2,
            "std_residual": self._e,
            "std_residual^2": self._e**2,
        }
        return moran_table(series, self._neighbours(weights))

    def correlogram(self, orders: int = 5, weights: Any = None) -> pd.DataFrame:
        """`moran` for the neighbours at 1 to `orders` steps, indexed by series and order."""
        check_count("orders", orders)
        first = self._neighbours(weights)
        series = {"residual^2": self._xi**2, "std_residual": self._e, "std_residual^2": self._e**2}
        tables = {k: moran_table(series, first.higher_order(k)) for k in range(1, orders + 1)}
        return pd.concat(tables, names=["order", "series"]).swaplevel().sort_index()

    @functools.cached_property
    def _moran(self) -> pd.DataFrame:
        return self.moran()[["moran_i", "pvalue"]]

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {"Spatial correlation in the residuals": self._moran}

    @in_float64
    def simulate(self, seed: int = 0, *, innovations: str = "gaussian") -> pd.Series:
        """A new outcome, from "gaussian" innovations that admit a process, or "truncated" ones."""
        design = self.model._design
        return design.by_row(
            self.model._draw(random_key(seed), self.estimates, innovations), design.outcome
        )

    def _describe(self, outcome: Outcome) -> None:
        name = "rho" if "rho" in self.axes else "delta"
        outcome.finding = f"Spatial clustering of the variance is {self._quote(name)}."
        series = pd.concat([self.residuals, self.h, self.std_residuals], axis=1)
        outcome.tables["h"] = series.set_axis(self.model._design.row_labels())
        outcome.tables["moran"] = self.moran()

    def plot(self, kind: str | None = None, ax: Any = None, *, on: Any = None) -> Any:
        """Draw the "correlogram", the "estimates", or "h".

        h, averaged over any periods, is drawn `on` a lattice's (rows, cols), on points, or on
        polygons. Points and polygons are matched to the units by their index.
        """
        from jaxspat.plots import dependence, maps
        from jaxspat.sparch import plots

        kind = kind or ("correlogram" if on is None else "h")
        check_choice("kind", kind, ("correlogram", "estimates", "h"))
        if kind == "h":
            return maps.field(
                pd.Series(self._h.mean(axis=0), self.model._design.units, name="h"),
                on,
                ax,
                "Conditional variance h",
            )
        return (
            dependence.estimates(self, ax)
            if kind == "estimates"
            else plots.correlogram(self.correlogram(), ax)
        )
