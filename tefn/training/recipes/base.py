"""The recipe: how one model departs from the common loop."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from tefn.config.settings import Settings
from tefn.data.mixup import Mixup
from tefn.data.table import DenseTable
from tefn.data.windows import SplitWindows, Windows, check_fits
from tefn.errors import TefnError
from tefn.training.build import learns
from tefn.training.direct.lookback import choose_seq_len
from tefn.training.direct.solver import SCOPE

Report = Callable[[dict[str, float]], None]


class Progress(NamedTuple):
    """Where a fit's progress goes."""

    report: Report = lambda row: None  # receives each epoch's errors
    folder: Path | None = None  # the run's, for what Lightning and its callbacks write


class Steps(NamedTuple):
    """How a model's steps under Adam differ from the plain ones."""

    mixup: Mixup | None = None
    pieces: int = 1  # a batch is cut into this many, whose gradients are added up
    before_validation: Callable[[Windows], object] | None = None
    # Makes a function `(batch, parts=1, step=…)` that stands in for autograd. For each equal part of the
    # batch it writes every `grad` and calls `step`. It returns the mean loss.
    gradients: Callable[[], Callable[..., Tensor]] | None = None


class Recipe:
    """The common loop calls `choose`, `start`, `solve`, `finish` and `refit`. Override what you need."""

    # The model options that `choose` fills in when they are auto, with values to try before data is read.
    stand_ins: Mapping[str, Any] = {"period": 1}

    def univariate(self, settings: Settings) -> bool:
        """Whether a channel's forecast uses its own past alone, so that only the targets need be read."""
        return False

    def why_not_direct(self, settings: Settings) -> str | None:
        """None if `solve` can serve `solver=direct`."""
        return f"{SCOPE}, not model={settings.model['name']}"

    def choose(self, settings: Settings, table: DenseTable) -> Settings:
        """The settings with a value for `seq_len` and for each model option that is auto."""
        seq_len = settings.seq_len
        check_fits(table, 1 if seq_len == "auto" else seq_len, settings.pred_len)
        seq_len = self.look_back(settings, table) if seq_len == "auto" else seq_len
        if settings.model.get("period") != "auto":
            return replace(settings, seq_len=seq_len)
        period, seq_len = self.period(settings, table, seq_len)
        check_fits(table, seq_len, settings.pred_len)
        return replace(settings, seq_len=seq_len, model=settings.model | {"period": period})

    def look_back(self, settings: Settings, table: DenseTable) -> int:
        return choose_seq_len(table, settings.pred_len, self.averages_look_backs(settings))[0]

    def averages_look_backs(self, settings: Settings) -> bool:
        """Whether the direct solver makes the model's linear map, as a mean of fits at several lengths."""
        return settings.solver.name == "direct" and settings.solver.ridge == "auto"

    def period(self, settings: Settings, table: DenseTable, seq_len: int) -> tuple[int, int]:
        """`period=auto`, and a look-back that serves it. By default it is the shortest calendar cycle."""
        if not table.freq.seasons:
            raise TefnError(f"Data with a row {table.freq.words} has no calendar season. Set model.period.")
        return table.freq.seasons[0], max(table.freq.seasons[0], seq_len)

    def start(self, model: Any, splits: SplitWindows) -> None:
        """Set the weights that training starts from."""

    def steps(self, model: Any, splits: SplitWindows, settings: Settings) -> Steps:
        return Steps()

    def solve(
        self, model: Any, splits: SplitWindows, settings: Settings, progress: Progress
    ) -> dict[str, float]:
        """Train `model` in place, and return metrics on how that went."""
        if not learns(model):
            return {}
        from tefn.training.adam import fit_adam  # Lightning takes longer to import than a direct fit takes

        return fit_adam(model, splits, settings, progress, self.steps(model, splits, settings))

    def finish(self, model: Any, splits: SplitWindows) -> dict[str, float]:
        """Set what validation decides after training, and return metrics on it."""
        return {}

    def refit(
        self, model: Any, scored: Any, splits: SplitWindows, settings: Settings, metrics: dict[str, float]
    ) -> None:
        """Train the new `model` on every row, with all that validation chose for `scored`."""
        epochs, whole = {"max_epochs": int(metrics.get("train/best_epoch", 1))}, splits.whole()
        self.start(model, whole)
        again = replace(settings, trainer=settings.trainer | epochs, callbacks=None, resume=None)
        self.solve(model, whole, again, Progress())
