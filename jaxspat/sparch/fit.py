"""The fitted spatial ARCH model."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, get_args

import numpy as np
import pandas as pd

from jaxspat.checks import check_choice, check_count, check_unused
from jaxspat.inference.covariance import Errors
from jaxspat.inference.residuals import instability
from jaxspat.models.options import random_key
from jaxspat.numerics.arrays import in_float64
from jaxspat.results.diagnosis import Check
from jaxspat.results.fit import Fit
from jaxspat.results.outcome import Outcome
from jaxspat.sparch import assumptions
from jaxspat.sparch.diagnostics import moran_table
from jaxspat.sparch.precision import Solved
from jaxspat.sparch.simulation import Innovations

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxspat.plots.maps import Places
    from jaxspat.sparch.model import SpatialARCH

Kind = Literal["correlogram", "estimates", "h"]
_FEW = 200  # observations; below this, 90% intervals for a linear variance's rho cover about 80%


class ARCHFit(Fit["SpatialARCH"]):
    """A fitted `SpatialARCH`.

    Attributes
    ----------
    residuals, h, std_residuals : pandas.Series
        xi, its conditional variance, and xi over the root of h. They follow the rows of the data.
    """

    _title = "Spatial ARCH"
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {
        "decay": (0, 1),
        **dict.fromkeys(("alpha", "rho", "theta", "gamma", "delta"), (0, math.inf)),
    }
    # Zero is the edge of these coefficients' range, where a z-test does not hold.
    _untested: ClassVar[tuple[str, ...]] = tuple(_limits)

    def __init__(
        self, model: "SpatialARCH", solved: Solved, errors: Errors, notes: Sequence[str] = ()
    ) -> None:
        setup = model.setup
        design = setup.design
        facts = {
            "Formula": setup.formula,
            "Model": setup.name,
            "Units, periods": f"{len(design.units):,}, {len(design.periods):,}",
            **design.facts,
            "Standard errors": str(errors),
        }
        if setup.stats.two_steps:
            facts["Method"] = "the mean first, then alpha and rho, corrected by simulation"
            facts["Standard errors"] = f"{errors} for the mean, simulated for alpha and rho"
        super().__init__(
            model,
            solved.estimate,
            setup.axes,
            solved.cov,
            loglik=solved.loglik,
            nobs=solved.xi.size,
            facts=facts,
            notes=notes,
        )
        self.basis = {"data": float(np.sum(design.y**2)), "likelihood": "y"}
        self._solved = solved
        self._e = solved.xi / np.sqrt(solved.h)
        self.residuals = design.by_row(solved.xi, "residual")
        self.h = design.by_row(solved.h, "h")
        self.std_residuals = design.by_row(self._e, "std_residual")
        self._tests = assumptions.checks(setup, self.estimates, solved.checked, solved.null_ratios)
        if self.nobs < _FEW and setup.variance == "linear":
            self._doubt(
                f"With {self.nobs} observations, rho tends to be too low and its interval too "
                "narrow. Test it with arch_test(), and take intervals from sample()."
            )
        if self.converged:
            for message in assumptions.doubts(setup, self.estimates, self._tests):
                self._doubt(message)

    def _checks(self) -> list[Check]:
        remedy = "Fit the earlier and the later periods apart."
        return [*self._tests, instability(self._solved.scores, remedy)]

    def moran(self, weights: object = None) -> pd.DataFrame:
        """Test the residuals and their squares by Moran's I, before and after standardising.

        Parameters
        ----------
        weights : Weights, optional
            By default the mean model's first, or else those of the variance.

        Returns
        -------
        pandas.DataFrame
            For each series, `moran_i` with its `expected` value, `std_error` and `pvalue`.
        """
        series = {
            "residual": self._solved.xi,
            "residual^2": self._solved.xi**2,
            "std_residual": self._e,
            "std_residual^2": self._e**2,
        }
        return moran_table(series, self.model.setup.neighbours(weights, self.estimates))

    def correlogram(self, orders: int = 5, weights: object = None) -> pd.DataFrame:
        """Compute `moran` for ever more distant neighbours.

        Parameters
        ----------
        orders : int
            The most steps between two units.
        weights : Weights, optional
            As for `moran`.

        Returns
        -------
        pandas.DataFrame
            Indexed by series and order.
        """
        check_count("orders", orders)
        first = self.model.setup.neighbours(weights, self.estimates)
        series = {
            "residual^2": self._solved.xi**2,
            "std_residual": self._e,
            "std_residual^2": self._e**2,
        }
        tables = {k: moran_table(series, first.higher_order(k)) for k in range(1, orders + 1)}
        return pd.concat(tables, names=["order", "series"]).swaplevel().sort_index()

    @functools.cached_property
    def _moran(self) -> pd.DataFrame:
        return self.moran()

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {"Spatial correlation in the residuals": self._moran[["moran_i", "pvalue"]]}

    @in_float64
    def simulate(self, seed: int = 0, *, innovations: Innovations = "gaussian") -> pd.Series:
        """Draw a new outcome from the fitted model.

        Parameters
        ----------
        seed : int
            Of the random numbers.
        innovations : {"gaussian", "truncated"}
            Gaussian ones that admit a process, or the paper's truncated ones.

        Returns
        -------
        pandas.Series
            On the rows of the data.
        """
        setup = self.model.setup
        drawn = setup.draw(random_key(seed), self.estimates, innovations)
        return setup.design.by_row(drawn, setup.design.outcome)

    def _describe(self, outcome: Outcome) -> None:
        name = "rho" if "rho" in self.axes else "delta"
        outcome.finding = f"Spatial clustering of the variance is {self._quote(name)}."
        series = pd.concat([self.residuals, self.h, self.std_residuals], axis=1)
        outcome.tables["h"] = series.set_axis(self.model.setup.design.row_labels())
        outcome.tables["moran"] = self._moran
        outcome.maps.append(functools.partial(self.plot, "h"))

    def plot(
        self, kind: Kind | None = None, ax: "Axes | None" = None, *, on: "Places" = None
    ) -> "Figure":
        """Draw the correlogram, the estimates, or a map of h.

        Parameters
        ----------
        kind : {"correlogram", "estimates", "h"}, optional
            By default the map if `on` is given, and else the correlogram.
        ax : matplotlib.axes.Axes, optional
            To draw on.
        on : tuple, DataFrame or GeoSeries, optional
            Where to draw h, averaged over any periods. A lattice's (rows, cols) is filled in the
            order of the weights. Points and polygons are matched to the units by their index.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import dependence, maps
        from jaxspat.sparch import plots

        kind = kind or ("correlogram" if on is None else "h")
        check_choice("kind", kind, get_args(Kind))
        check_unused("on", on is not None and kind != "h", "to kind='h'")
        if kind == "estimates":
            return dependence.estimates(self, ax)
        if kind == "correlogram":
            return plots.correlogram(self.correlogram(), ax)
        setup = self.model.setup
        h = pd.Series(self._solved.h.mean(axis=0), setup.design.units)
        return maps.field(h, on, ax, "Conditional variance h", order=setup.arch.order)


class LogARCHFit(ARCHFit):
    """A fit with `variance="log"`, whose alpha and rho may have any sign, and so have z-tests."""

    _title = "Log spatial ARCH"
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _untested: ClassVar[tuple[str, ...]] = ()
