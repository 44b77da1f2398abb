"""A plain `nn.Module` as a `Model`: `training/` fits it, and it forecasts in the data's own units."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from tefn.config.settings import GRADIENT_OPTIONS, Settings
from tefn.data.calendar import calendar
from tefn.data.missing import filled
from tefn.data.panel import Panel
from tefn.data.table import Scaler
from tefn.data.windows import EVAL_VALUES, Batch
from tefn.datasets.sources import dataset
from tefn.errors import TefnError
from tefn.evaluation.intervals import at_level, spread
from tefn.evaluation.trained_rows import TrainedRows
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import SILENT, Standalone
from tefn.forecasting.network import explanation, newer, summary, zero_shot
from tefn.reading.read import Parsed, Source
from tefn.reading.roles.export import Export
from tefn.training.build import build_model, uses_calendar
from tefn.training.fit import FitResult, checked, fit, refit, train, trial_model, try_on
from tefn.training.recipes import recipe_for
from tefn.training.recipes.base import Progress

SMALL_VALUES, SMALL_PARAMETERS = 2_000_000, 250_000  # of a small fit's data and network


class InRawUnits(nn.Module):
    """A network with its scaling around it: float64 [B, L, columns] to float64 [B, H, targets].

    A column that has never varied, in training or in this window, is forecast to stay as it is.
    """

    scaler_mean: Tensor  # the exporter confuses a buffer named `mean` with the operator
    scaler_std: Tensor
    constant: Tensor
    targets: Tensor

    def __init__(self, network: nn.Module, scaler: Scaler, targets: np.ndarray) -> None:
        super().__init__()
        self.model = network
        arrays = {"scaler_mean": scaler.mean, "scaler_std": scaler.std, "constant": scaler.constant}
        for name, values in {**arrays, "targets": targets}.items():
            self.register_buffer(name, torch.tensor(values))

    def scale(self, history: Tensor) -> Tensor:
        """Standardise the history as the training rows were."""
        return ((history - self.scaler_mean) / self.scaler_std).float()

    def still(self, history: Tensor) -> Tensor:
        """Tell which columns [B, 1, columns] have never varied."""
        return self.constant & ((history - history[:, -1:]).abs().sum(1, keepdim=True) == 0)

    def forward(self, history: Tensor, calendar: Tensor | None = None) -> Tensor:
        """Forecast the targets."""
        x = self.scale(history)
        scaled = self.model(x) if calendar is None else self.model(x, calendar)
        unscaled = scaled.double() * self.scaler_std + self.scaler_mean
        return torch.where(self.still(history), history[:, -1:], unscaled).index_select(2, self.targets)


class NetworkModel(Standalone):
    """Each series of the training data is one of the network's channels."""

    network: nn.Module
    chosen: dict[str, Any]  # what the fit made of the options under `model` that were auto
    seq_len: int
    scaler: Scaler
    calibration: Tensor | None = None  # see `tefn.evaluation.intervals`
    trained_rows: TrainedRows | None = None
    device = torch.device("cpu")  # on which it was last scored
    _training: FitResult | None = None

    read_newer = newer.read_newer
    score = newer.score_again
    score_and_save = newer.score_again
    score_zero_shot = zero_shot.score_zero_shot
    summary = summary.summary
    explain = explanation.explain

    @classmethod
    def checked(cls, settings: Settings) -> Settings:
        """Refuse what a network cannot do, decide the solver, and try the network once."""
        if settings.dataset.covariates or settings.dataset.holidays:
            raise TefnError("Only model=auto uses dataset.known, past, static and holidays. Add model=auto.")
        if settings.dataset.train_share and settings.refit:
            raise TefnError(
                "dataset.train_share withholds training rows, and a refit would learn from every row. "
                "Leave it out, or set refit=false."
            )
        return checked(settings)

    def why_unused(self, option: str) -> str | None:
        """Say why an option has no effect on this network, with its solver and its data."""
        settings = self.settings
        name = f"model={settings.model['name']}"
        group = option.partition(".")[0]
        stepwise = group in (*GRADIENT_OPTIONS, "trainer") and option != "trainer.accelerator"
        if option == "time_limit":
            return "it is for model=auto. A network's training has trainer.max_time"
        if option == "size" and "size" not in settings.model:
            return f"{name} has one size"
        if not dataset(settings.dataset).scored:
            timed = group in ("loss", "loss_options", "optimizer")
            unused = option in ("refit", "seed", "dataset.train_share") or (stepwise and not timed)
            return f"dataset={settings.dataset.name} only times steps of 32 windows" if unused else None
        if settings.solver.name == "direct":
            return (
                "solver=direct takes no gradient steps, and nothing in it is random"
                if stepwise or option == "seed"
                else None
            )
        if option.startswith("solver."):
            return "it is for solver=direct, and this job uses Adam"
        trains = stepwise or option in ("solver", "refit", "dataset.train_share")
        trains |= option == "seed" and not settings.noise
        return f"{name} learns nothing" if trains and not self._learns else None

    @functools.cached_property
    def _learns(self) -> bool:
        """Whether the network has weights. One that needs the data's own shape is taken to have some."""
        with contextlib.suppress(TefnError), torch.random.fork_rng(devices=[]):
            return bool(list(trial_model(self.settings, 96, 96, 2).parameters()))
        return True

    @property
    def label(self) -> str:
        """The look-back, the horizon, the sample space and the rate, such as L96-H336-S2-lr0.01."""
        settings = self.settings
        space = "" if settings.sample_space is None else f"-S{settings.sample_space}"
        solver = "direct" if settings.solver.name == "direct" else f"lr{settings.lr:g}"
        return f"L{settings.seq_len}-H{self.horizon}{space}-{solver}"

    def is_small(self, panel: Panel) -> bool:
        """Judge by the sizes of data and network. Callbacks and trainer options may need anything."""
        seq_len = 720 if self.settings.seq_len == "auto" else self.settings.seq_len  # the longest it may be
        if not self.settings.plain_trainer or panel.lengths.sum() > SMALL_VALUES:
            return False
        if max(seq_len, self.horizon) > panel.lengths.max():
            return False  # the fit will say so, and its network may not fit in memory
        network = trial_model(self.settings, seq_len, self.horizon, len(panel))
        return sum(parameter.numel() for parameter in network.parameters()) <= SMALL_PARAMETERS

    @property
    def univariate(self) -> bool:
        """Whether a channel's forecast uses its own past alone, so that only the targets need be read."""
        return recipe_for(self.settings.model).univariate(self.settings)

    def read(self, source: Source | Parsed | None = None, future: Source | None = None) -> Panel:
        """Read a benchmark, or a table whose series are then aligned."""
        if future is not None:
            raise TefnError("Only model=auto uses known inputs. Use that model, or leave future out.")
        data = dataset(self.settings.dataset, self.settings.data_dir)
        return data.load(self.horizon, self.univariate, source)

    def panel_of(self, export: Export) -> Panel:
        """Align the export's series. Known covariates are no targets, and are read as history alone."""
        rows = export.rows.only(export.targets)
        targets = self.settings.dataset.targets or [*map(str, rows.numbers)]
        options = replace(self.settings.dataset, targets=targets)
        parsed = Parsed(rows if self.univariate else export.rows, export.reading)
        return dataset(options).load(self.horizon, self.univariate, parsed)

    def try_on(self, panel: Panel) -> None:
        """Run a spare network on the panel's shape."""
        try_on(self.settings, panel.dense())

    def fit(self, panel: Panel, progress: Progress = SILENT) -> None:
        """Train, calibrate and score on the panel's three splits, and refit if that is asked for."""
        table = panel.dense()
        result = fit(self.settings, table, *progress)
        self._adopt(result)
        self.metrics = result.metrics
        self.window_errors = result.window_errors
        self.device = result.splits.device
        self.examples = explanation.examples(result.scored, result.splits)
        self.recent = panel.tail(self.seq_len).with_values(table.values[-self.seq_len :].T.copy())
        seen = len(table.values) if self.settings.refit else table.split.val
        self.trained_rows = TrainedRows.of(table, seen)

    def fit_weights(self, panel: Panel) -> None:
        """Train without scoring. A second call trains on every row, with what the first one chose."""
        table = panel.dense()
        earlier = self._training
        self._training = refit(earlier, table) if earlier else train(self.settings, table, SILENT)
        self._adopt(self._training)

    def _adopt(self, result: FitResult) -> None:
        """Keep what a fit has learned."""
        self.network = result.model
        used = result.settings.model
        self.chosen = {name: value for name, value in used.items() if value != self.settings.model.get(name)}
        self.seq_len = result.splits.seq_len
        self.scaler = result.splits.scaler
        self.calibration = result.calibration

    @torch.no_grad()
    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast the series that end together from one window, with absent channels at their mean."""
        channels = len(self.scaler.mean)
        raw = InRawUnits(self.network, self.scaler, np.arange(channels)).cpu().eval()
        history = self._history(panel)
        point = np.empty((len(panel), self.horizon))
        unit = np.empty((len(panel), 1))  # of the calibration's half-widths
        window_of, ends = pd.factorize(panel.ends)
        size = max(1, EVAL_VALUES // (channels * (self.seq_len + self.horizon)))
        for first in range(0, len(ends), size):
            origins = ends[first : first + size]
            series = np.flatnonzero(window_of // size == first // size)
            cells = (window_of[series] - first, panel.trained[series])
            values = np.tile(self.scaler.mean[:, None], (len(origins), 1, self.seq_len))
            values[cells] = history[series]
            x = torch.from_numpy(values).mT  # [windows, seq_len, channels]
            point[series] = raw(x, self._calendar(panel, origins)).mT.numpy()[cells]
            unit[series] = (spread(raw.scale(x)) * raw.scaler_std * ~raw.still(x)).mT.numpy()[cells]

        def half_width(level: float) -> np.ndarray:
            """Scale the calibration by each window's spread."""
            assert self.calibration is not None
            return at_level(self.calibration, level).numpy().T[panel.trained] * unit

        return Forecast.symmetric(point, half_width, probabilities).take(panel.targets)

    def last_window(self, panel: Panel) -> Batch:
        """Give the scaled window at the end of a panel that has every channel. Its targets are zero."""
        x = torch.tensor(self.scaler.scale(self._history(panel).T)[None], dtype=torch.float32)
        y = x.new_zeros(1, self.horizon, len(panel))
        return Batch(x, y, calendar=self._calendar(panel, panel.ends[:1]))

    def _history(self, panel: Panel) -> np.ndarray:
        """Give the look-back [series, seq_len], with its gaps filled as they were in training."""
        return filled(panel.last(int(panel.lengths.max())))[:, -self.seq_len :]

    def _calendar(self, panel: Panel, origins: np.ndarray) -> Tensor | None:
        """Make the calendar input of the windows at these steps, if the network takes one."""
        if not (kind := uses_calendar(self.network)):
            return None
        times = panel.clock.times(origins[:, None] + np.arange(-self.seq_len, self.horizon))
        return torch.from_numpy(calendar(times, panel.clock.freq, kind)).unflatten(0, (len(origins), -1))

    def graph(self) -> tuple[nn.Module, dict[str, Tensor]]:
        """Give the network with its scaling inside, and the training data's last window."""
        if reason := getattr(self.network, "not_exportable", None):
            name = self.settings.model["name"]
            raise TefnError(f"model={name} cannot be exported to ONNX: {reason}. Use tefn.predict.")
        inputs = {"history": torch.tensor(self._history(self.recent).T[None])}
        if (marks := self._calendar(self.recent, self.recent.ends[:1])) is not None:
            inputs["calendar"] = marks
        return InRawUnits(self.network, self.scaler, self.recent.targets).cpu().eval(), inputs

    def state(self) -> dict[str, Any]:
        """Give the weights, what the fit chose, the scaler and the calibration."""
        return {
            "state_dict": {name: value.cpu() for name, value in self.network.state_dict().items()},
            "chosen": self.chosen,
            "seq_len": self.seq_len,
            "scaler": vars(self.scaler),
            "calibration": None if self.calibration is None else self.calibration.numpy(),
            "seen": self.trained_rows and self.trained_rows._asdict(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Build the network again, on the CPU."""
        self.chosen = state["chosen"]
        self.seq_len = state["seq_len"]
        self.scaler = Scaler(**state["scaler"])
        options = self.settings.model | self.chosen
        self.network = build_model(options, self.seq_len, self.horizon, len(self.scaler.mean)).eval()
        self.network.load_state_dict(state["state_dict"])
        if state["seen"]:  # a member has only its weights
            self.calibration = torch.from_numpy(state["calibration"])
            self.trained_rows = TrainedRows(**state["seen"])
