"""Tests that choose between the lag and the error model, and between random and fixed effects."""

import dataclasses
import math

import numpy as np
import pandas as pd
from scipy import linalg

from jaxspat.errors import InferenceWarning, warn
from jaxspat.inference.residuals import Residuals, cross_dependence
from jaxspat.numerics.arrays import Floats
from jaxspat.panel.effects import within
from jaxspat.panel.estimation import estimate
from jaxspat.panel.moments import Quadratic, Test, flat, links_of, remove, score_test, span
from jaxspat.panel.mundlak import mundlak, mundlak_applies
from jaxspat.panel.scrutiny import Scrutiny
from jaxspat.panel.setup import Setup
from jaxspat.phrases import listing
from jaxspat.results.formats import p_phrase
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary

_LEVEL = 0.05
_MODELS = {"lag": "the lag model", "error": "the error model (lag=False, error=True)"}


def _lm_table(scores: Floats, information: Floats, lags: int) -> pd.DataFrame:
    """The tests of the first `lags` scores and of the rest, alone and given the others."""
    blocks = {"lag": slice(lags), "error": slice(lags, None)}
    scale = np.diag(information)
    rows = {name: score_test(scores[b], information[b, b], scale[b]) for name, b in blocks.items()}
    for (name, own), other in zip(blocks.items(), reversed(blocks.values())):
        slopes = information[own, other] @ np.linalg.pinv(information[other, other])
        rest = information[own, own] - slopes @ information[other, own]
        rows[f"robust_{name}"] = score_test(scores[own] - slopes @ scores[other], rest, scale[own])
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"))


def lm_tests(setup: Setup) -> tuple[pd.DataFrame, pd.DataFrame, Residuals]:
    """The LM tests as published, the same corrected for the effects, and the OLS residuals.

    Anselin, Bera, Florax and Yoon (1996) give them for a cross-section, and Elhorst (2010) for a
    panel. The published form ignores that time effects make neighbours' residuals negatively
    correlated, and that unit effects use up a period.
    """
    fixed = dataclasses.replace(setup, effects="unit") if setup.random else setup
    loadings = factors = None
    if setup.factors:
        plain = estimate(dataclasses.replace(setup, lag=False, error=None))
        loadings = plain.loadings
        factors = plain.factors
    project = within(fixed, loadings, factors)
    x = np.moveaxis(setup.x, -1, 0)
    basis = span(project(x), x)
    errors = remove(basis, project(setup.y)[None])[0]
    values = np.where(setup.present, errors, np.nan)
    residuals = Residuals(values, fixed.unit_effects, setup.time_effects, factors, loadings)

    lags = links_of(setup.network)
    forms = Quadratic(residuals, basis, lags + (links_of(setup.error) or lags))
    explained = np.array([setup.lags[:, :, e.k] - setup.network.lag(errors, e.k) for e in lags])
    explained = flat(remove(basis, project(explained)))
    others = len(forms.values) - len(lags)
    linear = np.append(explained @ errors.ravel(), np.zeros(others))
    gram = linalg.block_diag(explained @ explained.T, np.zeros((others, others)))

    cells = setup.present.sum()
    sigma2 = np.vdot(errors, errors) / cells
    scores = (linear + flat(forms.lagged) @ errors.ravel()) / sigma2
    published = _lm_table(scores, forms.products + gram / sigma2, len(lags))
    sigma2 *= cells / (cells - project.rank - len(basis))
    kept = residuals.table.free[0] / len(errors)
    scores = (linear + forms.values) / sigma2
    corrected = _lm_table(scores, forms.products * kept + gram / sigma2, len(lags))
    return published, corrected, residuals


def _effects_test(setup: Setup) -> Test:
    """Mundlak's test. A pooled fit's rho would suffer from the very effects that it is about."""
    if not mundlak_applies(setup):
        return Test()
    return mundlak(estimate(dataclasses.replace(setup, effects=setup.effects or "random")))


def _survivor(setup: Setup) -> str | None:
    """The one of the lag and the error model that, once fitted, leaves no dependence unexplained.

    The robust tests allow only for weak dependence of the other kind, so strong dependence of one
    kind makes both reject.
    """
    lag = Scrutiny(estimate(dataclasses.replace(setup, lag=True, error=None)))
    errors = setup.error or setup.network
    passed = {"lag": lag.spatial_correlation("").pvalue >= _LEVEL, "error": False}
    if errors.size == 1:
        error = Scrutiny(estimate(dataclasses.replace(setup, lag=False, error=errors)))
        passed["error"] = error.omitted_spillovers("").pvalue >= _LEVEL
    return max(passed, key=passed.__getitem__) if passed["lag"] != passed["error"] else None


def _favoured(setup: Setup, table: pd.DataFrame) -> list[str]:
    """In words. The plain tests say whether, and the robust ones say which (Anselin 2005)."""
    rejected = table["pvalue"] < _LEVEL
    if not rejected.any():
        return ["The tests find no spatial dependence."]
    if table.loc[["robust_lag", "robust_error"], "pvalue"].isna().all():
        return ["The tests find spatial dependence, but only a regressor can tell lag from error."]
    if rejected["robust_lag"] and rejected["robust_error"]:
        if (kind := _survivor(setup)) is None:
            return ["The tests favour a lag with spatial errors (error=True) or with Durbin terms."]
        reason = "Both robust tests reject, but only that model leaves no dependence once fitted."
        return [f"The tests favour {_MODELS[kind]}.", reason]
    for prefix in ("robust_", ""):
        kinds = [kind for kind in _MODELS if rejected[prefix + kind]]
        if len(kinds) == 1:
            return [f"The tests favour {_MODELS[kinds[0]]}."]
    kind = min(_MODELS, key=table["pvalue"].__getitem__)
    return [f"The tests find spatial dependence, and lean only weakly to {_MODELS[kind]}."]


def _details(cd: Test, effects: Test) -> list[str]:
    details = []
    if not math.isnan(cd.pvalue):
        found = "correlation" if cd.pvalue < _LEVEL else "no correlation"
        details.append(f"Pesaran's CD finds {found} between the units ({p_phrase(cd.pvalue)}).")
    if not math.isnan(effects.pvalue):
        verdict = "favours fixed effects" if effects.pvalue < _LEVEL else "allows random effects"
        details.append(f"Mundlak's test {verdict} ({p_phrase(effects.pvalue)}).")
    return details


class SpecificationTests:
    """The part of `SpatialPanel` that asks which model the data call for."""

    setup: Setup

    def specification_tests(self) -> pd.DataFrame:
        """Test for a spatial lag and for spatial errors, from the model that has neither.

        That model keeps this one's regressors, Durbin terms, effects and factors. Random effects
        are removed as if they were fixed. Each robust test allows for the other kind of dependence.

        Returns
        -------
        pandas.DataFrame
            The LM tests `lag`, `error`, `robust_lag` and `robust_error`, with their `statistic` and
            `pvalue`. Its `attrs` hold more. "finding" and "details" say in words which model the
            tests favour. "corrected" has the same tests by name, corrected for the effects.
            "pesaran_cd" tests for correlation between units, and "mundlak" tests random against
            fixed effects. Each test there is a dict of `statistic` and `pvalue`.
        """
        table, corrected, residuals = lm_tests(self.setup)
        check = cross_dependence(residuals, "")
        cd = Test(check.statistic, check.pvalue)
        effects = _effects_test(self.setup)
        differ = table.index[(table["pvalue"] < _LEVEL) != (corrected["pvalue"] < _LEVEL)]
        notes = []
        if len(differ) and (self.setup.effects or self.setup.factors):
            message = (
                "The published LM tests ignore what the effects take out of the residuals. At 5%,"
                f" a correction for that reverses {listing(differ)}. Rely on attrs['corrected']"
                " and attrs['finding']."
            )
            notes.append(warn(message, InferenceWarning))
        finding, *details = _favoured(self.setup, corrected)
        table.attrs = {
            "finding": finding,
            "details": details + _details(cd, effects),
            "corrected": corrected.to_dict("index"),
            "pesaran_cd": cd._asdict(),
            "mundlak": effects._asdict(),
            "notes": notes,
        }
        return table


def specification_outcome(table: pd.DataFrame) -> Outcome:
    """The tests' part of a run's output."""
    found = table.attrs
    corrected = pd.DataFrame.from_dict(found["corrected"], orient="index")
    others = pd.DataFrame.from_dict(
        {n: found[n] for n in ("pesaran_cd", "mundlak")}, orient="index"
    )
    tables = {
        "LM tests, as published": table,
        "LM tests, corrected for the fit": corrected,
        "Correlation between units, and random against fixed effects": others,
    }
    everything = pd.concat([table, corrected.add_prefix("corrected_", axis=0), others])
    return Outcome(
        finding=found["finding"],
        details=found["details"],
        summaries=[Summary("Specification tests", {}, tables, found["notes"])],
        values={"tests": everything},
        tables={"tests": everything.rename_axis("test")},
    )
