"""The sentences that open a report say what the numbers say."""

import re
from types import SimpleNamespace

import pandas as pd
import pytest
from support import dense, neighbours, panel, panel_table

import jaxspat as js
from jaxspat.results.breaks import movement
from jaxspat.results.selection import select


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (0.4, 0.553, "rose from 0.40 to 0.55"),
        (0.412, 0.404, "fell from 0.412 to 0.404"),
        (0.0017, 0.00015, "fell from 0.0017 to 0.00015"),
        (0.031, 0.00042, "fell from 0.03 to 0.00042"),
        (0.003, 215.0, "rose from 0.003 to 215.00"),
        (0.3, 0.0, "fell from 0.30 to 0.00"),
    ],
)
def test_a_movement_rounds_neither_side_to_zero(before, after, words):
    assert movement(before, after) == words


def test_a_small_rho_keeps_its_digits():
    W = neighbours(20)
    fit = panel(panel_table(W, [0.4] * 12), js.Weights(1000 * dense(W), W.ids)).fit()
    quoted = [float(number) for number in re.findall(r"\d\.\d+", fit.outcome().finding)]
    assert quoted == pytest.approx([fit.params["rho"], *fit.conf_int().loc["rho"]], rel=0.02)


def test_a_candidate_that_did_not_converge_is_listed_last():
    fits = [
        SimpleNamespace(loglik=0.0, aic=bic, bic=bic, converged=bic > 1, notes=[], nobs=9)
        for bic in (1.0, 3.0, 2.0)
    ]
    with pytest.warns(js.ConvergenceWarning, match="rank last: a"):
        found = select("Choice", pd.Index(list("abc"), name="k"), fits, [])
    assert list(found.summary().as_frame().index) == ["c", "b", "a"]
