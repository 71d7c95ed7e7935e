"""What the likelihood counts: its observations, and the log-determinants of its filters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.numerics import logdet
from jaxspat.numerics.arrays import Array
from jaxspat.numerics.banded import Band, lag_logdet
from jaxspat.numerics.padding import bucket
from jaxspat.panel.core import Determinants
from jaxspat.panel.effects import Projection
from jaxspat.panel.layout import Layout
from jaxspat.panel.setup import Setup, Spec
from jaxspat.weights import compiled


class Counts(NamedTuple):
    """How much of the sample the likelihood counts."""

    share: float  # of each period
    nobs: float
    transformed: bool  # whether time effects are transformed away, which drops an eigenvalue
    tilted: bool  # whether the score needs centring instead


def counts(setup: Setup, spec: Spec, projection: Projection) -> Counts:
    """All of it, or what the effects and factors leave (Lee and Yu 2010)."""
    cells = int(setup.present.sum())
    if not spec.corrected:
        return Counts(share=1.0, nobs=cells, transformed=False, tilted=False)
    per_period = projection.across.shape[1]
    nobs = cells - projection.rank
    if setup.dynamic and setup.unit_effects and spec.lee_yu:  # corrected afterwards
        nobs += int(setup.present.any(axis=0).sum()) - per_period
    networks = [setup.network if setup.lag else None, setup.error]
    averages = all(network.averages for network in networks if network is not None)
    transformed = setup.time_effects and per_period == 1 and averages
    return Counts(
        share=nobs / (cells - per_period * len(setup.y)),
        nobs=nobs,
        transformed=transformed,
        tilted=per_period > 0 and not transformed,
    )


def determinants(layout: Layout, counted: Counts) -> Determinants:
    """Those of the filters that have one coefficient."""
    setup = layout.setup
    periods = len(setup.y)
    filters = []  # each with its first row
    if setup.lag and setup.network.size == 1:
        filters.append((0, setup.network, layout.spec.membership(periods)))
    if setup.error is not None:
        filters.append((layout.lags, setup.error, np.ones((1, periods), bool)))
    logdets = [pattern.logdet for _, network, _ in filters for pattern in network.patterns]
    table = np.zeros((layout.lags + 1, bucket(len(logdets), least=2)))
    column = 0
    for row, network, member in filters:
        block = counted.share * network.exposure(member)
        table[row : row + len(block), column : column + block.shape[1]] = block
        column += block.shape[1]
    stacked = logdet.stack(logdets or [logdet.EMPTY], table.shape[1])
    dropped = table.sum(axis=1) if counted.transformed else np.zeros(len(table))
    return Determinants(stacked, table, dropped)


def several_on_host(layout: Layout, counted: Counts, spatial: Array) -> float:
    """The log-determinants of a lag with several matrices."""
    setup = layout.setup
    table = counted.share * setup.network.exposure(layout.spec.membership(len(setup.y)))
    rho = np.asarray(spatial)[: layout.rho_count].reshape(len(table), -1)
    total = 0.0
    for segment, number in np.argwhere(table):
        value = setup.network.patterns[number].filter(rho[segment]).logdet
        if counted.transformed:
            value -= np.log1p(-rho[segment].sum()) if rho[segment].sum() < 1 else np.inf
        total += table[segment, number] * value
    return total


class Several(NamedTuple):
    """The same as `several_on_host`, for JAX."""

    bands: tuple[Band | None, ...]  # of each pattern
    exposure: Array  # [S, P]
    dropped: Array  # [S]
    places: Array  # [S, K] of the rho's

    def __call__(self, spatial: Array) -> jax.Array:
        def segment(row: tuple[Array, Array, Array]) -> Array:
            rho, times, dropped = row
            total = -dropped * jnp.log1p(-jnp.where(dropped > 0, rho.sum(), 0.0))
            for count, band in zip(times, self.bands):
                total += count * lag_logdet(band, jnp.where(count > 0, rho, 0.0))
            return total

        rows = jnp.asarray(spatial)[self.places], self.exposure, self.dropped
        return jax.lax.map(segment, rows).sum()


def several(layout: Layout, counted: Counts) -> Several:
    """The log-determinants of a lag with several matrices, as a part of the likelihood."""
    network = layout.setup.network
    table = counted.share * network.exposure(layout.spec.membership(len(network.index)))
    return Several(
        bands=tuple(compiled.band(pattern.weights) for pattern in network.patterns),
        exposure=table,
        dropped=table.sum(axis=1) if counted.transformed else np.zeros(len(table)),
        places=np.arange(layout.rho_count).reshape(len(table), -1),
    )
