"""The arrays behind the robust tests. Periods come first and units last; absent cells hold 0."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxspat.numerics.arrays import Bools, Floats, Ints
from jaxspat.panel.network import Network
from jaxspat.panel.setup import Setup

Matrix = Floats | sparse.csr_array


@dataclass(frozen=True)
class Links:
    """One weight matrix in each period."""

    matrices: tuple[Matrix, ...]
    index: Ints  # [T] into the matrices

    def __call__(self, values: Floats, transpose: bool = False) -> Floats:
        """Each period's matrix, or its transpose, times the values [T, ..., n]."""

        def product(matrix: Matrix, block: Floats) -> Floats:
            rows = block.reshape(-1, block.shape[-1])
            return (rows @ (matrix if transpose else matrix.T)).reshape(block.shape)

        if len(self.matrices) == 1:
            return product(self.matrices[0], values)
        result = np.empty_like(values)
        for kind in np.unique(self.index):
            periods = self.index == kind
            result[periods] = product(self.matrices[kind], values[periods])
        return result

    def loops(self, other: "Links") -> Floats:
        """The diagonal [kinds, n] of each matrix times the other's, which has the same index."""
        return np.array([(a * b.T).sum(axis=1) for a, b in zip(self.matrices, other.matrices)])

    def window(self, start: int, stop: int) -> "Links":
        """These periods alone."""
        return Links(self.matrices, self.index[start:stop])


@dataclass(frozen=True)
class Sample:
    """A panel whose dependence is a rho for each of `links`, and then a lambda if it has `error`.

    The regressors are centred in each period and have a mean square of one.
    """

    y: Floats  # [T, n]
    lags: Floats  # [T, K, n]
    x: Floats  # [T, p, n]
    exogenous: Bools  # [p]
    present: Bools  # [T, n]
    links: tuple[Links, ...]
    error: Links | None
    limits: Floats  # [2, parameters] the lowest and the highest dependence

    def window(self, start: int, stop: int) -> "Sample":
        """These periods alone."""
        return replace(
            self,
            y=self.y[start:stop],
            lags=self.lags[start:stop],
            x=self.x[start:stop],
            present=self.present[start:stop],
            links=tuple(links.window(start, stop) for links in self.links),
            error=self.error.window(start, stop) if self.error else None,
        )

    def shocks(self, dependence: Floats) -> Floats:
        """The outcome less its spatial lags, for the dependence [T, parameters] of each period."""
        return self.y - np.einsum("tk,tkn->tn", dependence[:, : len(self.links)], self.lags)


class Regressors(NamedTuple):
    """What centring and scaling took out of the model's regressors."""

    means: Floats  # [T, all] in each period
    scales: Floats  # [all]
    local: Bools  # [all] which differ between the units of a period, and so are in the sample


def _links(network: Network) -> tuple[Links, ...]:
    by_matrix = zip(*(pattern.matrices for pattern in network.patterns))
    return tuple(Links(matrices, network.index) for matrices in by_matrix)


def make_sample(setup: Setup) -> tuple[Sample, Regressors]:
    """The model's data, as the robust tests take them."""
    present = setup.present
    means = setup.x.sum(axis=1) / present.sum(axis=1, keepdims=True)
    x = (setup.x.swapaxes(1, 2) - means[..., None]) * present[:, None]
    scales = np.sqrt(np.einsum("tpn,tpn->p", x, x) / present.sum())
    local = scales > 1e-10 * np.abs(means).max(axis=0)
    exogenous = np.ones(len(local), dtype=bool)
    for name in {"tau", "eta"} & set(setup.blocks):
        exogenous[setup.blocks[name]] = False
    links = _links(setup.network) if setup.lag else ()
    limits = [np.array(setup.rho_limits)] if setup.lag else []
    if setup.error is not None:
        limits.append(np.array(setup.error.limits))
    sample = Sample(
        y=setup.y,
        lags=np.ascontiguousarray(setup.lags[..., : len(links)].swapaxes(1, 2)),
        x=np.ascontiguousarray(x[:, local] / scales[local, None]),
        exogenous=exogenous[local],
        present=present,
        links=links,
        error=None if setup.error is None else _links(setup.error)[0],
        limits=np.hstack(limits),
    )
    return sample, Regressors(means, scales, local)
