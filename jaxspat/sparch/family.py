"""Spatial ARCH in configs."""

from jaxspat.models.family import Family, Step
from jaxspat.phrases import listing
from jaxspat.results.outcome import Outcome
from jaxspat.results.summary import Summary
from jaxspat.sparch.model import SpatialARCH


def _compare(model: SpatialARCH) -> Outcome:
    table = model.compare()
    best = table["bic"].idxmin()
    tables = {"Fit, and Moran's I of the standardised residuals": table}
    return Outcome(
        finding=f"Of {listing(table.index)}, BIC prefers {best}.",
        summaries=[Summary("Comparison of models", {"Lowest BIC": best}, tables)],
        values={"models": table},
        tables={"models": table},
    )


FAMILY = Family(
    model=SpatialARCH,
    layout="long",
    steps={
        "arch_test": Step(SpatialARCH.arch_test),
        "compare": Step(_compare),
    },
    weight_keys=("lag", "garch"),
)
