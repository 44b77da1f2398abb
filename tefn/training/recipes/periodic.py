"""The recipes of the baselines that are told the data's period."""

from typing import Any

from tefn.config.settings import Settings
from tefn.data.table import DenseTable
from tefn.data.windows import SplitWindows
from tefn.errors import TefnError
from tefn.training.recipes.base import Recipe

LONGEST_SPARSE_PERIOD = 24


class PeriodicRecipe(Recipe):
    def period(self, settings: Settings, table: DenseTable, seq_len: int) -> tuple[int, int]:
        """Take the shortest calendar cycle. The look-back need not hold a whole one."""
        return table.freq.season, seq_len


class CycleRecipe(PeriodicRecipe):
    def start(self, model: Any, splits: SplitWindows) -> None:
        """Refuse a learned cycle where nothing tells a step's phase."""
        periods = [layer.period for layer in model.modules() if hasattr(layer, "period")]
        if max(periods) > 1 and not splits.table.dated:
            raise TefnError(
                "model.period needs a column of dates to take the phase from. Add one, or leave it out."
            )


class SparseRecipe(Recipe):
    def period(self, settings: Settings, table: DenseTable, seq_len: int) -> tuple[int, int]:
        """Take the shortest calendar cycle. In place of a long one, SparseTSF's authors take 4."""
        return table.freq.season if table.freq.season <= LONGEST_SPARSE_PERIOD else 4, seq_len
