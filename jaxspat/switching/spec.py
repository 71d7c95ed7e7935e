"""Which parameters the switching model has, and which of them switch."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from jaxspat.checks import check_choice, check_count
from jaxspat.errors import InputError
from jaxspat.numerics.arrays import Array, Params
from jaxspat.results.axes import Axes

Law = Literal["quasi", "normal", "t"]
UnitMu = bool | Literal["shared"]

SLOPES = ("rho", "gamma", "delta")
COEFFICIENTS = (*SLOPES, "mu")
_OF_LAW = {"quasi": ("sigma2",), "normal": (), "t": ("nu",)}


@dataclass(frozen=True)
class Spec:
    """The options of `SwitchingARCH` that shape its likelihood."""

    regimes: int
    errors: Law
    switching: tuple[str, ...]
    unit_mu: bool  # an intercept for each unit
    unit_levels: bool  # z is measured from each unit's own mean
    common_shock: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters of one regime."""
        names = (*COEFFICIENTS, *_OF_LAW[self.errors])
        return (*names, "sigma2_common") if self.common_shock else names

    def axes(self, units: Sequence[Hashable]) -> Axes:
        """The labels of all parameters."""
        regimes = list(range(self.regimes))
        axes: Axes = {name: {} for name in self.names}
        for name in self.switching:
            axes[name]["regime"] = regimes
        if self.unit_mu:
            axes["mu"]["unit"] = list(units)
        if self.regimes > 1:
            axes["transition"] = {"from": regimes, "to": regimes}
        return axes

    def expand(self, params: Params) -> Params:
        """Every parameter with the regimes on its first axis, in NumPy or JAX."""
        regimes = {"transition": params.get("transition", np.ones((1, 1)))}
        for name in self.names:
            value = params[name]
            regimes[name] = value if name in self.switching else value[None].repeat(self.regimes, 0)
        return regimes

    def relabel(self, params: Params, order: Array) -> Params:
        """The same model, with its regimes in this order."""
        if self.regimes == 1:
            return params
        moved = {name: params[name][order] for name in self.switching}
        return params | moved | {"transition": params["transition"][order][:, order]}


def specify(
    *, regimes: int, errors: Law, switching: Iterable[str], unit_mu: UnitMu, common_shock: bool
) -> Spec:
    """Check a user's options."""
    check_count("regimes", regimes)
    check_choice("errors", errors, get_args(Law))
    check_choice("unit_mu", unit_mu, (False, True, "shared"))
    check_choice("common_shock", common_shock, (False, True))
    chosen = [switching] if isinstance(switching, str) else list(switching)
    if "sigma2_common" in chosen and not common_shock:
        raise InputError("sigma2_common is the variance of a common shock. Pass common_shock=True.")
    names = (*COEFFICIENTS, *_OF_LAW[errors], "sigma2_common")
    for name in chosen:
        check_choice(f"parameter of errors={errors!r}", name, names)
    if regimes > 1 and not chosen:
        raise InputError("Regimes need something that switches. Name a parameter in switching=.")
    return Spec(
        regimes=int(regimes),
        errors=errors,
        switching=tuple(name for name in names if name in chosen),
        unit_mu=bool(unit_mu) and unit_mu != "shared",
        unit_levels=unit_mu == "shared",
        common_shock=bool(common_shock),
    )


def one_regime(regimes: Params, state: int | Array) -> Params:
    """One regime's entries of what `Spec.expand` gives."""
    return {name: values[state] for name, values in regimes.items()}
