"""A fitted process run forwards: its volatility given the past, and its simulated future.

This is NumPy, so that no horizon, number of paths or length of new data has to be compiled.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Array, Floats, Ints, Params
from jaxspat.numerics.markov import draw_states
from jaxspat.switching import laws
from jaxspat.switching.setup import Setup
from jaxspat.switching.simulation import known_part
from jaxspat.switching.spec import one_regime

_DENSE_UP_TO = 500  # units
_COLUMNS = 128  # of (I - rho W)^-1 that are held at one time
_NO_SHARE = 1e-16  # periods with less of the largest share are skipped


class Step(NamedTuple):
    """One period of simulated paths."""

    variance: Floats  # [n] E y^2
    given_past: Floats  # [paths, n] E y^2 given the regime and the period before
    squares: Floats  # [paths, n] y^2


class _Regime:
    """z = (I - rho W)^-1 (known part + u) in one regime.

    The quasi-likelihood names no law for u, so there it is one of the `residuals` [T, n], each
    with a chance in proportion to its `share`.
    """

    def __init__(self, params: Params, setup: Setup, residuals: Floats, shares: Floats) -> None:
        self.params = params
        self.matrix = setup.matrix
        shares = shares + np.finfo(float).tiny  # an empty regime takes all periods alike
        kept = shares >= _NO_SHARE * shares.max()
        self.residuals = residuals[kept]
        self.chances = shares[kept] / shares[kept].sum()

    @functools.cached_property
    def _inverse(self) -> Floats:
        dense = self.matrix.toarray()
        return np.linalg.inv(np.eye(len(dense)) - float(self.params["rho"]) * dense)

    def solve(self, rows: Floats) -> Floats:
        """(I - rho W)^-1 times each row."""
        n = rows.shape[1]
        if n <= _DENSE_UP_TO:
            return rows @ self._inverse.T
        from scipy.sparse.linalg import splu

        spatial_filter = sparse.eye_array(n) - float(self.params["rho"]) * self.matrix
        return splu(sparse.csc_array(spatial_filter)).solve(rows.T).T

    @functools.cached_property
    def factor(self) -> Floats:
        """E exp((I - rho W)^-1 u) [n]."""
        if "sigma2" in self.params:
            return self.chances @ np.exp(self.solve(self.residuals))
        n = self.matrix.shape[0]
        logs = self.params.get("sigma2_common", 0.0) * self.solve(np.ones((1, n)))[0] ** 2 / 2
        for first in range(0, n, _COLUMNS):
            powers = self.solve(np.eye(min(_COLUMNS, n - first), n, first))
            logs = logs + laws.log_moment(powers, self.params).sum(0)
        return np.exp(logs)


class Process:
    """The process at given parameters. Its z are like `Setup.z`, and its y are returns."""

    def __init__(self, setup: Setup, params: Params, smoothed: Array) -> None:
        self._params = setup.spec.expand(params)
        self._matrix = setup.matrix
        self._scales = np.exp(setup.levels[0])
        self._regimes = [
            _Regime(one_regime(self._params, state), setup, residuals, np.array(smoothed[:, state]))
            for state, residuals in enumerate(setup.residuals(params))
        ]
        self.transition = np.asarray(self._params["transition"])

    def _centres(self, z: Floats) -> Floats:
        """The part of the next z [S, B, n] that this z [B, n] settles, under each regime."""
        lagged = (self._matrix @ z.T).T
        return np.stack(
            [r.solve(np.asarray(known_part(r.params, z, lagged))) for r in self._regimes]
        )

    def _variances(self, centres: Floats) -> Floats:
        """E y^2 [S, B, n] under each regime."""
        factors = np.stack([regime.factor for regime in self._regimes])
        return np.exp(centres) * (factors * self._scales)[:, None]

    def volatility(self, before: Floats, chances: Array) -> Floats:
        """The root of E y^2 [B, n], given last period's z [B, n] and regimes' chances [B, S]."""
        return np.sqrt(np.einsum("sbn,bs->bn", self._variances(self._centres(before)), chances))

    def _errors(self, rng: np.random.Generator, states: Ints) -> Floats:
        shape = len(states), len(self._scales)
        if "sigma2" in self._params:  # whole periods, which keeps what the units have in common
            errors = np.empty(shape)
            for state, regime in enumerate(self._regimes):
                rows = np.flatnonzero(states == state)
                errors[rows] = rng.choice(regime.residuals, len(rows), p=regime.chances)
            return errors
        if "nu" in self._params:
            draws = rng.standard_t(self._params["nu"][states, None], shape)
        else:
            draws = rng.standard_normal(shape)
        common = rng.standard_normal(len(states))
        return np.asarray(laws.errors_from(draws, common, self._params, states))

    def future(
        self, rng: np.random.Generator, last: Floats, filtered: Floats, paths: int
    ) -> Iterator[Step]:
        """Simulate on without end, from one period's z [n] and filtered probabilities [S]."""
        z = np.tile(last, (paths, 1))
        chances = np.tile(filtered @ self.transition, (paths, 1))
        every = np.arange(paths)
        while True:
            states = np.asarray(draw_states(rng.uniform(size=paths), chances))
            centres = self._centres(z)
            variances = self._variances(centres)
            errors = self._errors(rng, states)
            z = centres[states, every]
            for state, regime in enumerate(self._regimes):
                z[states == state] += regime.solve(errors[states == state])
            yield Step(
                variance=np.einsum("sbn,bs->n", variances, chances) / paths,
                given_past=variances[states, every],
                squares=np.exp(z) * self._scales,
            )
            chances = self.transition[states]
