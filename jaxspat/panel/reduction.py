"""From a panel's arrays to padded statistics, in NumPy."""

from typing import NamedTuple

import numpy as np

from jaxspat.intake.formula import check_rank
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.padding import bucket, pad
from jaxspat.panel.core import Covariance, Stats
from jaxspat.panel.coupling import Coupling, Dummies
from jaxspat.panel.effects import Projection
from jaxspat.panel.jacobian import Counts, counts, determinants
from jaxspat.panel.layout import Layout
from jaxspat.panel.setup import Setup


def qr_root(columns: Floats) -> Floats:
    """The square R of the QR factorisation of columns [q, ...], a block of rows at a time."""
    rows = columns.reshape(len(columns), -1).T
    blocks = [np.linalg.qr(rows[at : at + 8192], mode="r") for at in range(0, len(rows), 8192)]
    root = blocks[0] if len(blocks) == 1 else np.linalg.qr(np.vstack(blocks), mode="r")
    return np.asarray(pad(np.asarray(root), len(columns)))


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


def _groups(setup: Setup, columns: Floats, means: Floats) -> list[tuple[Floats, int, int]]:
    """Roots of the variation within units and of their means, with periods and units for each."""
    groups = [(qr_root(columns), 0, 0)]
    seen = setup.present.sum(axis=0)
    for length in np.unique(seen[seen > 0]):
        alike = seen == length
        groups.append((np.sqrt(length) * qr_root(means[:, alike]), length, alike.sum()))
    return groups


def _covariance(setup: Setup, groups: list[tuple[Floats, int, int]], basis: Floats) -> Covariance:
    """From roots of [Z, M Z], or of Z alone without spatial errors."""
    q, padded = basis.shape
    size = bucket(len(groups), least=2)
    roots, lengths, units = zip(*groups)
    grams = np.zeros((size, 3, padded, padded))
    for gram, root in zip(grams, roots):
        plain = root[:, :q] @ basis
        gram[0] = plain.T @ plain
        if setup.error is not None:
            lag = root[:, q:] @ basis
            gram[1] = -(plain.T @ lag + lag.T @ plain)
            gram[2] = lag.T @ lag
    grams[0, 0] += np.diag(~basis.any(axis=0))  # the padding
    longest = np.float64(setup.longest)
    return Covariance(
        grams=grams,
        lengths=pad(np.array(lengths) / longest, size),
        units=pad(np.array(units, float), size),
        periods=longest,
    )


def reduce(layout: Layout, projection: Projection, dummies: Dummies | None) -> Reduced:
    """The statistics with this projection's effects and factors taken out."""
    setup = layout.setup
    columns = setup.columns(layout.spec)
    q = len(columns)
    sizes = np.sqrt(np.einsum("qti,qti->q", columns, columns))
    if setup.error is not None and dummies is None:
        columns = np.concatenate([columns, setup.error.lag(columns)])
    root = qr_root(projection.remove(columns))
    check_rank(root[:q, :q], sizes, _column_names(layout), None if setup.random else setup.effects)
    place = layout.columns
    padded = np.eye(place[-1] + 1)
    padded[np.ix_(place, place)] = root[:q, :q]
    basis = np.linalg.inv(padded)[place].astype(float)  # Z times this is orthonormal

    groups = [(root, 0, 0)]
    coupling = None
    means = _split_by_unit(setup, columns) if setup.random else None
    if setup.error is not None and dummies is not None:
        lagged = setup.error.lag(columns)
        groups = [(qr_root(np.concatenate([columns, lagged])), 0, 0)]
        coupling = Coupling(
            normal=dummies.normal,
            cross=dummies.cross(columns, lagged) @ basis,
            means=None if means is None else means.T @ basis,
            periods=float(setup.longest),
        )
    elif means is not None:
        groups = _groups(setup, columns, means)

    counted = counts(setup, layout.spec, projection)
    low, high, active = layout.limits
    stats = Stats(
        root=padded,
        nobs=np.float64(counted.nobs),
        low=low,
        high=high,
        active=active,
        determinants=determinants(layout, counted),
        covariance=_covariance(setup, groups, basis),
    )
    return Reduced(stats, counted, coupling)
