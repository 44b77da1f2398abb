"""What a model is: anything that is fitted on a panel and forecasts one."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import pandas as pd
import torch

from tefn.config.settings import Settings
from tefn.data.frequency import Frequency
from tefn.data.panel import Panel, Provenance
from tefn.errors import TefnError
from tefn.evaluation.scores import WindowErrors
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.totals import JointErrors
from tefn.reading.read import Parsed, Source
from tefn.reading.roles.export import Export
from tefn.training.recipes.base import Progress

SILENT = Progress()


class Task(NamedTuple):
    """How far ahead to forecast, in steps of which frequency."""

    horizon: int
    freq: Frequency

    @property
    def memory(self) -> int:
        """The most rows that any member of `model=auto` looks back."""
        return min(max(1000, 6 * max(self.freq.seasons, default=1), 7 * self.horizon), 10_000)


class Model:
    """One forecaster. To make it a member of `model=auto`, list it in `MEMBERS`."""

    name: ClassVar[str]
    prior: ClassVar[float] = 1.0  # its weight in an ensemble, beside the others', before any backtest
    trains: ClassVar[bool] = False  # whether it is a network, on which `seed` and `trainer` act
    reads_covariates = False  # if not, an ensemble takes their effects out for it, and puts them back
    context: ClassVar[int] = 0  # the rows that it looks back, if those are more than `Task.memory`
    most_windows: ClassVar[float] = math.inf  # that an ensemble's backtests can afford to have it forecast
    least_seconds: ClassVar[float] = 0  # of a `time_limit`, without which it is not worth fitting
    deadline = math.inf  # by which a fit is to end, on the clock of `time.monotonic`

    def __init__(self, settings: Settings) -> None:
        self.settings = settings  # as they were asked for: a fit does not change them
        self.horizon = settings.pred_len

    def task(self, panel: Panel) -> Task:
        """Give the horizon together with the panel's frequency."""
        return Task(self.horizon, panel.clock.freq)

    def suits(self, panel: Panel) -> bool:
        """Tell whether these series are enough to fit on."""
        return True

    def fit(self, panel: Panel) -> None:
        """Learn from the panel. In an ensemble a second call follows, with more rows of the same series."""

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast the steps after each target's end, with quantiles at these probabilities.

        A member may give only the point forecast. It has a row of NaN for a series that it cannot forecast.
        """
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        """Give what `fit` has learned as arrays and plain types, and any weights as `state_dict`."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up a `state` again."""


class Explanation(NamedTuple):
    """What a model shows of one forecast. `tefn.analysis.explanation` writes and draws the tables."""

    tables: dict[str, pd.DataFrame]
    notes: str


class ZeroShot(NamedTuple):
    """A model's scores on the test split of a benchmark that it was not trained on."""

    benchmark: str
    provenance: Provenance
    metrics: dict[str, float]
    window_errors: WindowErrors
    summary: str


class Standalone(Model):
    """A model that the option `model` can name. It reads its own data, and accounts for its forecasts."""

    nonnegative: ClassVar[bool | str] = False  # the default of that option
    recent: Panel  # the training data's last rows, from which it forecasts by default
    metrics: dict[str, float]
    examples: Sequence[Any] = ()  # forecasts beside the truth, if the fit had a test split
    window_errors: WindowErrors | None = None  # on that split
    keeps_errors = False  # whether a fit leaves `joint_errors`, without which there are no totals
    joint_errors: JointErrors

    @classmethod
    def checked(cls, settings: Settings) -> Settings:
        """Complete the settings, and raise now what would otherwise be raised after the data is read."""
        raise NotImplementedError

    def why_unused(self, option: str) -> str | None:
        """Say why this option of `tefn.train` has no effect on the model. None if it has one."""
        return None

    @property
    def label(self) -> str:
        """The main options, for the name of a run folder."""
        return f"H{self.horizon}"

    def try_on(self, panel: Panel) -> None:
        """Raise now if the model cannot run on data of this shape."""

    def is_small(self, panel: Panel) -> bool:
        """Tell whether a fit makes poor use of several threads, and needs a few hundred MB at most."""
        return False

    def read(self, source: Source | Parsed | None = None, future: Source | None = None) -> Panel:
        """Read the training data, by default from where the settings say."""
        raise NotImplementedError

    def panel_of(self, export: Export) -> Panel:
        """Make the training data from rows that a backtest has read for all of its models."""
        raise NotImplementedError

    def read_newer(self, source: Source, overrides: Mapping[str, Any] | None = None) -> Panel:
        """Read a table as the training data was read, but for `overrides`, and match its series."""
        raise NotImplementedError

    def fit(self, panel: Panel, progress: Progress = SILENT) -> None:
        """Learn from the panel, calibrate the intervals, and set `recent` and `metrics`."""
        raise NotImplementedError

    def check(self, panel: Panel) -> None:
        """Raise if the panel cannot be forecast, and warn of what makes its forecast doubtful."""

    def score(self, panel: Panel | None, device: torch.device, data_dir: str | None) -> dict[str, float]:
        """Score the rows of a newer panel that the model has not seen, or else the run's own data."""
        raise NotImplementedError

    def score_and_save(
        self, panel: Panel | None, device: torch.device, data_dir: str | None, predictions: Path
    ) -> dict[str, float]:
        """Score as `score` does, and write each test window's forecast and truth to `predictions`."""
        raise TefnError(
            f"model={self.settings.model['name']} has no standardised test windows to save. "
            "Leave predictions out. tefn.backtest writes its forecasts beside the truth."
        )

    def score_zero_shot(
        self, benchmark: str, device: torch.device, data_dir: str | None, predictions: Path | None
    ) -> ZeroShot:
        """Score the model as it is on another benchmark, under that benchmark's split and scaler."""
        raise TefnError(
            f"model={self.settings.model['name']} is not scored on a benchmark's split. "
            "Leave dataset out, and give newer data as input=FILE."
        )

    def summary(self, metrics: Mapping[str, float]) -> str:
        """Put the model and these scores of it into a few lines."""
        raise NotImplementedError

    def explain(self, panel: Panel, series: int) -> Explanation:
        """Show what the forecast of one series rests on."""
        raise NotImplementedError

    def graph(self) -> tuple[torch.nn.Module, dict[str, torch.Tensor]]:
        """Give the model as one module in the data's units, and an input for it, to be exported."""
        raise NotImplementedError
