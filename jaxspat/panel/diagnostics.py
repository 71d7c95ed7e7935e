"""Which of a panel fit's assumptions fail, what mends each, and which failures draw a warning."""

import dataclasses
from typing import NamedTuple

from jaxspat.errors import InferenceWarning, warn
from jaxspat.inference import residuals as tests
from jaxspat.panel.estimation import Solved, estimate
from jaxspat.panel.mundlak import mundlak
from jaxspat.panel.scrutiny import Scrutiny
from jaxspat.panel.setup import Setup
from jaxspat.phrases import show
from jaxspat.results.diagnosis import Check

_LEVEL = 0.003  # of each of about ten checks, so that a right model seldom draws a warning
_SUSPECT = 0.05  # enough to name a second cause in a warning that is given anyway
_STRONG = 1.75  # times the noise: real data always hold one more weak factor than is fitted
_SERIAL = 0.05  # a smaller correlation does no harm, however sure it is
_BIAS = 0.4  # standard errors, at which a 95% interval covers 93%
_VISIBLE = 0.01  # of rho's upper limit: a smaller bias must exceed a whole standard error
_CELLS = 4_000_000  # that a fit checks by itself: the checks hold about 25 numbers for each
_ROBUST = "Use fit(cov='robust')."


def _factors_remedy(setup: Setup) -> str:
    if setup.factors:
        return f"Use factors={setup.factors + 1} or more."
    if setup.time_effects:
        return "Use factors='auto'."
    effects = "both" if setup.unit_effects or setup.random else "time"
    return f"Use effects='{effects}', and factors='auto' if the shocks move units unequally."


def _remedies(solved: Solved) -> dict[str, str]:
    """For each check, the option that mends it and that this model does not have yet."""
    setup = solved.setup
    unit = "both" if setup.time_effects else "unit"
    remedies = {
        "common_factors": _factors_remedy(setup),
        "cross_dependence": _factors_remedy(setup),
        "spatial_correlation": "Use error=True, or durbin=True if neighbours' regressors matter.",
        "omitted_spillovers": "Use durbin=True.",
        "serial_correlation": "Use fit(cov='robust'), or dynamic=True if the past outcome matters.",
        "unequal_variances": _ROBUST,
        "changing_variance": _ROBUST,
        "variance_bias": "Use fit(method='centred').",
        "outliers": "Check the value. Correct it, or give its row a dummy regressor.",
        "instability": "See model.changes(), and let what changed differ between the periods.",
        "unit_effects": f"Use effects='{unit}'.",
        "correlated_effects": "Use effects='unit'.",
    }
    if setup.error is not None:
        remedies["spatial_correlation"] = "Try other weights, for the lag or in error=."
    if not setup.lag:
        remedies["omitted_spillovers"] = "Use lag=True, or durbin=True."
    if not setup.lag and setup.error is None:
        remedies["spatial_correlation"] = "Use error=True or lag=True: see specification_tests()."
    if setup.dynamic:
        remedies["serial_correlation"] = "Add lags of the regressors, or use longer periods."
    if setup.dynamic and setup.unit_effects and not solved.spec.lee_yu:
        remedies["serial_correlation"] = "Use fit(lee_yu=True), and check again."
    return remedies


class _Examination:
    """The checks that every fit runs, by name, and the sizes of two faults."""

    def __init__(self, solved: Solved) -> None:
        setup = solved.setup
        remedy = self.remedies = _remedies(solved)
        look = self.scrutiny = Scrutiny(solved)
        self.outlier = look.outliers(remedy["outliers"])
        period, unit = self.outlier.where
        self.cell = show(setup.units[unit])
        if len(setup.y) > 1:
            self.cell += f" in {show(setup.periods[period])}"
        found = [
            look.common_factors(remedy["common_factors"]),
            look.spatial_correlation(remedy["spatial_correlation"]),
            look.omitted_spillovers(remedy["omitted_spillovers"]),
            look.serial_correlation(remedy["serial_correlation"]),
            tests.changing_variance(look.residuals, remedy["changing_variance"]),
            self.outlier.check._replace(remedy=f"The largest is {self.cell}. {remedy['outliers']}"),
            look.instability(remedy["instability"]),
        ]
        self.variance_shift = 0.0
        if (setup.lag or setup.error is not None) and not solved.spec.centred:
            bias = look.variance_bias(remedy["variance_bias"])
            self.variance_shift = bias.shift
            found.append(bias.check)
        if setup.random:
            found.append(
                Check("correlated_effects", *mundlak(solved), remedy["correlated_effects"])
            )
        elif not setup.unit_effects and len(setup.y) > 1:
            found.append(look.unit_effects(remedy["unit_effects"]))
        self.checks = {check.name: check for check in found}

    def fails(self, name: str) -> bool:
        return name in self.checks and self.checks[name].pvalue < _LEVEL


def checks(solved: Solved) -> list[Check]:
    """The rows of `diagnose`."""
    found = _Examination(solved)
    remedies = found.remedies
    rows = [
        *found.checks.values(),
        found.scrutiny.unequal_variances(remedies["unequal_variances"]),
        tests.cross_dependence(found.scrutiny.residuals, remedies["cross_dependence"]),
    ]
    return sorted(rows, key=lambda check: list(remedies).index(check.name))


class Doubts(NamedTuple):
    """In words, or empty: what biases the estimates, and how else the errors depart from noise."""

    bias: str
    errors: str


def _serially_correlated(found: _Examination, solved: Solved) -> bool:
    least = _SERIAL
    if solved.setup.dynamic and solved.setup.unit_effects:
        least += 1 / len(solved.setup.y)  # the bias of tau leaves about that much
    size = abs(found.checks["serial_correlation"].statistic)
    return found.fails("serial_correlation") and size > least


def _biases(found: _Examination, solved: Solved) -> dict[str, str]:
    """The failed checks that bias the estimates. Those that a graver one explains are left out."""
    setup = solved.setup
    if found.fails("outliers") and found.outlier.shift > 1:
        return {"outliers": f"One wild value, of {found.cell}, decides much of the fit."}
    causes = {
        "instability": "The level, a slope or the dependence shifts over time.",
        "unit_effects": "The units have levels of their own.",
        "correlated_effects": "The random effects are correlated with the regressors.",
        "common_factors": "The units are hit by common shocks, which pass for spatial dependence.",
    }
    failed = {name: cause for name, cause in causes.items() if found.fails(name)}
    shocks = found.checks["common_factors"]
    if setup.factors and shocks.statistic < _STRONG:
        failed.pop("common_factors", None)
    if setup.dynamic and _serially_correlated(found, solved):
        failed["serial_correlation"] = "The errors are serially correlated, which tau absorbs."
    if "common_factors" in failed or "unit_effects" in failed:
        return failed
    if setup.lag and found.fails("spatial_correlation"):
        failed["spatial_correlation"] = "Neighbours' errors are correlated, which rho absorbs."
    elif found.fails("omitted_spillovers"):
        failed["omitted_spillovers"] = "Neighbours' regressors matter beyond what the model allows."
    # Among few units, a shock to all of them looks much like correlation between neighbours.
    if "spatial_correlation" in failed and shocks.pvalue < _SUSPECT and not setup.factors:
        failed["common_factors"] = "Common shocks may be the cause instead."
    if found.fails("variance_bias") and found.variance_shift > _BIAS:
        size = found.checks["variance_bias"].statistic
        if found.variance_shift > 1 or abs(size) > _VISIBLE * setup.rho_limits[1].min():
            failed["variance_bias"] = f"Unequal variances shift the dependence by about {size:.2g}."
    return failed


def doubts(solved: Solved) -> Doubts:
    """Run the checks, and word those that fail clearly and by enough to matter."""
    found = _Examination(solved)
    biases = _biases(found, solved)
    bias = " ".join(f"{cause} {found.remedies[name]}" for name, cause in biases.items())
    if bias:
        bias = f"The estimates are likely biased, whatever the standard errors. {bias}"
    faults = []
    if _serially_correlated(found, solved) and "serial_correlation" not in biases:
        size = found.checks["serial_correlation"].statistic
        faults.append(f"serially correlated ({size:.2f} at lag 1)")
    if found.fails("changing_variance"):
        faults.append("of changing variance")
    if found.fails("spatial_correlation") and not solved.setup.lag and len(solved.setup.y) > 1:
        faults.append("correlated between neighbours")
    return Doubts(bias, " and ".join(faults))


def _latest(solved: Solved) -> Solved:
    """The fit, or for a very large panel the same fit to the latest periods."""
    periods, n = solved.setup.y.shape
    kept = max(_CELLS // n, 20)
    if periods <= kept:
        return solved
    start = periods - kept
    breaks = tuple(date - start for date in solved.spec.breaks if date > start)
    spec = dataclasses.replace(solved.spec, breaks=breaks)
    return estimate(solved.setup.window(start, periods), spec)


def fit_notes(solved: Solved, cov: str) -> list[str]:
    """Warn of a bias whatever `cov` is, and of standard errors that the data speak against."""
    if not solved.estimate.converged:
        return []
    checked = _latest(solved)
    found = doubts(checked)
    messages = [found.bias] if found.bias else []
    if checked is not solved:
        messages.append(
            f"To save memory, the fit checked its assumptions on the last {len(checked.setup.y):,}"
            " periods only. diagnose() checks them all."
        )
    if found.errors and cov != "robust":
        messages.append(
            f"The errors are {found.errors}, so these standard errors are likely too small. Use"
            " cov='robust'."
        )
    return [warn(message, InferenceWarning) for message in messages]
