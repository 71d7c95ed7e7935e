"""Moran's I of residuals, and the test for spatial ARCH effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxspat.numerics.arrays import Array
from jaxspat.numerics.moran import moran_test
from jaxspat.results.breaks import LEVELS
from jaxspat.results.outcome import Outcome, attributes
from jaxspat.results.summary import Summary, p_phrase, verdict
from jaxspat.weights.core import Weights


def moran_table(series: dict[str, Array], weights: Weights) -> pd.DataFrame:
    """Moran's I of each series [T, n], with its mean, deviation and p-value under randomisation."""
    matrix = weights.to_sparse()
    rows = [moran_test(values, matrix) for values in series.values()]
    return pd.DataFrame(rows, list(series), ["moran_i", "expected", "std_error", "pvalue"])


@dataclass(frozen=True, repr=False)
class ArchTest:
    """A one-sided score test of a constant variance against spatial ARCH, by permutation."""

    statistic: float
    pvalue: float
    critical_values: dict[float, float]
    notes: list[str]
    _null: Array

    def summary(self) -> Summary:
        """The verdict and the critical values."""
        facts = {
            "Null hypothesis": "the variance is constant (rho = 0, against rho > 0)",
            "Statistic": self.statistic,
            "P-value": verdict(self.pvalue),
            "Permutations": f"{len(self._null):,}",
        }
        table = pd.DataFrame({"critical value": self.critical_values}).rename(index="{:.0%}".format)
        return Summary("Test for spatial ARCH effects", facts, {"By level": table}, self.notes)

    def plot(self, ax: Any = None) -> Any:
        """The statistic against its permutation distribution."""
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
    residuals: Array,
    matrix: sparse.csr_array,
    lags: range,
    permutations: int,
    seed: int,
    notes: list[str],
) -> ArchTest:
    """The score for a common coefficient on W s_{t-j} for j in `lags`, and on s_{t-j} for j > 0."""
    squares = residuals**2 / np.mean(residuals**2)
    first, periods = lags[-1], len(squares)

    def score(s: Array) -> float:
        spatial = s @ matrix.T
        source = sum((spatial + s if j else spatial)[first - j : periods - j] for j in lags)
        return float(np.vdot(s[first:] - 1, source))

    rng = np.random.default_rng(seed)
    null = np.array(
        [
            score(rng.permutation(squares.ravel()).reshape(squares.shape))
            for _ in range(permutations)
        ]
    )
    statistic, null = ((value - null.mean()) / null.std() for value in (score(squares), null))
    pvalue = (1 + (null >= statistic).sum()) / (permutations + 1)
    critical = {level: float(np.quantile(null, 1 - level)) for level in LEVELS}
    return ArchTest(float(statistic), float(pvalue), critical, notes, null)
