"""How often 90% intervals hold the truth, in 200 data sets: the posterior's, and the fit's."""

import jax
import numpy as np
import pandas as pd
import pytest
from support import (
    REGIMES,
    neighbours,
    panel,
    panel_table,
    points,
    sar_returns,
    sar_weights,
    switching_returns,
)

import jaxspat as js

pytestmark = [
    pytest.mark.study,
    # Every sample counts towards coverage, and each has one short chain.
    pytest.mark.filterwarnings("ignore::jaxspat.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::jaxspat.InferenceWarning"),
    pytest.mark.filterwarnings("ignore:.*of the sum of squares"),
]
W = neighbours(12)


def panel_case(seed):
    return panel(panel_table(W, [0.4] * 20, seed), W, effects="unit"), {
        "rho": 0.4,
        "beta": 1,
        "sigma2": 1,
    }


def sar_case(seed):
    truth = {"rho": np.array([0.3, 0.2]), "sigma2": np.linspace(0.01, 0.02, 12) ** 2}
    return js.MultiSAR(sar_returns(np.tile(truth["rho"], (400, 1)), seed), sar_weights()), truth


def sparch_case(arch, lag):
    def case(seed):
        truth = {"alpha": 1, "rho": 0.3, "lag": 0.4}
        y = js.sparch.simulate(jax.random.key(seed), truth, arch, lag=lag).y
        return js.SpatialARCH("y ~ 0", pd.DataFrame({"y": y}, arch.ids), arch, lag=lag), truth

    return case


def switching_case(errors):
    truth = REGIMES | ({"sigma2": np.pi**2 / 2} if errors == "quasi" else {})
    return lambda seed: (
        js.SwitchingARCH(switching_returns(W, 200, seed)[0], W, errors=errors),
        truth,
    )


CASES = {
    "panel": (panel_case, {}),
    "gmm": (sar_case, {"method": "gmm"}),
    "qml": (sar_case, {"method": "qml"}),
    "few_units": (sparch_case(neighbours(64, 4), neighbours(64, 4)), {}),
    "oriented": (
        sparch_case(js.weights.oriented(points(500), (0.5, 0.5), 0.08), neighbours(500)),
        {},
    ),
    "quasi": (switching_case("quasi"), {}),
    "normal": (switching_case("normal"), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_coverage(name, report):
    (case, options), posteriors, fits = CASES[name], [], []
    for seed in range(200):
        model, truth = case(seed)
        draws = model.sample(seed, draws=400, warmup=60, chains=1, **options).posterior
        bounds = {k: np.quantile(draws[k], (0.05, 0.95), axis=(0, 1)) for k in truth}
        posteriors.append(
            {k: np.mean((low < truth[k]) & (truth[k] < high)) for k, (low, high) in bounds.items()}
        )
        fit = model.fit(**options)
        values = np.hstack(
            [np.broadcast_to(truth[k], v.shape).ravel() for k, v in fit.estimates.items() if v.size]
        )
        low, high = fit.conf_int(0.1).to_numpy().T
        fits.append(
            pd.Series(
                (low < values) & (values < high),
                fit.params.index.str.partition("[").get_level_values(0),
            )
            .groupby(level=0)
            .mean()
        )
    rates = pd.DataFrame(posteriors).mean()
    report(**rates)
    report(**pd.DataFrame(fits).mean().add_prefix("fit_"))
    exact = rates.drop("sigma2") if name == "quasi" else rates  # sample() warns of that one
    calibrated = abs(exact - 0.9) < 3 * (0.09 / 200) ** 0.5
    if name == "few_units" and exact["rho"] > 0.9 and list(exact.index[~calibrated]) == ["rho"]:
        pytest.xfail(f"With 64 units, rho's interval is too wide: it covers {exact['rho']:.3f}.")
    assert calibrated.all()
