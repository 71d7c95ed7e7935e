"""A panel's errors at given parameters, and the operators that spread them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxspat.numerics.arrays import Floats, Ints, Params
from jaxspat.panel.coupling import Dummies
from jaxspat.panel.effects import Projection
from jaxspat.panel.jacobian import Counts, counts
from jaxspat.panel.network import Filter, Pattern
from jaxspat.panel.setup import Setup, Spec


@dataclass(frozen=True)
class Group:
    """Periods that share their filters S = I - sum rho W and B = I - lambda M.

    Each spatial parameter has an operator by which the errors enter its own regressor: B W S^-1
    B^-1 for a rho, and M B^-1 for lambda. `slots` say which, in the order of the fit's labels.
    """

    periods: Ints
    slots: list[int]
    pattern: Pattern
    rho: Floats  # [K], or empty without a lag
    error_pattern: Pattern | None
    lam: float

    @functools.cached_property
    def lag_filter(self) -> Filter:
        """S."""
        return self.pattern.filter(self.rho)

    @functools.cached_property
    def error_filter(self) -> Filter | None:
        """B."""
        return (
            None if self.error_pattern is None else self.error_pattern.filter(np.array([self.lam]))
        )

    def spread(self, j: int, b: Floats, transpose: bool = False) -> Floats:
        """The operator of the j-th slot, or its transpose, times b [n, m]."""
        outer = self.error_filter
        if j == len(self.rho):
            assert outer is not None and self.error_pattern is not None
            steps = [(outer, None), (None, self.error_pattern.matrices[0])]
        else:
            steps = [(self.lag_filter, None), (None, self.pattern.matrices[j])]
            if outer is not None:
                steps = [(outer, None), *steps, (None, outer.matrix)]
        for inverse, matrix in reversed(steps) if transpose else steps:
            if inverse is not None:
                b = inverse.solve(b, transpose)
            elif matrix is not None:
                b = (matrix.T if transpose else matrix) @ b
        return b

    def traces(self, transformed: bool) -> Floats:
        """Each operator's trace, less its part along the mean if that is `transformed` away."""
        filters = [(self.pattern, self.rho)] if len(self.rho) else []
        if self.error_pattern is not None:
            filters.append((self.error_pattern, np.array([self.lam])))
        found = [
            pattern.traces(values) - (1 / (1 - values.sum()) if transformed else 0.0)
            for pattern, values in filters
        ]
        return np.concatenate([np.zeros(0), *found])

    def centres(self, basis: Floats) -> Floats:
        """diag(J A) / diag(J) [slots, n] for each operator A, where J projects off the basis."""
        probes = self.pattern.probes
        kept = np.maximum(1 - (basis**2).sum(axis=1), 1e-8)
        rows = []
        for j in range(len(self.slots)):
            diagonal = (probes * self.spread(j, probes)).sum(axis=1)
            if basis.size:
                diagonal -= (basis * self.spread(j, basis, transpose=True)).sum(axis=1)
            rows.append(diagonal / kept)
        return np.reshape(rows, (len(self.slots), len(kept)))


@dataclass(frozen=True, eq=False)
class Disturbances:
    """What is left of y at these parameters."""

    setup: Setup
    spec: Spec
    params: Params
    projection: Projection
    dummies: Dummies | None

    @property
    def lam(self) -> float:
        """lambda, or zero."""
        return float(self.params.get("lambda", 0.0))

    @property
    def ratio(self) -> float:
        """The random effects' variance over the errors'."""
        return float(self.params.get("sigma2_unit", 0.0) / self.params["sigma2"])

    @functools.cached_property
    def counted(self) -> Counts:
        """The degrees of freedom."""
        return counts(self.setup, self.spec, self.projection)

    def filtered(self, values: Floats) -> Floats:
        """B times values [..., T, n]."""
        error = self.setup.error
        return values if error is None else values - self.lam * error.lag(values)

    def unfiltered(self, values: Floats) -> Floats:
        """The inverse of `filtered`."""
        error = self.setup.error
        if error is None:
            return values
        return error.solve(np.full((len(error.index), 1), self.lam), values)

    def clean(self, values: Floats) -> Floats:
        """Values [..., T, n] filtered, less their best effects and factors."""
        if self.dummies is not None:
            filtered = self.filtered(self.projection(values))
            return self.dummies.residuals(filtered, self.lam, self.ratio)
        filtered = self.filtered(values)
        if not self.setup.random:
            return self.projection(filtered)
        present = self.setup.present
        shrinkage = self.ratio / (1 + self.ratio * present.sum(axis=0))
        return filtered - present * shrinkage * filtered.sum(axis=-2, keepdims=True)

    @functools.cached_property
    def shocks(self) -> Floats:
        """The effects plus the errors [T, n]."""
        return self.setup.shocks(self.params, self.spec)

    @functools.cached_property
    def residuals(self) -> Floats:
        """The estimates of the independent errors e [T, n]."""
        return self.clean(self.shocks)

    @functools.cached_property
    def effects(self) -> Floats:
        """The fitted effects and factors [T, n]. Random effects are at their best predictions."""
        return self.shocks - self.unfiltered(self.residuals)

    @property
    def systematic(self) -> Floats:
        """The part of the shocks that a new sample would share."""
        return np.zeros_like(self.shocks) if self.setup.random else self.effects

    @property
    def size(self) -> int:
        """The number of rho's and lambda's."""
        return sum(np.size(self.params.get(name, ())) for name in ("rho", "lambda"))

    def groups(self) -> Iterator[Group]:
        """The periods by their filters. Each group's factors are freed when it is done with."""
        setup = self.setup
        rho = setup.rho_by_segment(self.params, self.spec)[:, : None if setup.lag else 0]
        error = setup.error
        errors = np.zeros(len(setup.y), int) if error is None else error.index
        members: dict[tuple[int, int, int], list[int]] = {}
        for t, key in enumerate(zip(self.spec.segments(len(setup.y)), setup.network.index, errors)):
            members.setdefault(key, []).append(t)
        for (segment, number, error_number), periods in members.items():
            slots = list(range(segment * rho.shape[1], (segment + 1) * rho.shape[1]))
            yield Group(
                periods=np.array(periods),
                slots=slots if error is None else [*slots, rho.size],
                pattern=setup.network.patterns[number],
                rho=rho[segment],
                error_pattern=None if error is None else error.patterns[error_number],
                lam=self.lam,
            )

    def basis(self, group: Group) -> Floats:
        """What a corrected likelihood leaves out of each of the group's periods [n, b]."""
        basis = self.projection.basis(group.pattern.present)
        return basis if self.spec.corrected else basis[:, :0]

    def terms(self) -> Floats:
        """Each period's share [T] of the log-likelihood, with fixed effects or none."""
        sigma2 = self.params["sigma2"]
        terms = -(self.residuals**2).sum(axis=1) / (2 * sigma2)
        for group in self.groups():
            jacobian = 0.0
            if len(group.rho):
                jacobian += group.lag_filter.logdet
            if group.error_filter is not None:
                jacobian += group.error_filter.logdet
            if self.counted.transformed:
                jacobian -= np.log1p(-group.rho.sum()) + np.log1p(-group.lam)
            cells = group.pattern.present.sum() - self.basis(group).shape[1]
            value = jacobian - cells * np.log(2 * np.pi * sigma2) / 2
            terms[group.periods] += self.counted.share * value
        return terms
