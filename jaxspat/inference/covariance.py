"""The covariance of a fit's estimates, from the information and the scores that a family gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxspat.checks import check_between, check_choice, check_unused
from jaxspat.numerics.arrays import Floats
from jaxspat.numerics.covariance import cross_section_meat, long_run, sandwich
from jaxspat.numerics.optimize import Estimate
from jaxspat.results.axes import Axes, flat


class UnitScores(NamedTuple):
    """The scores of a sample with no independent periods. See `cross_section_meat`."""

    errors: Floats  # [n] standardised
    mean: Floats  # [n, p] the slopes of the standardised mean
    spread: Floats  # [n, p] the slopes of the log variance


@dataclass(frozen=True)
class Errors:
    """A kind of standard error. Only "robust" errors over several periods have a `bandwidth`."""

    kind: str
    bandwidth: float | None = None

    def __str__(self) -> str:
        if self.bandwidth is None:
            return self.kind
        return f"{self.kind} (bandwidth {self.bandwidth:.3g})"

    def covariance(
        self,
        information: Floats | None,
        scores: Floats | UnitScores | None,
        held: Floats | None = None,
    ) -> Floats:
        """The inverse information, with the scores' variance in between if the kind is "robust".

        Scores [T, p] are one for each period. Without `information`, they are each period's
        influence on the estimates. The rows of `held` are combinations that do not vary.
        """
        meat = None
        if self.kind == "robust" and isinstance(scores, UnitScores):
            assert information is not None
            meat = cross_section_meat(information, *scores)
        elif self.kind == "robust":
            assert isinstance(scores, np.ndarray)
            meat = long_run(scores, self.bandwidth or 1.0)
        if information is None:
            assert meat is not None
            return meat
        return sandwich(information, meat, held)


def choose_errors(
    cov: str, choices: Sequence[str], bandwidth: float | None, default: float | None
) -> Errors:
    """Check a user's options. The `default` bandwidth is None where the scores have no periods."""
    check_choice("cov", cov, choices)
    if cov != "robust" or default is None:
        check_unused("bandwidth", bandwidth is not None, "to cov='robust', over several periods")
        return Errors(cov)
    bandwidth = default if bandwidth is None else bandwidth
    check_between("bandwidth", bandwidth, 0, math.inf)
    return Errors(cov, bandwidth)


def edge_rows(estimate: Estimate, axes: Axes) -> Floats:
    """One row of `held` for each parameter on a boundary."""
    mask = flat(estimate.boundary, axes).astype(bool)
    return np.eye(len(mask))[mask]
