"""What a panel model holds, and what a fit chooses."""

import dataclasses
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxspat.errors import InputError
from jaxspat.intake.design import Design
from jaxspat.intake.periods import locate
from jaxspat.numerics.arrays import Array, Bools, Floats, Ints, Params
from jaxspat.panel.network import Network
from jaxspat.panel.schedule import Schedule
from jaxspat.results.axes import Axes, labels

Fixed = Literal[None, "unit", "time", "both"]
Effects = Literal[None, "unit", "time", "both", "random", "random_kkp"]
FIXED = get_args(Fixed)
EFFECTS = get_args(Effects)
BY_UNIT = ("unit", "both")
BY_TIME = ("time", "both")


@dataclass(frozen=True)
class Spec:
    """The options of a fit that change its likelihood or its estimating equations."""

    breaks: tuple[int, ...] = ()  # the number of periods before each break in rho
    lee_yu: bool = False
    centred: bool = False

    @property
    def corrected(self) -> bool:
        """Whether the effects' degrees of freedom are taken out."""
        return self.lee_yu or self.centred

    def segments(self, periods: int) -> Ints:
        """The segment of each period."""
        return np.searchsorted(self.breaks, np.arange(periods), side="right")

    def membership(self, periods: int) -> Bools:
        """[segments, T]."""
        return self.segments(periods) == np.arange(len(self.breaks) + 1)[:, None]


PLAIN = Spec()


@dataclass(frozen=True, eq=False)
class Setup:
    """A panel's aligned data, weights and structure. Absent cells hold zeros.

    y_t = sum_k rho_k W_k y_t + x_t [tau, eta, beta, theta] + effects + u_t, and
    u_t = lambda M u_t + factors + e_t.

    A unit that enters a dynamic panel has no equation in its first period, so it is not `present`
    then. Its outcome and regressors are given, and reach its neighbours through `observed`.
    """

    y: Floats  # [T, n]
    x: Floats  # [T, n, p] every linear regressor
    lags: Floats  # [T, n, K] the spatial lags of y
    present: Bools  # [T, n]
    linear: Axes  # the blocks of x, in order
    network: Network  # among the cells that are present
    observed: Network  # the same with the entrants
    error: Network | None
    lag: bool
    effects: Effects
    factors: int
    schedule: Schedule  # the lag's weights as given, for any period
    design: Design
    first: int  # the place of the first period among the design's

    @property
    def periods(self) -> pd.Index:
        """The labels of the periods in the likelihood."""
        return self.design.periods[self.first : self.first + len(self.y)]

    @property
    def units(self) -> pd.Index:
        """The labels of the units."""
        return self.design.units

    @property
    def matrices(self) -> list[str] | None:
        """The names of the matrices, if a dict was given."""
        return self.schedule.names

    @property
    def names(self) -> list[str]:
        """The label of each column's coefficient."""
        return labels(self.linear)

    @property
    def blocks(self) -> dict[str, slice]:
        """The columns of x that belong to each linear parameter."""
        sizes = [len(labels({name: dims})) for name, dims in self.linear.items()]
        stops = np.cumsum(sizes).tolist()
        return {name: slice(end - size, end) for name, size, end in zip(self.linear, sizes, stops)}

    @property
    def unit_effects(self) -> bool:
        """Whether each unit has a fixed effect."""
        return self.effects in BY_UNIT

    @property
    def time_effects(self) -> bool:
        """Whether each period has a fixed effect."""
        return self.effects in BY_TIME

    @property
    def random(self) -> bool:
        """Whether each unit has a random effect."""
        return self.effects not in FIXED

    @property
    def dynamic(self) -> bool:
        """Whether the period before is among the regressors."""
        return "tau" in self.linear

    @property
    def balanced(self) -> bool:
        """Whether every cell is present."""
        return all(pattern.present.all() for pattern in self.network.patterns)

    @property
    def longest(self) -> int:
        """The most periods in which any unit is present."""
        return int(self.present.sum(axis=0).max())

    @property
    def rho_limits(self) -> tuple[Floats, Floats]:
        """The range [K] of each rho on its own."""
        return self.network.limits

    def axes(self, spec: Spec) -> Axes:
        """The parameters of a fit."""
        axes: Axes = {}
        if self.lag:
            axes["rho"] = {}
            if spec.breaks:
                axes["rho"]["segment"] = list(range(len(spec.breaks) + 1))
            if self.matrices:
                axes["rho"]["matrix"] = self.matrices
        if self.error is not None:
            axes["lambda"] = {}
        axes |= self.linear
        if self.random:
            axes["sigma2_unit"] = {}
        return axes | {"sigma2": {}}

    def window(self, start: int, stop: int) -> "Setup":
        """The same model on these periods alone."""
        return dataclasses.replace(
            self,
            y=self.y[start:stop],
            x=self.x[start:stop],
            lags=self.lags[start:stop],
            present=self.present[start:stop],
            network=self.network.window(start, stop),
            observed=self.observed.window(start, stop),
            error=None if self.error is None else self.error.window(start, stop),
            first=self.first + start,
        )

    def dates(self, given: Iterable[Hashable] | Hashable, name: str) -> tuple[int, ...]:
        """The numbers of periods up to each of a user's labels, which precede breaks."""
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = [] if given is None else [given]
        dates = sorted(locate(label, self.periods, name) + 1 for label in given)
        if len(set(dates)) < len(dates) or len(self.y) in dates:
            raise InputError(
                "Give each break once, as the last period before it. The final period cannot be"
                " one."
            )
        return tuple(dates)

    def by_row(self, values: Array, name: str) -> pd.Series:
        """Values [T, n] on the rows of the data, with NaN in those outside the likelihood."""
        cells = np.full(self.design.y.shape, np.nan)
        cells[self.first : self.first + len(self.y)] = np.where(self.present, values, np.nan)
        return self.design.by_row(cells, name)

    def coefficients(self, params: Params) -> Floats:
        """The linear parameters [p], in the order of the columns of x."""
        return np.concatenate([np.ravel(params.get(name, ())) for name in self.linear])

    def rho_by_segment(self, params: Params, spec: Spec) -> Floats:
        """[segments, K], and zeros without a lag."""
        shape = len(spec.breaks) + 1, self.network.size
        return np.reshape(params["rho"], shape) if self.lag else np.zeros(shape)

    def rho_path(self, params: Params, spec: Spec) -> Floats:
        """rho [T, K] in each period."""
        return self.rho_by_segment(params, spec)[spec.segments(len(self.y))]

    def from_entrants(self, k: int) -> Floats:
        """The part [T, n] of the k-th spatial lag of y that is given."""
        return self.lags[:, :, k] - self.network.lag(self.y, k)

    def shocks(self, params: Params, spec: Spec) -> Floats:
        """The effects plus the errors [T, n]."""
        values = self.y - np.einsum("tik,tk->ti", self.lags, self.rho_path(params, spec))
        values -= self.x @ self.coefficients(params)
        return values

    def columns(self, spec: Spec) -> Floats:
        """Z [q, T, n]: x, the lag for each segment and matrix, and y."""
        periods, n, p = self.x.shape
        count = (len(spec.breaks) + 1) * self.network.size if self.lag else 0
        columns = np.empty((p + count + 1, periods, n))
        columns[:p] = np.moveaxis(self.x, -1, 0)
        member = spec.membership(periods)
        for j in range(count):
            segment, k = divmod(j, self.network.size)
            np.multiply(self.lags[:, :, k], member[segment, :, None], out=columns[p + j])
        columns[-1] = self.y
        return columns
