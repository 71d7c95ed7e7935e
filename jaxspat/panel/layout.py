"""Where the parameters of a fit lie in the padded statistics."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from jaxspat.numerics.arrays import Array, Bools, Floats, Ints, Params
from jaxspat.numerics.padding import bucket
from jaxspat.panel.core import Point
from jaxspat.panel.setup import Setup, Spec
from jaxspat.results.axes import Axes, flat, shapes

_LARGEST_PSI = 40.0


@dataclass(frozen=True)
class Layout:
    """Where a fit's parameters lie in the padded statistics."""

    setup: Setup
    spec: Spec

    @functools.cached_property
    def axes(self) -> Axes:
        """The parameters."""
        return self.setup.axes(self.spec)

    @property
    def rho_count(self) -> int:
        """The number of rho's."""
        return (len(self.spec.breaks) + 1) * self.setup.network.size if self.setup.lag else 0

    @property
    def regressors(self) -> int:
        """The padded number of linear parameters."""
        return bucket(self.setup.x.shape[-1], least=16)

    @property
    def lags(self) -> int:
        """The padded number of rho's."""
        return bucket(self.rho_count, least=2)

    @property
    def columns(self) -> Ints:
        """The place of each column of Z."""
        p = self.regressors
        return np.r_[: self.setup.x.shape[-1], p : p + self.rho_count, p + self.lags]

    @functools.cached_property
    def places(self) -> Ints:
        """The place of each labelled parameter in [linear..., spatial..., sigma2]."""
        end = self.regressors + self.lags
        places = {name: np.r_[block] for name, block in self.setup.blocks.items()}
        places["rho"] = self.regressors + np.arange(self.rho_count)
        places |= {"lambda": np.r_[end], "sigma2_unit": np.r_[end + 1], "sigma2": np.r_[end + 2]}
        return flat(places, self.axes).astype(int)

    @functools.cached_property
    def limits(self) -> tuple[Floats, Floats, Bools]:
        """The lowest and highest values of the spatial parameters, and which are in the model."""
        setup = self.setup
        ends = np.tile([[-1.0], [1.0]], self.lags + 2)
        active = np.arange(self.lags + 2) < self.rho_count
        if setup.lag:
            ends[:, : self.rho_count] = np.tile(setup.rho_limits, len(self.spec.breaks) + 1)
        if setup.error is not None:
            ends[:, -2:-1] = setup.error.limits
            active[-2] = True
        if setup.random:
            ends[:, -1] = 0.0, _LARGEST_PSI
            active[-1] = True
        return ends[0], ends[1], active

    def split(self, values: Array) -> Params:
        """Values [..., P] in the order of the labels, by parameter."""
        params = {}
        start = 0
        for name, shape in shapes(self.axes).items():
            stop = start + math.prod(shape)
            params[name] = values[..., start:stop].reshape((*values.shape[:-1], *shape))
            start = stop
        return params

    def params(self, point: Point) -> Params:
        """The parameters by name."""
        unit_variance = point.sigma2 * np.expm1(point.spatial[-1]) / self.setup.longest
        values = np.hstack([point.linear, point.spatial[:-1], unit_variance, point.sigma2])
        return self.split(values[self.places])

    def point(self, params: Params) -> Point:
        """The inverse of `params`."""
        values = np.zeros(self.regressors + self.lags + 3)
        values[self.places] = flat(params, self.axes)
        values[-2] = np.log1p(self.setup.longest * values[-2] / values[-1])
        return Point(values[: self.regressors], values[self.regressors : -1], values[-1])
