"""The labelled spatial panel."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from jaxspat.checks import check_choice, check_unused
from jaxspat.errors import InferenceWarning, InputError, warn
from jaxspat.inference.covariance import Errors, choose_errors
from jaxspat.intake.design import build_design
from jaxspat.models.base import Model
from jaxspat.models.options import check_optimizer
from jaxspat.numerics.arrays import Array, Params
from jaxspat.numerics.covariance import newey_west_bandwidth
from jaxspat.numerics.optimize import STEP_LIMIT, Optimizer
from jaxspat.panel import core, diagnostics, spillovers
from jaxspat.panel.building import build_setup
from jaxspat.panel.estimation import Problem, Solved, likelihood
from jaxspat.panel.fit import PanelFit
from jaxspat.panel.setup import BY_TIME, BY_UNIT, EFFECTS, PLAIN, Effects, Spec
from jaxspat.panel.specification import SpecificationTests
from jaxspat.panel.stability.methods import BreakMethods
from jaxspat.panel.uncertainty import check_robust, covariance
from jaxspat.phrases import listing
from jaxspat.results.breaks import BreakPosterior
from jaxspat.results.estimates import Specified
from jaxspat.results.outcome import Outcome

if TYPE_CHECKING:
    from jaxspat.bayes.container import Container
    from jaxspat.bayes.target import Target

_FEW_PERIODS = 10


def _bias_notes(solved: Solved) -> list[str]:
    """Warn of the biases that follow from the model and its size alone."""
    setup = solved.setup
    periods = len(setup.y)
    messages = []
    if solved.uncorrected:
        messages.append(
            "lee_yu=True could not remove the bias of this dynamic panel, whose estimates are"
            " too near to instability. They are uncorrected."
        )
    if setup.unit_effects and setup.dynamic and not solved.spec.lee_yu:
        bias = (1 + solved.params["tau"]) / periods
        messages.append(
            f"With unit effects, tau is too low by the order of {bias:.2g}. Use lee_yu=True."
        )
    elif setup.unit_effects and periods < _FEW_PERIODS and setup.dynamic:
        messages.append(
            f"The correction of a dynamic panel needs many periods. With {periods}, tau keeps a"
            " part of its bias, and its interval covers too seldom."
        )
    elif setup.unit_effects and periods < _FEW_PERIODS and not solved.spec.corrected:
        messages.append(
            f"With unit effects and {periods} periods, sigma2 is too small by 1/{periods}, and so"
            " are the variances of the estimates. Use lee_yu=True."
        )
    if unstable := spillovers.no_long_run(solved):
        messages.append(unstable)
    return [warn(message, InferenceWarning) for message in messages]


class SpatialPanel(BreakMethods, SpecificationTests, Model):
    """A spatial regression for a panel or for one cross-section, whose parts compose.

    y_t = rho W y_t + tau y_{t-1} + eta W y_{t-1} + X_t beta + W X_t theta + effects + u_t, where
    u_t = lambda M u_t + loadings f_t + e_t.

    Parameters
    ----------
    formula : str
        Such as "y ~ x + log(z)". Fixed effects replace its intercept.
    data : pandas.DataFrame
        A row for each unit and period.
    weights : Weights, matrix, dict or ByPeriod
        One matrix, a dict of named ones with a rho each, or `weights.by_period(...)`.
    unit, time : str
        The columns that hold the labels. With `time=None` the data are one cross-section.
    effects : {None, "unit", "time", "both", "random", "random_kkp"}
        Fixed effects, or random ones by unit. With `error`, those of "random" are independent
        (Baltagi, Song and Koh 2003), and those of "random_kkp" spread as the errors do (Kapoor,
        Kelejian and Prucha 2007).
    missing : {"raise", "drop_units", "drop_periods", "keep"}
        What to do about absent cells. "keep" fits the unbalanced panel.
    lag : bool
        Whether the outcome depends on the neighbours' outcomes.
    error : bool or weights
        Spatial errors: True for the same weights, or other weights.
    durbin : bool or list of str
        The terms whose spatial lags are regressors too. True takes all that differ between units.
    dynamic : bool
        Whether y and W y of the period before are regressors. The first period is then given.
    factors : int or "auto"
        The number of common factors, on which each unit has its own loading.

    Examples
    --------
    >>> import jaxspat as js
    >>> data, W, _ = js.datasets.columbus()
    >>> formula = "CRIME ~ INC + HOVAL"
    >>> fit = js.SpatialPanel(formula, data, W, unit="POLYID", time=None, durbin=True).fit()
    >>> print(f"{fit.params['rho']:.3f} {fit.impacts().loc['INC', 'indirect']:.3f}")
    0.403 -1.496
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        weights: object,
        *,
        unit: str,
        time: str | None,
        effects: Effects = None,
        missing: Literal["raise", "drop_units", "drop_periods", "keep"] = "raise",
        lag: bool = True,
        error: object = False,
        durbin: bool | Sequence[str] = False,
        dynamic: bool = False,
        factors: int | Literal["auto"] | None = 0,
    ) -> None:
        check_choice("effects", effects, EFFECTS)
        intercept = effects not in BY_UNIT + BY_TIME
        design = build_design(formula, data, unit, time, missing, intercept, allow_keep=True)
        self.setup, self._notes = build_setup(
            design,
            weights,
            effects=effects,
            lag=lag,
            error=error,
            durbin=durbin,
            dynamic=dynamic,
            factors=factors,
        )
        self.axes = self.setup.axes(PLAIN)
        self._formula = formula
        self._chose_factors = factors == "auto"
        self._problem = Problem(self.setup, PLAIN)  # which refuses collinear regressors
        self._likelihoods: dict[Spec, core.Stats] = {}

    @classmethod
    def target_class(cls) -> "type[Target]":
        from jaxspat.panel.bayes import Posterior

        return Posterior

    def _loglik(self, params: Params) -> Array:
        spec = params.spec if isinstance(params, Specified) else PLAIN
        assert isinstance(spec, Spec)
        if spec not in self._likelihoods:
            self._likelihoods[spec] = likelihood(self.setup, spec)
        return core.loglik(self._checked(params, self.setup.axes(spec)), self._likelihoods[spec])

    def _check_spec(self, spec: Spec, cov: str) -> None:
        setup = self.setup
        check_unused("breaks", bool(spec.breaks) and not setup.lag, "to rho, with lag=True")
        fixed = setup.unit_effects or setup.time_effects
        if spec.lee_yu and not (fixed or setup.factors or self._chose_factors):
            raise InputError(
                "lee_yu=True corrects for fixed effects or factors, and this model has none."
                " Remove it."
            )
        if spec.centred and setup.random:
            raise InputError(
                "method='centred' cannot be combined with random effects, whose weighting needs"
                " one variance. Use effects='unit'."
            )
        check_unused("cov='expected'", spec.centred and cov == "expected", "to method='ml'")

    def _facts(self, spec: Spec, errors: Errors) -> dict[str, object]:
        setup = self.setup
        facts: dict[str, object] = {
            "Formula": self._formula,
            "Units, periods": f"{len(setup.units):,}, {len(setup.y):,}",
            "Effects": setup.effects or "none",
        }
        if spec.lee_yu:
            correction = "Yu-de Jong-Lee" if setup.dynamic else "Lee-Yu"
            facts["Effects"] = f"{facts['Effects']} ({correction})"
        if not setup.balanced:
            facts["Unbalanced"] = f"{setup.present.mean():.1%} of the cells are present"
        if setup.factors or self._chose_factors:
            facts["Common factors"] = setup.factors
        if self._chose_factors:
            facts["Common factors"] = f"{setup.factors} (by Bai and Ng's criterion)"
        if spec.breaks:
            facts["Breaks after"] = listing((setup.periods[date - 1] for date in spec.breaks), 20)
        facts["Standard errors"] = str(errors)
        if spec.centred:
            facts["Method"] = "centred scores"
            if errors.kind == "hessian":
                facts["Standard errors"] = "robust to unequal variances"
        return facts | setup.design.facts

    def fit(
        self,
        *,
        breaks: Iterable[Hashable] = (),
        lee_yu: bool = False,
        method: Literal["ml", "centred"] = "ml",
        cov: Literal["hessian", "expected", "robust"] = "hessian",
        bandwidth: float | None = None,
        optimizer: Optimizer | None = None,
        max_steps: int = STEP_LIMIT,
    ) -> PanelFit:
        """Estimate the model.

        Parameters
        ----------
        breaks : list of periods
            The last period before each break in rho.
        lee_yu : bool
            Whether to remove the bias that fixed effects and factors cause (Lee and Yu 2010), and
            that of a dynamic panel (Yu, de Jong and Lee 2008).
        method : {"ml", "centred"}
            Maximum likelihood, or scores that are centred whatever each unit's variance is (Liu and
            Yang 2015). The latter's default errors allow for such variances too.
        cov : {"hessian", "expected", "robust"}
            From the observed or the expected information, or robust to dependence across units and
            over time (Driscoll and Kraay 1998).
        bandwidth : float, optional
            Bartlett's, in periods, for `cov="robust"`. The default is Newey and West's rule.
        optimizer : optax.GradientTransformation, optional
            In place of BFGS.
        max_steps : int
            The limit on its steps.

        Returns
        -------
        PanelFit
        """
        check_choice("method", method, ("ml", "centred"))
        check_choice("lee_yu", lee_yu, (True, False))
        check_optimizer(optimizer, max_steps)
        periods = len(self.setup.y)
        default = newey_west_bandwidth(periods) if periods > 1 else None
        errors = choose_errors(cov, ("hessian", "expected", "robust"), bandwidth, default)
        spec = Spec(self.setup.dates(breaks, "The break"), bool(lee_yu), method == "centred")
        self._check_spec(spec, cov)
        problem = self._problem if spec == PLAIN else Problem(self.setup, spec)
        solved = problem.solve(optimizer, max_steps)
        notes = [] if errors.bandwidth is None else check_robust(solved, errors.bandwidth)
        notes += diagnostics.fit_notes(solved, cov) + _bias_notes(solved)
        facts = self._facts(spec, errors)
        return PanelFit(self, solved, covariance(solved, errors), facts=facts, notes=notes)

    def break_posterior(self, posterior: "Container") -> BreakPosterior:
        """Find the chance of each date of a break, and of none.

        Parameters
        ----------
        posterior : arviz.InferenceData or xarray.DataTree
            What `sample(breaks="unknown")` returned.

        Returns
        -------
        BreakPosterior
        """
        if "break_probability" not in getattr(posterior, "derived", ()):
            raise InputError("This posterior holds no break dates. Use sample(breaks='unknown').")
        dates = posterior.derived["break_probability"].mean(("chain", "draw")).to_series()
        none = float(posterior.derived["no_break_probability"].mean())
        return BreakPosterior(
            dates.rename("probability"), none, posterior.posterior.attrs["notes"].splitlines()
        )

    def posterior_outcome(self, posterior: "Container") -> Outcome:
        outcome = super().posterior_outcome(posterior)
        if posterior.posterior.attrs["breaks"] == "unknown":
            dates = self.break_posterior(posterior)
            outcome.summaries.append(dates.summary())
            outcome.plots.append(dates.plot)
            outcome.values |= {"no_break": dates.no_break, "break_probability": dates.probabilities}
            outcome.finding = f"The posterior probability of a break is {1 - dates.no_break:.2f}."
        return outcome
