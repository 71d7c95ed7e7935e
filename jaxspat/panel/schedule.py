"""A user's weights, matched to a panel's units and periods."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from jaxspat.errors import InputError
from jaxspat.intake.design import Design, order_in_doubt
from jaxspat.intake.labels import positions
from jaxspat.intake.periods import locate
from jaxspat.numerics.arrays import Bools
from jaxspat.panel.network import Network, make_network
from jaxspat.phrases import listing, show
from jaxspat.weights.align import Aligned, align
from jaxspat.weights.core import Weights
from jaxspat.weights.periods import ByPeriod


def _by_period(weights: ByPeriod, periods: pd.Index, role: str) -> list[Weights]:
    """Each period's matrix. Periods may be spelled as in any other argument."""
    found = {}
    for label, matrix in zip(weights.periods, weights.matrices):
        try:
            found[locate(label, periods, "A period")] = matrix
        except InputError:  # weights for other periods do no harm
            continue
    if lacking := [period for t, period in enumerate(periods) if t not in found]:
        raise InputError(
            f"The {role} have no matrix for {listing(lacking)}. They have one for"
            f" {listing(weights.periods)}. Give by_period a matrix for every period."
        )
    return [found[t] for t in range(len(periods))]


class Schedule:
    """One matrix or a dict of them, of which any may change by period."""

    def __init__(self, weights: object, design: Design, role: str = "weights") -> None:
        self._design = design
        self._role = role
        named = isinstance(weights, Mapping)
        self._given = dict(weights) if isinstance(weights, Mapping) else {"": weights}
        self.names = [str(name) for name in self._given] if named else None
        self.changing = any(isinstance(w, ByPeriod) for w in self._given.values())
        self.notes: list[str] = []
        self._aligned: dict[Hashable, Weights] = {}
        self._fixed = None if self.changing else self._align(weights, design.units, role)

    @property
    def order(self) -> list[Hashable] | None:
        """The units as the user's weights list them."""
        return None if self._fixed is None else list(self._fixed.order)

    def _align(self, weights: object, units: pd.Index, role: str) -> Aligned:
        design = self._design
        aligned = align(
            weights, units, design.all_units, doubtful=lambda: order_in_doubt(design), role=role
        )
        self.notes += [note for note in aligned.notes if note not in self.notes]
        return aligned

    def _on_all_units(self, weights: object, present: Bools, period: object) -> Weights:
        """A matrix that may name only the units present, with empty rows for the others."""
        units = self._design.units
        named = np.ones(len(units), bool)
        if isinstance(weights, Weights) and weights.labelled and weights.n < len(units):
            named = present | (positions(list(units), weights.ids) >= 0)
        identity = weights if isinstance(weights, Weights) else id(weights)
        key = identity, named.tobytes()
        if key not in self._aligned:
            role = f"{self._role} of {show(period)}"
            (part,) = self._align(weights, units[named], role).matrices
            spread = sparse.eye_array(len(units), format="csr")[:, np.flatnonzero(named)]
            self._aligned[key] = Weights(spread @ part.to_sparse() @ spread.T, units)
        return self._aligned[key]

    def network(self, periods: pd.Index, present: Bools) -> Network:
        """The weights of these periods, among the units [T, n] that are present in each."""
        if self._fixed is not None:
            return make_network([self._fixed.matrices] * len(periods), present)
        columns = []
        for weights in self._given.values():
            chosen: list[object] = [weights] * len(periods)
            if isinstance(weights, ByPeriod):
                chosen = list(_by_period(weights, periods, self._role))
            columns.append(list(map(self._on_all_units, chosen, present, periods)))
        return make_network(list(zip(*columns)), present)
