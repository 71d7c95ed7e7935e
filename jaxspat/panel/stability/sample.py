"""The arrays behind the robust tests. Absent cells hold 0."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxspat.numerics.arrays import Bools, Floats
from jaxspat.panel.network import Network
from jaxspat.panel.setup import Setup


@dataclass(frozen=True)
class Sample:
    """A panel whose dependence is a rho for each of the `lags`, then a lambda if it has `error`.

    The regressors are centred in each period and have a mean square of one.
    """

    y: Floats  # [T, n]
    lags: Floats  # [K, T, n]
    x: Floats  # [T, p, n]
    exogenous: Bools  # [p]
    present: Bools  # [T, n]
    network: Network
    error: Network | None
    limits: Floats  # [2, parameters] the lowest and the highest dependence

    def window(self, start: int, stop: int) -> "Sample":
        """These periods alone."""
        return replace(
            self,
            y=self.y[start:stop],
            lags=self.lags[:, start:stop],
            x=self.x[start:stop],
            present=self.present[start:stop],
            network=self.network.window(start, stop),
            error=self.error.window(start, stop) if self.error else None,
        )

    def shocks(self, dependence: Floats) -> Floats:
        """The outcome less its spatial lags, for the dependence [T, parameters] of each period."""
        return self.y - np.einsum("tk,ktn->tn", dependence[:, : len(self.lags)], self.lags)


class Regressors(NamedTuple):
    """What centring and scaling took out of the model's regressors."""

    means: Floats  # [T, all] in each period
    scales: Floats  # [all]
    local: Bools  # [all] which differ between the units of a period, and so are in the sample


def centred_regressors(setup: Setup) -> tuple[Floats, Regressors]:
    """The regressors [p, T, n] that differ within a period, centred there and scaled."""
    present = setup.present
    x = np.moveaxis(setup.x, -1, 0).copy()
    means = x.sum(axis=2) / present.sum(axis=1)
    x -= means[..., None]
    x *= present
    scales = np.sqrt(np.einsum("ptn,ptn->p", x, x) / present.sum())
    local = scales > 1e-10 * np.abs(means).max(axis=1)
    return x[local] / scales[local, None, None], Regressors(means.T, scales, local)


def make_sample(setup: Setup) -> tuple[Sample, Regressors]:
    """The model's data, as the robust tests take them."""
    x, regressors = centred_regressors(setup)
    exogenous = np.ones(len(regressors.local), dtype=bool)
    for name in {"tau", "eta"} & set(setup.blocks):
        exogenous[setup.blocks[name]] = False
    lags = setup.lags if setup.lag else setup.lags[..., :0]
    limits = [np.array(setup.rho_limits)] if setup.lag else []
    if setup.error is not None:
        limits.append(np.array(setup.error.limits))
    sample = Sample(
        y=setup.y,
        lags=np.ascontiguousarray(np.moveaxis(lags, -1, 0)),
        x=np.ascontiguousarray(x.swapaxes(0, 1)),
        exogenous=exogenous[regressors.local],
        present=setup.present,
        network=setup.network,
        error=setup.error,
        limits=np.hstack(limits),
    )
    return sample, regressors
