"""A spatial ARCH model's aligned data, weights and specification."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxspat.errors import InputError
from jaxspat.intake.design import Design
from jaxspat.intake.formula import check_rank
from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.phrases import counted, listing
from jaxspat.results.axes import Axes, labels
from jaxspat.sparch.simulation import Innovations, simulate
from jaxspat.sparch.stats import Stats, Variance, prepare
from jaxspat.weights.align import Aligned, align_one
from jaxspat.weights.core import Weights


@dataclass(frozen=True, eq=False)
class Setup:
    """What a model, its fits and its posterior share."""

    formula: str
    design: Design
    arch: Aligned
    lag: Aligned | None
    garch: Weights | None
    decay: bool
    time_lags: int
    simultaneous: bool
    variance: Variance

    def prepare(self, y: Array) -> Stats:
        """The statistics of an outcome [T, n], under this specification."""
        return prepare(
            y,
            self.arch.as_given(),
            x=self.design.x,
            lag=self.lag and self.lag.as_given(),
            garch=self.garch,
            decay=self.decay,
            time_lags=self.time_lags,
            simultaneous=self.simultaneous,
            variance=self.variance,
        )

    @functools.cached_property
    def stats(self) -> Stats:
        """The statistics of the data, without padding."""
        return self.prepare(self.design.y)

    @functools.cached_property
    def axes(self) -> Axes:
        """The labels of the parameters."""
        axes: Axes = {
            "rho": {"matrix": self.arch.names} if self.arch.names else {},
            "gamma": {"step": list(range(1, self.time_lags + 1))},
            "beta": {"term": self.design.terms},
        }
        axes["delta"] = axes["gamma"] | axes["rho"]
        if self.lag and self.lag.names:
            axes["lag"] = {"lag_matrix": self.lag.names}
        return {name: axes.get(name, {}) for name, _ in self.stats.shapes}

    @property
    def name(self) -> str:
        """The model's name in the literature, such as SARspARCH."""
        name = "spARCH" if self.garch is None else "spGARCH"
        if self.variance == "log":
            name = "log-spARCH" if self.lag is None else "SAR log-spARCH"
        elif self.lag is not None:
            name = f"SAR{name}"
        return f"space-time {name}" if self.time_lags else name

    def check(self) -> None:
        """Refuse data that cannot identify the parameters."""
        design = self.design
        used = design.y[self.time_lags :].size
        count = len(labels(self.axes))
        if used < count + 3:
            raise InputError(
                f"{count} parameters need at least {count + 3} observations after any time lags,"
                f" and there are {used}. Add data, or simplify the model."
            )
        lags = self.stats.lagged[1:].reshape(-1, design.y.size)
        columns = np.column_stack([design.x.reshape(design.y.size, -1), *lags, design.y.ravel()])
        names = [] if self.lag is None else self.lag.names or [""]
        check_rank(
            np.asarray(np.linalg.qr(columns, mode="r")),
            np.linalg.norm(columns, axis=0),
            [*design.terms, *(f"the spatial lag {name}".strip() for name in names), design.outcome],
        )
        if self.variance == "log" and not self.stats.two_steps:
            self.check_logs(design.y)

    def check_logs(self, residuals: Array) -> None:
        """Refuse residuals [T, n] that are zero, and so have no log."""
        sizes = np.abs(residuals)
        rounding = 1e-12 * np.median(sizes) if self.stats.two_steps else 0.0
        if (zero := sizes <= rounding).any():
            raise InputError(
                f"variance='log' takes the log of each squared residual, and they are zero in"
                f" {counted(zero.sum(), 'row')}, of {listing(self.design.units[zero.any(axis=0)])}."
                " Use variance='linear', or drop any regressor that singles out these units."
            )

    def draw(self, key: Array, params: Params, innovations: Innovations = "gaussian") -> Floats:
        """A new outcome [T, n]."""
        drawn = simulate(
            key,
            params,
            self.arch.as_given(),
            x=self.design.x,
            lag=self.lag and self.lag.as_given(),
            garch=self.garch,
            periods=len(self.design.periods),
            innovations=innovations,
            variance=self.variance,
        )
        return np.asarray(drawn.y)

    def variance_weights(self, params: Params) -> Weights:
        """The sum of the variance's matrices, each on the scale of a row sum of one."""
        parts = [w.to_sparse() for w in self.arch.matrices]
        for part, reach in zip(parts, self.stats.reach):
            if self.decay:
                part.data = params.get("decay", np.exp(-1 / self.stats.distance)) ** part.data
            part.data /= reach
        return Weights(sum(parts[1:], parts[0]), self.design.units)

    def neighbours(self, given: object, params: Params) -> Weights:
        """The weights of Moran's I: those given, the mean model's first, or the variance's."""
        if given is not None:
            return align_one(given, self.design.units, self.design.all_units).matrices[0]
        return self.variance_weights(params) if self.lag is None else self.lag.matrices[0]
