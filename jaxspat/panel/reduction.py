"""From a panel's arrays to padded statistics, in NumPy."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxspat.intake.formula import check_rank
from jaxspat.numerics import logdet
from jaxspat.numerics.arrays import Array, Floats, Ints, Params
from jaxspat.numerics.banded import Band, lag_logdet
from jaxspat.numerics.padding import bucket, pad
from jaxspat.panel.core import Covariance, Determinants, Point, Stats
from jaxspat.panel.coupling import Coupling, Dummies
from jaxspat.panel.effects import Projection
from jaxspat.panel.network import Network
from jaxspat.panel.setup import Setup, Spec
from jaxspat.results.axes import Axes, flat, shapes
from jaxspat.weights import compiled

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
        """The place of each labelled parameter in the vector that `curvature` takes."""
        end = self.regressors + self.lags
        places = {name: np.r_[block] for name, block in self.setup.blocks.items()}
        places["rho"] = self.regressors + np.arange(self.rho_count)
        singles = {"lambda": end, "sigma2_unit": end + 1, "sigma2": end + 2}
        return flat(
            places | {name: np.array(at) for name, at in singles.items()}, self.axes
        ).astype(int)

    @functools.cached_property
    def limits(self) -> tuple[Floats, Floats, Array]:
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

    def vector(self, params: Params) -> Floats:
        """The parameters as `curvature` takes them."""
        values = np.zeros(self.regressors + self.lags + 3)
        values[self.places] = flat(params, self.axes)
        return values

    def split(self, values: Array) -> Params:
        """Values in the order of the labels, by parameter."""
        sizes = {name: int(np.prod(shape)) for name, shape in shapes(self.axes).items()}
        pieces = np.split(np.asarray(values), np.cumsum(list(sizes.values()))[:-1])
        return {
            name: piece.reshape(shape)
            for piece, (name, shape) in zip(pieces, shapes(self.axes).items())
        }

    def params(self, point: Point) -> Params:
        """The parameters by name."""
        unit_variance = point.sigma2 * np.expm1(point.spatial[-1]) / self.setup.longest
        values = np.hstack([point.linear, point.spatial[:-1], unit_variance, point.sigma2])
        return self.split(values[self.places])

    def spatial(self, params: Params) -> Floats:
        """The spatial parameters [F]."""
        values = self.vector(params)[self.regressors :]
        return np.append(values[:-2], np.log1p(self.setup.longest * values[-2] / values[-1]))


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


def exposure(network: Network, member: Array) -> Floats:
    """How many periods of each segment [S, T] have each pattern."""
    return 1.0 * member @ (network.index[:, None] == np.arange(len(network.patterns)))


def _determinants(layout: Layout, counted: Counts) -> Determinants:
    setup = layout.setup
    periods = len(setup.y)
    filters = []  # each with its first row
    if setup.lag and setup.network.size == 1:
        filters.append((0, setup.network, layout.spec.membership(periods)))
    if setup.error is not None:
        filters.append((layout.lags, setup.error, np.ones((1, periods))))
    logdets = [pattern.logdet for _, network, _ in filters for pattern in network.patterns]
    table = np.zeros((layout.lags + 1, bucket(len(logdets), least=2)))
    column = 0
    for row, network, member in filters:
        block = counted.share * exposure(network, member)
        table[row : row + len(block), column : column + block.shape[1]] = block
        column += block.shape[1]
    stacked = logdet.stack(logdets or [logdet.EMPTY], table.shape[1])
    dropped = table.sum(axis=1) if counted.transformed else np.zeros(len(table))
    return Determinants(stacked, table, dropped)


def several_on_host(layout: Layout, counted: Counts, spatial: Floats) -> float:
    """The log-determinants of a lag with several matrices."""
    setup = layout.setup
    table = counted.share * exposure(setup.network, layout.spec.membership(len(setup.y)))
    rho = spatial[: layout.rho_count].reshape(len(table), -1)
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
        def segment(row: tuple[Array, Array, Array]) -> jax.Array:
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
    table = counted.share * exposure(network, layout.spec.membership(len(network.index)))
    return Several(
        bands=tuple(compiled.band(pattern.weights) for pattern in network.patterns),
        exposure=table,
        dropped=table.sum(axis=1) if counted.transformed else np.zeros(len(table)),
        places=np.arange(layout.rho_count).reshape(len(table), -1),
    )


def qr_root(columns: Floats) -> Floats:
    """The square R of the QR factorisation of columns [q, ...], a block of rows at a time."""
    rows = columns.reshape(len(columns), -1).T
    blocks = [np.linalg.qr(rows[at : at + 8192], mode="r") for at in range(0, len(rows), 8192)]
    root = blocks[0] if len(blocks) == 1 else np.linalg.qr(np.vstack(blocks), mode="r")
    return root if len(root) == len(columns) else np.asarray(pad(root, len(columns)))


def _column_names(layout: Layout) -> list[str]:
    setup = layout.setup
    outcome = setup.design.outcome
    names = []
    for label in setup.names:
        block, _, rest = label.partition("[")
        wording = {
            "tau": f"last period's {outcome}",
            "eta": f"the spatial lag of last period's {outcome}",
            "beta": rest[:-1],
            "theta": f"the Durbin term of {rest[:-1]}",
        }
        names.append(wording[block])
    return [*names, *[f"the spatial lag of {outcome}"] * layout.rho_count, outcome]


class Reduced(NamedTuple):
    """The statistics, less what only sparse algebra can give."""

    stats: Stats
    counted: Counts
    coupling: Coupling | None


def _split_by_unit(setup: Setup, columns: Floats) -> Floats:
    """Take each unit's means [q, n] out of the columns, in place, and return them."""
    means = columns.sum(axis=1) / np.maximum(setup.present.sum(axis=0), 1)
    columns -= means[:, None] * setup.present
    return means


def reduce(layout: Layout, projection: Projection, dummies: Dummies | None) -> Reduced:
    """The statistics with this projection's effects and factors taken out."""
    setup = layout.setup
    both = setup.columns(layout.spec)
    q = len(both)
    sizes = np.sqrt(np.einsum("qti,qti->q", both, both))
    if setup.error is not None and dummies is None:
        both = np.concatenate([both, setup.error.lag(both)])
    projection.remove(both)
    root = qr_root(both)
    effects = None if setup.random else setup.effects
    check_rank(root[:q, :q], sizes, _column_names(layout), effects)
    place = layout.columns
    padded = np.eye(place[-1] + 1)
    padded[np.ix_(place, place)] = root[:q, :q]
    basis = np.linalg.inv(padded)[place]  # [q, padded]: Z times this is orthonormal

    roots = [root]
    lengths = [0]
    units = [0]
    coupling = None
    means = _split_by_unit(setup, both) if setup.random else None
    if dummies is not None:
        assert setup.error is not None
        lagged = setup.error.lag(both)
        roots = [qr_root(np.concatenate([both, lagged]))]
        coupling = Coupling(
            normal=dummies.normal,
            cross=dummies.cross(both, lagged) @ basis,
            means=None if means is None else means.T @ basis,
            periods=float(setup.longest),
        )
    elif means is not None:
        roots = [qr_root(both)]
        seen = setup.present.sum(axis=0)
        for length in np.unique(seen[seen > 0]):
            roots.append(np.sqrt(length) * qr_root(means[:, seen == length]))
            lengths.append(length)
            units.append((seen == length).sum())

    groups = bucket(len(roots), least=2)
    grams = np.zeros((groups, 3, len(padded), len(padded)))
    for gram, part in zip(grams, roots):
        plain = part[:, :q] @ basis
        gram[0] = plain.T @ plain
        if setup.error is not None:
            lag = part[:, q:] @ basis
            gram[1] = -(plain.T @ lag + lag.T @ plain)
            gram[2] = lag.T @ lag
    unused = np.setdiff1d(np.arange(len(padded)), place)
    grams[0, 0, unused, unused] = 1.0

    counted = counts(setup, layout.spec, projection)
    low, high, active = layout.limits
    stats = Stats(
        root=padded,
        nobs=np.float64(counted.nobs),
        low=low,
        high=high,
        active=active,
        determinants=_determinants(layout, counted),
        covariance=Covariance(
            grams=grams,
            lengths=pad(np.array(lengths) / setup.longest, groups),
            units=pad(np.array(units, float), groups),
            periods=np.float64(setup.longest),
        ),
    )
    return Reduced(stats, counted, coupling)
