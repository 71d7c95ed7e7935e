"""The panel in configs."""

from jaxspat.models.family import Family, Step
from jaxspat.panel import steps
from jaxspat.panel.model import SpatialPanel
from jaxspat.panel.specification import specification_outcome

FAMILY = Family(
    model=SpatialPanel,
    layout="long",
    steps={
        "break_test": Step(SpatialPanel.break_test),
        "find_breaks": Step(SpatialPanel.find_breaks),
        "changes": Step(SpatialPanel.changes),
        "response": Step(steps.response, on="fit"),
        "predict": Step(steps.predict, on="fit"),
        "specification_tests": Step(
            SpatialPanel.specification_tests, describe=specification_outcome
        ),
    },
    weight_keys=("error",),
    defaults={"time": None},
)
