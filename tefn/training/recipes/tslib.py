"""What a model of Time-Series-Library is told about its task."""

from dataclasses import replace

from tefn.config.settings import Settings
from tefn.data.table import DenseTable
from tefn.errors import TefnError
from tefn.training.recipes.base import Recipe


class TSLibRecipe(Recipe):
    """Sets `configs.features`, by which the library names the columns that are forecast."""

    def choose(self, settings: Settings, table: DenseTable) -> Settings:
        """Name the task: S has one column, MS forecasts the last of several, and M serves any targets."""
        settings = super().choose(settings, table)
        last = len(table.columns) - 1
        task = "S" if last == 0 else "MS" if table.targets == (last,) else "M"
        features = settings.model.get("features", task)
        if features not in (task, "M"):
            raise TefnError(
                f"model.features={features} does not fit the data, whose task is {task}. Leave it out, and "
                "choose the columns: dataset.targets=[LAST] gives MS, and dataset.columns=[ONE] gives S."
            )
        return replace(settings, model=settings.model | {"features": features})
