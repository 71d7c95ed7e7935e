"""The labelled spatial lag panel."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxspat.checks import check_between, check_choice, check_count
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.covariance import edge_rows
from jaxspat.intake.design import build_design, order_in_doubt
from jaxspat.intake.formula import check_rank
from jaxspat.intake.periods import locate
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params, aligned_empty, in_float64
from jaxspat.numerics.covariance import cross_section_meat, long_run, newey_west_bandwidth, sandwich
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.panel import breaks as tests
from jaxspat.panel import core
from jaxspat.panel.diagnostics import check_robust, violations
from jaxspat.panel.fit import PanelFit
from jaxspat.panel.multipliers import expected_information
from jaxspat.panel.sample import Sample, Solved, solve
from jaxspat.phrases import listing
from jaxspat.results.axes import labels
from jaxspat.results.breaks import BreakPosterior, Breaks, BreakTest
from jaxspat.results.outcome import Outcome
from jaxspat.weights.align import align_one

if TYPE_CHECKING:
    from jaxspat.bayes.target import Target


class SpatialPanel(Model):
    """y_t = rho W y_t + X_t beta + effects + e_t, on a balanced long table.

    `effects` is None, "unit", "time" or "both". With `time=None` the data are one cross-section.
    `missing` is "raise", "drop_units" or "drop_periods".
    """

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.panel.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        return core.loglik(self._checked(params, self.axes), self._stats)

    @in_float64
    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        weights: Any,
        *,
        unit: str,
        time: str | None,
        effects: str | None = None,
        missing: str = "raise",
    ) -> None:
        check_choice("effects", effects, core.EFFECTS)
        design = self._design = build_design(
            formula, data, unit, time, missing, intercept=not effects
        )
        aligned = align_one(
            weights, design.units, design.all_units, doubtful=lambda: order_in_doubt(design)
        )
        self._formula, self.notes = formula, design.notes + aligned.notes
        (periods, n), p = design.y.shape, len(design.terms)
        left = (periods - (effects in core.BY_UNIT)) * (n - (effects in core.BY_TIME))
        self._absorbed = periods * n - left
        if left < p + 3:
            raise InputError(
                f"{n} units in {periods} periods, with effects={effects!r}, leave {left}"
                f" observations for {p + 2} parameters. Add data, or simplify the model."
            )
        matrix, wy = aligned.matrices[0].to_sparse(), aligned_empty(design.y.shape)
        for t in range(0, periods, 64):
            wy[t : t + 64] = design.y[t : t + 64] @ matrix.T
        self._sample = Sample(design.y, wy, design.x, aligned.matrices[0], effects)
        self._stats = self._sample.stats()
        sizes = np.sqrt(
            [
                *np.einsum("tip,tip->p", design.x, design.x),
                np.vdot(wy, wy),
                np.vdot(design.y, design.y),
            ]
        )
        names = [*design.terms, f"the spatial lag of {design.outcome}", design.outcome]
        check_rank(self._stats.root, sizes, names, effects)
        self.axes = {"rho": {}, "beta": {"term": design.terms}, "sigma2": {}}

    def _dates(self, given: Iterable[Any] | None, name: str) -> list[int]:
        periods = self._design.periods
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = [] if given is None else [given]
        dates = sorted(locate(label, periods, name) + 1 for label in given)
        if len(set(dates)) < len(dates) or len(periods) in dates:
            raise InputError(
                "Give each break once, as the last period before it. The final period cannot be"
                " one."
            )
        return dates

    def _draw(self, key: Array, params: Params, breaks: list[int], doubt: Array = 0.0) -> Array:
        """A new y with the effects that fit `params`. Errors `doubt` add their uncertainty."""
        sample = self._sample
        shocks = sample.shocks(params, breaks) + doubt
        effects = shocks - sample.demean(shocks.copy())
        return core.simulate(key, params, sample.x, sample.weights, breaks=breaks, offset=effects)

    def _check_lee_yu(self) -> None:
        sample = self._sample
        if sample.effects is None:
            raise InputError(
                "lee_yu=True corrects for effects, and this model has none. Remove it."
            )
        if sample.effects in core.BY_TIME and (
            sample.weights.islands or not sample.weights.standardized
        ):
            raise InputError(
                "With time effects, lee_yu=True needs row-standardised weights without islands. "
                "Use weights.standardize(), and drop any islands."
            )

    def _meat(self, found: Solved, bandwidth: float) -> Array:
        """The variance of the score: Driscoll and Kraay's (1998), or for one cross-section."""
        sample, params = self._sample, found.estimate.params
        periods, size = found.scores.shape
        if periods == 1:
            scale = math.sqrt(params["sigma2"])
            mean = np.column_stack([sample.wy[0], sample.x[0], np.zeros(sample.weights.n)]) / scale
            spread = np.zeros_like(mean)
            spread[:, -1] = 1 / params["sigma2"]
            errors = sample.residuals(params)[0] / scale
            return cross_section_meat(
                found.information, errors, sample.demean(mean[None])[0], spread
            )
        if periods <= size:
            raise InputError(
                f"Robust errors for {size} parameters need at least {size + 1} periods, and there "
                f"are {periods}. Use cov='hessian'."
            )
        return long_run(found.scores, bandwidth) * periods / (periods - 1)

    @in_float64
    def fit(
        self,
        *,
        breaks: Iterable[Any] = (),
        lee_yu: bool = False,
        cov: str = "hessian",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> PanelFit:
        """Fit by maximum likelihood.

        `breaks` lists the last period before each break in rho. `lee_yu` removes the bias that
        effects cause. `cov` is "hessian", "expected" or "robust"; the last allows for dependence
        across units and, within the Bartlett `bandwidth`, over time.
        """
        check_choice("cov", cov, ("hessian", "expected", "robust"))
        check_optimizer(optimizer, max_steps)
        sample, periods, dates = (
            self._sample,
            self._design.periods,
            self._dates(breaks, "The break"),
        )
        bandwidth = newey_west_bandwidth(len(periods)) if bandwidth is None else bandwidth
        check_between("bandwidth", bandwidth, 0, math.inf)
        if lee_yu:
            self._check_lee_yu()
        stats = sample.stats(dates, lee_yu=lee_yu) if dates or lee_yu else self._stats
        found = solve(stats, optimizer, max_steps)
        params = found.estimate.params
        notes: list[str] = []
        axes = self.axes | ({"rho": {"segment": list(range(len(dates) + 1))}} if dates else {})
        information = (
            expected_information(sample, stats, params, dates)
            if cov == "expected"
            else found.information
        )
        meat = self._meat(found, bandwidth) if cov == "robust" else None
        if cov == "robust" and len(periods) > 1:
            names = labels({name: axes[name] for name in ("beta", "rho")})
            notes += check_robust(stats, dates, bandwidth, names)
        if cov != "robust" and (
            faults := violations(sample.residuals(params, dates), sample.effects)
        ):
            message = (
                f"The errors are {faults}, so these standard errors are likely too"
                " small. Use cov='robust'."
            )
            notes.append(warn(message, InferenceWarning))
        if sample.effects in core.BY_UNIT and len(periods) < 10 and not lee_yu:
            message = (
                f"With unit effects and {len(periods)} periods, sigma2 is too small by"
                f" 1/{len(periods)}, and so are the variances of the estimates. Use lee_yu=True."
            )
            notes.append(warn(message, InferenceWarning))
        facts = {
            "Formula": self._formula,
            "Units, periods": f"{sample.weights.n:,}, {len(periods):,}",
            "Effects": f"{sample.effects or 'none'}{' (Lee-Yu)' * lee_yu}",
            **({"Breaks after": listing(periods[np.array(dates) - 1], 20)} if dates else {}),
            "Standard errors": (
                cov + f" (bandwidth {bandwidth:g})" * (cov == "robust" and len(periods) > 1)
            ),
        }
        return PanelFit(
            self,
            found.estimate,
            axes,
            sandwich(information, meat, edge_rows(found.estimate, axes)),
            loglik=found.loglik,
            nobs=round(stats.nobs.sum()),
            facts=facts,
            notes=notes,
            extra_params=0 if lee_yu else self._absorbed,
            breaks=dates,
        )

    @in_float64
    def break_test(
        self,
        trim: float = 0.15,
        *,
        date: Any = None,
        robust: bool = False,
        dating: str = "likelihood",
        seed: int = 0,
    ) -> BreakTest:
        """Test whether rho changed, by the sup-LR test of Sengupta (2017).

        `trim` is the share of periods at each end that cannot hold the break. `date` fixes the last
        period before it. `dating="ols"` dates it by least squares. `robust=True` gives a bootstrap
        test that allows for serial correlation and changing variance.
        """
        check_choice("dating", dating, ("likelihood", "ols"))
        check_count("seed", seed, 0)
        if robust and dating == "ols":
            raise InputError("The robust test dates the break itself. Leave out dating='ols'.")
        known = None if date is None else self._dates([date], "The date")[0]
        return tests.break_test(
            self._sample,
            self._stats,
            self._design.periods,
            self.notes,
            trim=trim,
            known=known,
            robust=robust,
            dating=dating,
            seed=seed,
        )

    @in_float64
    def find_breaks(
        self,
        trim: float = 0.15,
        *,
        level: float = 0.05,
        max_breaks: int = 5,
        robust: bool = False,
        seed: int = 0,
    ) -> Breaks:
        """Find any number of breaks in rho, by repeating `break_test` within segments."""
        check_between("level", level, 0, 1)
        check_count("max_breaks", max_breaks)
        check_count("seed", seed, 0)
        return tests.find_breaks(
            self._sample,
            self._design.periods,
            self.notes,
            trim=trim,
            level=level,
            max_breaks=max_breaks,
            robust=robust,
            seed=seed,
        )

    def break_posterior(self, posterior: Any) -> BreakPosterior:
        """The chance of each date, and of no break, from `sample(breaks="unknown")`."""
        if "break_probability" not in getattr(posterior, "derived", ()):
            raise InputError("This posterior holds no break dates. Use sample(breaks='unknown').")
        dates = posterior.derived["break_probability"].mean(("chain", "draw")).to_series()
        none = float(posterior.derived["no_break_probability"].mean())
        return BreakPosterior(
            dates.rename("probability"), none, posterior.posterior.attrs["notes"].splitlines()
        )

    def posterior_outcome(self, posterior: Any) -> Outcome:
        outcome = super().posterior_outcome(posterior)
        if posterior.posterior.attrs["breaks"] == "unknown":
            dates = self.break_posterior(posterior)
            outcome.summaries.append(dates.summary())
            outcome.plots.append(dates.plot)
            outcome.values |= {"no_break": dates.no_break, "break_probability": dates.probabilities}
            outcome.finding = f"The posterior probability of a break is {1 - dates.no_break:.2f}."
        return outcome
