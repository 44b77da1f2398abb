"""What one model needs beyond the common loop."""

from typing import Any

from tefn.config.targets import import_class
from tefn.models.baselines.naive import SeasonalNaive
from tefn.models.tefn import TEFN
from tefn.models.tefn_plus import TEFNPlus
from tefn.models.tslib import TSLibModel
from tefn.training.build import model_class
from tefn.training.recipes.base import Recipe
from tefn.training.recipes.naive import NaiveRecipe
from tefn.training.recipes.tefn import TEFNRecipe
from tefn.training.recipes.tefn_plus import TEFNPlusRecipe
from tefn.training.recipes.tslib import TSLibRecipe

USUAL: dict[type, type[Recipe]] = {
    TEFN: TEFNRecipe,
    TEFNPlus: TEFNPlusRecipe,
    SeasonalNaive: NaiveRecipe,
    TSLibModel: TSLibRecipe,
}


def recipe_for(model: dict[str, Any]) -> Recipe:
    """The recipe that the YAML names as `_recipe_`, else that of the nearest class it derives from."""
    if model.get("_recipe_"):
        return import_class(model["_recipe_"], Recipe)()
    return next((USUAL[kind] for kind in model_class(model).__mro__ if kind in USUAL), Recipe)()
