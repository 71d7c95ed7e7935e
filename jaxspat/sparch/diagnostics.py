"""Moran's I of residuals, and the test for spatial ARCH effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxspat.numerics.arrays import Array, Floats
from jaxspat.numerics.moran import moran_test
from jaxspat.results.breaks import LEVELS
from jaxspat.results.formats import p_phrase, verdict
from jaxspat.results.outcome import Outcome, attributes
from jaxspat.results.summary import Summary
from jaxspat.sparch.setup import Setup
from jaxspat.weights.core import Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def moran_table(series: Mapping[str, Array], weights: Weights) -> pd.DataFrame:
    """Moran's I of each series [T, n], with its mean, deviation and p-value under randomisation."""
    matrix = weights.to_sparse()
    rows = [moran_test(values, matrix) for values in series.values()]
    return pd.DataFrame(rows, list(series), ["moran_i", "expected", "std_error", "pvalue"])


@dataclass(frozen=True, repr=False)
class ArchTest:
    """A one-sided score test of a constant variance against spatial ARCH, by permutation.

    Attributes
    ----------
    statistic, pvalue : float
    critical_values : dict
        By level.
    notes : list of str
    """

    statistic: float
    pvalue: float
    critical_values: dict[float, float]
    notes: list[str]
    _null: Floats

    def summary(self) -> Summary:
        """Gather the verdict and the critical values.

        Returns
        -------
        Summary
        """
        facts = {
            "Null hypothesis": "the variance is constant (rho = 0, against rho > 0)",
            "Statistic": self.statistic,
            "P-value": verdict(self.pvalue),
            "Permutations": f"{len(self._null):,}",
        }
        table = pd.DataFrame({"critical value": self.critical_values}).rename(index="{:.0%}".format)
        return Summary("Test for spatial ARCH effects", facts, {"By level": table}, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the statistic against its permutation distribution.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            To draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jaxspat.plots import simulation

        return simulation.null_distribution(self._null, self.statistic, ax)

    def outcome(self) -> Outcome:
        """The test's part of a run's output."""
        found = "spatial ARCH effects" if self.pvalue < 0.05 else "no spatial ARCH effects"
        return Outcome(
            finding=f"The test finds {found} ({p_phrase(self.pvalue)}).",
            summaries=[self.summary()],
            values=attributes(self, "statistic", "pvalue", "critical_values"),
            plots=[self.plot],
        )

    def __repr__(self) -> str:
        return (
            f"<Test for spatial ARCH: {self.statistic:.3f}, p = {self.pvalue:.3g}. See summary().>"
        )


def arch_test(
    residuals: Array, setup: Setup, permutations: int, seed: int, notes: list[str]
) -> ArchTest:
    """The score for a common coefficient on W s_{t-j} at each lag j, and on s_{t-j} for j > 0.

    s holds the squared residuals, or their logs for a variance in logs.
    """
    squares = residuals**2 / np.mean(residuals**2)
    matrix = setup.variance_weights({}).to_sparse()
    first = setup.time_lags
    lags = range(0 if setup.simultaneous else 1, first + 1)

    def score(s: Array) -> float:
        own = np.log(s) if setup.variance == "log" else s
        spatial = own @ matrix.T
        source = sum((spatial + own if j else spatial)[first - j : len(s) - j] for j in lags)
        return float(np.vdot(s[first:] - 1, source))

    rng = np.random.default_rng(seed)
    shuffles = (rng.permutation(squares.ravel()) for _ in range(permutations))
    scores = np.array([score(shuffle.reshape(squares.shape)) for shuffle in shuffles])
    null = (scores - scores.mean()) / scores.std()
    statistic = (score(squares) - scores.mean()) / scores.std()
    return ArchTest(
        statistic=float(statistic),
        pvalue=float(1 + (null >= statistic).sum()) / (permutations + 1),
        critical_values={level: float(np.quantile(null, 1 - level)) for level in LEVELS},
        notes=notes,
        _null=null,
    )
