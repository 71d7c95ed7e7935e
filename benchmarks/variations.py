"""A first fit, and the variations that a user then tries. Each is timed the first time it runs."""

import json
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import data
from benchmarks.processes import python

UNITS = 48
ROUNDS = 5


class Variation(NamedTuple):
    title: str
    regressors: int = 4
    periods: int = 17
    nearest: int = 0  # neighbours, or 0 for contiguity
    effects: str = "unit"
    durbin: bool = False
    error: bool = False


VARIATIONS = (
    Variation("The first fit, with imports"),
    Variation("Drop a regressor", regressors=3),
    Variation("Add a regressor", regressors=5),
    Variation("Drop a year", periods=16),
    Variation("Keep ten years", periods=10),
    Variation("Four nearest neighbours", nearest=4),
    Variation("Add time effects", effects="both"),
    Variation("Random effects", effects="random"),
    Variation("Durbin terms", durbin=True),
    Variation("Errors in place of the lag", error=True),
)


def _ours(table: pd.DataFrame, names: list[str], matrix: data.Matrix, case: Variation) -> float:
    import jaxspat as js

    model = js.SpatialPanel(
        "y ~ " + " + ".join(names),
        table,
        matrix,
        unit="unit",
        time="time",
        effects=case.effects,
        durbin=case.durbin,
        error=case.error,
        lag=not case.error,
    )
    fit = model.fit(cov="expected")
    fit.impacts()
    return fit.params["lambda" if case.error else "rho"]


def _peer(table: pd.DataFrame, names: list[str], matrix: data.Matrix, case: Variation) -> float:
    import libpysal
    import spreg

    y = table[["y"]].to_numpy()
    x = table[names].to_numpy()
    if case.effects == "both":
        x = np.hstack([x, pd.get_dummies(table["time"], drop_first=True, dtype=float)])
    weights = libpysal.weights.W.from_sparse(matrix)
    if case.error:
        return spreg.ML_ErrorFE(y, x, weights).lam
    model = spreg.ML_LagRE if case.effects == "random" else spreg.ML_LagFE
    return model(y, x, weights, slx_lags=int(case.durbin)).rho


def _series(side: str) -> Iterator[tuple[float, float]]:
    """The seconds and the answer of each variation."""
    table = data.panel(data.contiguity(UNITS), 17, seed=0)["table"]
    rng = np.random.default_rng(1)
    table["y"] += np.tile(rng.normal(size=UNITS), 17)
    for name in "abcd":
        table[name] = rng.normal(size=len(table))
    for case in VARIATIONS:
        matrix = data.nearest(UNITS, case.nearest) if case.nearest else data.contiguity(UNITS)
        rows = table[table["time"] < case.periods]
        fit = _ours if side == "ours" else _peer
        start = time.perf_counter()
        answer = fit(rows, list("xabcd"[: case.regressors]), matrix, case)
        yield time.perf_counter() - start, float(np.ravel(answer)[0])


def rows(cache: str) -> Iterator[list[str]]:
    """Medians over new processes. Ours runs on an empty cache, and then on the one that it left."""
    found: dict[str, list] = {"first": [], "again": [], "peer": []}
    for round_ in range(ROUNDS):
        for name, side in (("first", "ours"), ("again", "ours"), ("peer", "peer")):
            printed = python(f"{cache}/{round_}", "-m", "benchmarks.variations", side).printed
            found[name].append(json.loads(printed.splitlines()[-1]))
    answers = [[answer for _, answer in found[name][0]] for name in ("again", "peer")]
    np.testing.assert_allclose(*answers, atol=2e-3)
    for i, case in enumerate(VARIATIONS):
        medians = [statistics.median(run[i][0] for run in runs) for runs in found.values()]
        yield [case.title, *(f"{1000 * seconds:,.0f}" for seconds in medians)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(list(_series(sys.argv[1]))))
