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
    lags = setup.lags if setup.lag else setup.lags[..., :0]
    limits = [np.array(setup.rho_limits)] if setup.lag else []
    if setup.error is not None:
        limits.append(np.array(setup.error.limits))
    sample = Sample(
        y=setup.y,
        lags=np.ascontiguousarray(np.moveaxis(lags, -1, 0)),
        x=np.ascontiguousarray(x[:, local] / scales[local, None]),
        exogenous=exogenous[local],
        present=present,
        network=setup.network,
        error=setup.error,
        limits=np.hstack(limits),
    )
    return sample, Regressors(means, scales, local)
