"""The checked returns, weights and specification that a model's fits and posterior share."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal

import jax
import numpy as np
from scipy import sparse

from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.intake.percent import percent_factor
from jaxspat.intake.periods import warn_of_gaps
from jaxspat.intake.returns import Returns, check_returns, log_squares
from jaxspat.numerics import markov
from jaxspat.numerics.arrays import Array, Floats, Params
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import listing
from jaxspat.results.axes import shapes
from jaxspat.risk.units import Unit
from jaxspat.switching import core, simulation
from jaxspat.switching.spec import SLOPES, Spec, one_regime
from jaxspat.weights import compiled
from jaxspat.weights.align import align_one
from jaxspat.weights.core import Weights

Zeros = Literal["replace", "raise"]
Missing = Literal["raise", "drop_units", "drop_periods"]

FEW_PERIODS = 5  # of one regime
_NODES = 15  # a typical number, for the memory that quadrature takes


@dataclass(frozen=True)
class Setup:
    """A model's data. `z` [T + 1, n] is ln y^2 less the units' `levels` [1, n]."""

    returns: Returns
    weights: Weights
    spec: Spec
    zeros: Zeros
    z: Floats
    levels: Floats
    unit: Unit

    @functools.cached_property
    def matrix(self) -> sparse.csr_array:
        """W."""
        return self.weights.to_sparse()

    @functools.cached_property
    def stats(self) -> core.Stats:
        """The statistics, in NumPy."""
        lagged = np.ascontiguousarray(self.z @ self.matrix.T)
        return core.reduce(self.z, lagged, compiled.logdet(self.weights), self.spec)

    @functools.cached_property
    def padded(self) -> core.Stats:
        """The statistics for compiled code."""
        return self.stats.padded()

    @property
    def nobs(self) -> int:
        """The number of observations in the likelihood."""
        return self.z[1:].size

    def followed_by(self, z: Floats) -> "Setup":
        """The sample with further periods of `z`, whose labels it does not hold."""
        return replace(self, z=np.vstack([self.z, z]))

    def infer(self, params: Params) -> tuple[Array, markov.States]:
        """`core.infer` in NumPy, without the padding."""
        found = jax.device_get(core.infer(params, self.padded))
        return jax.tree.map(lambda values: values[: len(self.z) - 1], found)

    def residuals(self, params: Params) -> list[Floats]:
        """ln e^2 [T, n] under each regime."""
        regimes = self.spec.expand(params)
        each = (one_regime(regimes, state) for state in range(self.spec.regimes))
        return [np.asarray(core.residuals(regime, self.stats)) for regime in each]

    def simulate(self, key: Array, params: Params) -> Floats:
        """New returns of the same shape, along a new path of regimes."""
        operator = compiled.operator(self.weights)
        periods = len(self.z)
        draw = simulation.draw(key, self.spec.expand(params), operator, core.padded_size(periods))
        y = np.asarray(draw.y)[:periods]
        simulation.check_stable(y)
        return y * np.exp(self.levels / 2)


def _check_size(data: Returns, spec: Spec) -> None:
    periods, n = data.values.shape
    if periods < FEW_PERIODS * spec.regimes:
        raise InputError(
            f"{spec.regimes} regimes need at least {FEW_PERIODS * spec.regimes} periods, and there"
            f" are {periods}."
        )
    count = sum(map(math.prod, shapes(spec.axes(range(n))).values()))
    copies = 6.0 + 3 * _NODES if spec.common_shock and spec.errors == "t" else 6.0
    check_memory(
        (8 + copies * spec.regimes) * periods * n + 6.0 * count * (count + periods),
        f"A switching model with {count:,} parameters for {n:,} units",
        "Use fewer units, or unit_mu='shared'.",
    )


def _scale_notes(setup: Setup) -> list[str]:
    """A change of units shifts z, and only mu can absorb that."""
    spec = setup.spec
    sums = setup.matrix.sum(axis=1)
    if spec.regimes > 1 and set(spec.switching) & set(SLOPES) and "mu" not in spec.switching:
        remedy = "Let mu switch too."
    elif np.ptp(sums) > 1e-6 * sums.max() and not spec.unit_mu:
        remedy = "Use row-standardised weights without islands, or unit_mu=True."
    else:
        return []
    message = f"This model's estimates depend on the returns' unit (percent or fractions). {remedy}"
    return [warn(message, InferenceWarning)]


def _identity_notes(setup: Setup) -> list[str]:
    """If every unit is everybody's neighbour alike, W z is itself a common shock."""
    n = setup.weights.n
    links = setup.matrix.data
    alike = len(links) == n * (n - 1) and np.ptp(links) < 1e-6 * links.max()
    if not (setup.spec.common_shock and alike):
        return []
    message = (
        "These weights link all units alike, so the data can hardly tell rho from the common"
        " shock. Use weights that set some neighbours apart, such as piccolo_knn."
    )
    return [warn(message, InferenceWarning)]


def set_up(
    returns: object, weights: object, spec: Spec, zeros: Zeros, missing: Missing
) -> tuple[Setup, list[str]]:
    """Check and align a user's input, and give the warnings on it."""
    data = check_returns(returns, missing)
    aligned = align_one(weights, data.units, data.all_units, labelled=data.labelled)
    _check_size(data, spec)
    z, replaced = log_squares(data, zeros)
    if (flat := np.ptp(z, axis=0) == 0).any():
        raise InputError(
            f"The returns of {listing(data.units[flat])} never change in size. Drop those columns."
        )
    levels = np.asarray(core.unit_levels(z, spec))
    setup = Setup(
        returns=data,
        weights=aligned.matrices[0],
        spec=spec,
        zeros=zeros,
        z=np.ascontiguousarray(z - levels),
        levels=levels,
        unit=Unit(percent_factor(returns)),
    )
    notes = data.notes + aligned.notes + replaced + warn_of_gaps(data.periods)
    return setup, notes + _scale_notes(setup) + _identity_notes(setup)
