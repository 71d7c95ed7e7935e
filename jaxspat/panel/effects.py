"""Least-squares removal of fixed effects and of common factors."""

import numpy as np

from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.panel.setup import Setup


def _inverse_root(gram: Floats) -> tuple[Floats, int]:
    """R with R R' the pseudo-inverse of each matrix of a stack, and the sum of their ranks."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-10  # the bases are orthonormal, so no value is above one
    scale = kept / np.sqrt(np.where(kept, values, 1.0))
    return vectors * scale[..., None, :], int(kept.sum())


class Projection:
    """Takes out each unit's regression on `over_time` [T, a], and each period's on `across` [n, b].

    Columns of ones give unit and time effects. Factors and their loadings give the linear
    approximation of a factor model in which both are free (Bai 2009).
    """

    def __init__(self, present: Bools, over_time: Floats, across: Floats) -> None:
        self.present = present
        self.over_time = np.linalg.qr(over_time)[0]
        self.across = np.linalg.qr(across)[0]
        self._balanced = bool(present.all())
        periods, n = present.shape
        a = over_time.shape[1]
        b = across.shape[1]
        if self._balanced:
            self.rank = a * n + b * periods - a * b
            return
        grams = np.einsum("ti,ta,tc->iac", present, self.over_time, self.over_time, optimize=True)
        self._unit_roots, unit_rank = _inverse_root(grams)
        self._period_root, period_rank = _inverse_root(self._period_gram())
        self.rank = unit_rank + period_rank

    def _period_gram(self) -> Floats:
        """The normal equations of the periods' coefficients, once the units' are eliminated."""
        periods, n = self.present.shape
        b = self.across.shape[1]
        seen = self.present[:, None, :] * self.across.T
        scaled = np.einsum("ta,iac->tic", self.over_time, self._unit_roots)
        overlap = (seen[..., None] * scaled[:, None]).reshape(periods * b, n * scaled.shape[-1])
        gram = -(overlap @ overlap.T).reshape(periods, b, periods, b)
        gram[np.arange(periods), :, np.arange(periods)] += seen @ self.across
        return gram.reshape(periods * b, periods * b)

    def _by_unit(self, values: Floats) -> Floats:
        sums = self.over_time.T @ values
        if not self._balanced:
            sums = np.einsum("iac,...ai->...ci", self._unit_roots, sums)
            sums = np.einsum("iac,...ci->...ai", self._unit_roots, sums)
        return self.over_time @ sums

    def fit(self, values: Floats) -> Floats:
        """The fitted values [..., T, n], in absent cells too."""
        by_unit = self._by_unit(values)
        if not self.across.size:
            return by_unit
        sums = ((values - by_unit) * self.present) @ self.across
        if self._balanced:
            return by_unit + sums @ self.across.T
        flat = sums.reshape(*sums.shape[:-2], -1) @ self._period_root @ self._period_root.T
        by_period = flat.reshape(sums.shape) @ self.across.T
        return by_period + self._by_unit(values - by_period * self.present)

    def remove(self, values: Floats) -> Floats:
        """Turn values [..., T, n] into their residuals, in place and with little more memory."""
        if self.rank and values.size:
            for part in values.reshape(-1, *self.present.shape) if values.size > 1e6 else [values]:
                part -= self.fit(part)
                if not self._balanced:
                    part *= self.present
        return values

    def __call__(self, values: Floats) -> Floats:
        """The residuals of values [..., T, n]."""
        return self.remove(np.array(values, float, order="C"))

    def basis(self, present: Bools) -> Floats:
        """An orthonormal basis [n, b] of what is taken out of a period with these units."""
        part = self.across * present[:, None]
        return part @ _inverse_root(part.T @ part)[0]


def within(
    setup: Setup, loadings: Floats | None = None, factors: Floats | None = None
) -> Projection:
    """The projection off the fixed effects, and off any loadings [n, r] and factors [T, r]."""
    periods, n = setup.y.shape
    over_time = np.ones((periods, int(setup.unit_effects)))
    across = np.ones((n, int(setup.time_effects)))
    if factors is not None:
        over_time = np.hstack([over_time, factors])
    if loadings is not None:
        across = np.hstack([across, loadings])
    return Projection(setup.present, over_time, across)


def common_part(setup: Setup, projection: Projection, values: Floats) -> Floats:
    """Values [T, n] less their additive effects, with the projection's fit in absent cells."""
    if not setup.balanced:
        values = np.where(setup.present, values, projection.fit(values))
    if setup.unit_effects:
        values = values - values.mean(axis=0)
    if setup.time_effects:
        values = values - values.mean(axis=1, keepdims=True)
    return values


def principal_components(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Loadings [n, r], of positive sum, and factors [T, r], whose mean squares are one."""
    periods, n = values.shape
    if periods <= n:
        factors = np.linalg.eigh(values @ values.T)[1][:, : -count - 1 : -1]
    else:
        factors = values @ np.linalg.eigh(values.T @ values)[1][:, : -count - 1 : -1]
    factors = factors / np.sqrt((factors**2).mean(axis=0))
    loadings = values.T @ factors / periods
    signs = np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)
    return loadings * signs, factors * signs
