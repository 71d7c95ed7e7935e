"""The registry of families. Each is a folder that loads only when it is used."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from jaxspat.checks import check_choice

if TYPE_CHECKING:
    from jaxspat.models.family import Family
    from jaxspat.montecarlo.designs import Recipe

MODELS = {  # the folder, which is also the `kind` in a config, and its model class
    "sar": "MultiSAR",
    "panel": "SpatialPanel",
    "sparch": "SpatialARCH",
    "switching": "SwitchingARCH",
    "spillover": "SpilloverGARCH",
}


def family(name: str) -> "Family":
    """The description in the folder's family.py."""
    check_choice("model", name, list(MODELS))
    return import_module(f"jaxspat.{name}.family").FAMILY


def recipes() -> dict[str, "Recipe"]:
    """The studies in every folder's study.py, by name."""
    modules = [import_module(f"jaxspat.{name}.study") for name in MODELS]
    return {name: recipe for module in modules for name, recipe in module.RECIPES.items()}


def template(name: str) -> str:
    """The family's config. A wheel carries the clone's configs/ inside the package."""
    check_choice("model", name, list(MODELS))
    package = Path(__file__).parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return (folder / f"{name}.toml").read_text("utf-8")
