"""Against spreg, where it is right."""

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from support import dense, neighbours, panel
from support_panel import process, quietly

import jaxspat as js

W = neighbours(20)
PEER = libpysal.weights.full2W(dense(W))
TABLE = process(W, 12, 0, truth={"rho": 0.3, "lambda": 0.3, "beta": 1.0})
Y, X = (TABLE.sort_index()[[name]].to_numpy() for name in "yx")


@pytest.mark.parametrize(
    ("peer", "options", "name"),
    [
        (spreg.Panel_FE_Lag, {}, "rho"),
        (spreg.Panel_FE_Error, {"lag": False, "error": True}, "lambda"),
    ],
)
def test_unit_effects(peer, options, name):
    expected = peer(Y, X, PEER)
    fit = quietly(panel(TABLE, W, effects="unit", **options).fit, cov="expected")
    assert_allclose(fit.params[["beta[x]", name]], expected.betas.ravel(), atol=1e-5)
    assert_allclose(fit.std_errors[["beta[x]", name]], expected.std_err, rtol=1e-4)


@pytest.mark.parametrize(
    ("peer", "options", "order"),
    [
        (spreg.ML_Lag, {}, [1, 2, 3, 0]),
        (spreg.ML_Error, {"lag": False, "error": True}, [1, 2, 3, 0]),
        (spreg.ML_Lag, {"durbin": True}, [1, 2, 3, 4, 5, 0]),
    ],
)
def test_cross_sections(peer, options, order):
    data, weights, _ = js.datasets.columbus()
    model = js.SpatialPanel(
        "CRIME ~ INC + HOVAL", data, weights, unit="POLYID", time=None, **options
    )
    fit = quietly(model.fit, cov="expected")
    expected = peer(
        data[["CRIME"]].to_numpy(),
        data[["INC", "HOVAL"]].to_numpy(),
        libpysal.weights.full2W(dense(weights)),
        slx_lags=int("durbin" in options),
    )
    assert_allclose(fit.params.iloc[order], np.ravel(expected.betas), rtol=1e-4)
    assert_allclose(fit.std_errors.iloc[order], expected.std_err, rtol=1e-4)
    assert_allclose(fit.loglik, expected.logll, atol=1e-6)
