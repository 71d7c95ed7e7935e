"""The accuracy of the two volatility models' estimators."""

import pytest

import jaxspat as js
from jaxspat.families import recipes

pytestmark = pytest.mark.study


def table(kind, replications, **grid):
    recipe = recipes()[kind]
    designs = {name: [value] for name, value in recipe.defaults.items()} | grid
    return js.monte_carlo(
        recipe.simulate, recipe.estimate, designs, replications, batch_size=4
    ).table


def test_the_exact_likelihood_is_sharper_than_the_quasi_likelihood(report):
    found = table("switching", 300, errors=["quasi", "normal"])
    rmse = found.set_index(["errors", "quantity"])["rmse"]
    ratio = (rmse["normal"] / rmse["quasi"]).dropna()
    report(**ratio)
    assert ratio[["gamma[0]", "gamma[1]"]].max() <= 0.8


def test_truncation_biases_the_estimates(report):
    found = table(
        "sparch",
        200,
        side=[15],
        neighbours=["rook"],
        rho=[0.1, 0.2, 0.5],
        innovations=["gaussian", "truncated"],
    )
    means = found.set_index(["innovations", "true_rho", "quantity"])["mean"]
    report(failed=found["failed"].max(), **{str(label): value for label, value in means.items()})
    assert means["truncated", 0.5, "rho"] < 0.25 < 0.35 < means["gaussian", 0.5, "rho"]
