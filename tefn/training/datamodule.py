"""The LightningDataModule that serves every data set."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor

from tefn.data.mixup import MixedBatches, Mixup
from tefn.data.table import Scaler
from tefn.data.windows import OrderedBatches, ShuffledBatches, SplitWindows, check_fits
from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.sources import dataset
from tefn.errors import check_int, unknown
from tefn.reading.options import BENCHMARK_OPTIONS, DataSettings
from tefn.reading.read import Source
from tefn.training.build import uses_calendar

NAMED = ("demo", *BENCHMARKS)


class ForecastDataModule(lightning.LightningDataModule):
    """Standardised windows of a benchmark, a file or a DataFrame, split as `tefn.train` splits them.

        data = ForecastDataModule("ettm1", seq_len=96, pred_len=336)

    A batch is a named tuple `(x, y, mask, calendar)`. `Trainer.predict` gets the test windows, in order.

    Args:
        data: a benchmark's name, "demo", a path or a DataFrame.
        seq_len: the steps that go in.
        pred_len: the steps that come out.
        batch_size: of training, for each process.
        data_dir: where the benchmark files are, or are downloaded to.
        seed: of the shuffling. By default it is the one given to `seed_everything`, or else 2021.
        **reading: how to read a file or a frame: the `dataset.*` options, such as `targets=["sales"]`.
    """

    steps: int | None = None  # in an epoch, if not one pass
    mixup: Mixup | None = None

    def __init__(
        self,
        data: Source | SplitWindows,
        seq_len: int = 96,
        pred_len: int = 96,
        batch_size: int = 32,
        data_dir: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        **reading: Any,
    ) -> None:
        super().__init__()
        for name, value in {"seq_len": seq_len, "pred_len": pred_len, "batch_size": batch_size}.items():
            check_int(name, value, 1)
        if not isinstance(data, SplitWindows):
            data = _windows(data, seq_len, pred_len, os.fspath(data_dir) if data_dir else None, reading)
        self.splits, self.batch_size, self.seed = data, batch_size, seed
        self.rank, self.world = 0, 1
        self._batches: ShuffledBatches | None = None
        self._resumed: list[Tensor] = []

    @property
    def columns(self) -> tuple[str, ...]:
        return self.splits.table.columns

    @property
    def channels(self) -> int:
        return len(self.columns)

    def unscale(self, values: Tensor) -> Tensor:
        """Standardised values [..., channels] in the data's own units, as float64 on the CPU."""
        return torch.from_numpy(self.splits.scaler.unscale(values.detach().cpu().double().numpy()))

    def setup(self, stage: str) -> None:
        if self.trainer is not None:
            calendar = uses_calendar(self.trainer.lightning_module)
            if calendar != self.splits.calendar:
                self.splits = replace(self.splits, calendar=calendar)
            self.splits = self.splits.to(self.trainer.strategy.root_device)
            self.rank, self.world = self.trainer.global_rank, self.trainer.world_size

    def train_dataloader(self) -> Any:
        seed = int(os.environ.get("PL_GLOBAL_SEED", 2021)) if self.seed is None else self.seed
        order = (self.splits.train, self.batch_size, seed, self.rank, self.world, self.steps)
        batches = MixedBatches(self.mixup, *order) if self.mixup else ShuffledBatches(*order)
        # A checkpoint holds the first process's state, and only the order of windows is common to all.
        generators = (batches.generator,) if self.rank else (batches.generator, batches.draws)
        for generator, state in zip(generators, self._resumed, strict=False):
            generator.set_state(state.cpu())
        self._batches = batches
        return batches

    def val_dataloader(self) -> OrderedBatches:
        return OrderedBatches(self.splits.val)

    def test_dataloader(self) -> OrderedBatches:
        return OrderedBatches(self.splits.test)

    predict_dataloader = test_dataloader

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # gathered on the device already

    def state_dict(self) -> dict[str, Any]:
        used = () if self._batches is None else (self._batches.generator, self._batches.draws)
        return {"generators": [generator.get_state() for generator in used]}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._resumed = state_dict["generators"]

    def teardown(self, stage: str) -> None:
        self._resumed = []


def _windows(
    data: Source, seq_len: int, pred_len: int, data_dir: str | None, reading: dict[str, Any]
) -> SplitWindows:
    named = isinstance(data, str) and data.lower() in NAMED
    if isinstance(data, str) and not named and data.isidentifier() and not Path(data).exists():
        raise unknown("data set", data, NAMED)
    known = [*BENCHMARK_OPTIONS[1:]] if named else [field.name for field in fields(DataSettings)[2:]]
    for name in set(reading) - set(known):
        raise unknown("option", name, ["seq_len", "pred_len", "batch_size", "data_dir", "seed", *known])
    options = DataSettings(str(data).lower() if named else "file", **reading)
    table = dataset(options, data_dir).load(pred_len, False, data).dense()
    check_fits(table, seq_len, pred_len)
    return SplitWindows(table, Scaler.fit(table), seq_len, pred_len, torch.device("cpu"))
