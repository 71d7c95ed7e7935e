"""The switching model in configs."""

from collections.abc import Iterable

from jaxspat.models.family import Family, Job, Step
from jaxspat.results.selection import Selection
from jaxspat.switching.fit import SwitchingFit
from jaxspat.switching.model import SwitchingARCH


def _select(
    job: Job,
    regimes: Iterable[int] = (1, 2, 3),
    k: Iterable[int] = (),
    order: int | None = None,
    seed: int = 0,
) -> Selection:
    """With `k`, Piccolo weights of the config's order take the place of the config's weights."""
    options = {name: value for name, value in job.options.items() if name != "regimes"}
    if order is not None:
        options["order"] = order
    if k == ():
        return SwitchingARCH.select(job.data, job.weights, regimes=regimes, seed=seed, **options)
    if job.weight_options.get("kind") == "piccolo_knn":
        options.setdefault("order", job.weight_options.get("order", 1))
    return SwitchingARCH.select(job.data, regimes=regimes, k=k, seed=seed, **options)


FAMILY = Family(
    model=SwitchingARCH,
    layout="wide",
    steps={"forecast": Step(SwitchingFit.forecast, on="fit"), "select": Step(_select, on="job")},
)
