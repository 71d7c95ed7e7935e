"""The panel in configs."""

from jaxspat.models.family import Family, Step
from jaxspat.panel.model import SpatialPanel

FAMILY = Family(
    model=SpatialPanel,
    layout="long",
    steps={
        "break_test": Step(SpatialPanel.break_test),
        "find_breaks": Step(SpatialPanel.find_breaks),
        "changes": Step(SpatialPanel.changes),
    },
    weight_keys=("error",),
    defaults={"time": None},
)
