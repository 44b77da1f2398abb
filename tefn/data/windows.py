"""Sliding windows as views of one tensor, gathered a batch at a time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tefn.data.series import Scaler, Series
from tefn.errors import TefnError

# Values in one evaluation batch: enough to hide Python's overhead, few enough to stay in the cache.
EVAL_VALUES = 2**19


class Batch(NamedTuple):
    x: Tensor  # [batch, seq_len, channels]
    y: Tensor  # [batch, pred_len, channels]


class Noise(NamedTuple):
    """Eq. 18: inputs get N(0, 1) × level × their window's deviation. Targets stay clean."""

    level: float = 0
    seed: int = 0

    def add(self, batch: Batch, generator: torch.Generator) -> Batch:
        if not self.level:
            return batch
        x = batch.x.transpose(1, 2)
        draw = torch.randn(x.shape, generator=generator).to(x.device)
        deviation = (x - x.mean(2, keepdim=True)).square().mean(2, keepdim=True).sqrt()
        return batch._replace(x=x.addcmul(draw, deviation, value=self.level).transpose(1, 2))


class Windows:
    """Every window whose targets lie in rows [start, stop). Inputs may reach back before `start`.

    Time is the last axis in memory, because the models' first operation runs along it.
    """

    def __init__(
        self, values: Tensor, start: int, stop: int, seq_len: int, pred_len: int, noise: Noise
    ) -> None:
        self.noise = noise
        self.seq_len, self.pred_len, self.channels = seq_len, pred_len, len(values)
        self.first_origin = max(start, seq_len)  # the row of the first window's first target
        self.rows = values[:, self.first_origin - seq_len : stop]  # [C, rows]
        self.x = self.rows[:, :-pred_len].unfold(1, seq_len, 1).transpose(0, 1)  # [windows, C, L]
        self.y = self.rows[:, seq_len:].unfold(1, pred_len, 1).transpose(0, 1)  # [windows, C, H]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Tensor | slice) -> Batch:
        if isinstance(index, slice):
            x, y = self.x[index].contiguous(), self.y[index]
        else:
            x, y = self.x.index_select(0, index), self.y.index_select(0, index)
        return Batch(x.transpose(1, 2), y.transpose(1, 2))


@dataclass
class Ordered:
    """Every window once, in order."""

    windows: Windows

    @property
    def size(self) -> int:
        per_window = self.windows.channels * (self.windows.seq_len + self.windows.pred_len)
        return max(1, min(256, EVAL_VALUES // per_window))

    def __len__(self) -> int:
        return -(-len(self.windows) // self.size)

    def __iter__(self) -> Iterator[Batch]:
        windows = self.windows
        draws = torch.Generator().manual_seed(
            windows.noise.seed + windows.first_origin
        )  # alike on every pass
        for start in range(0, len(windows), self.size):
            yield windows.noise.add(windows[start : start + self.size], draws)


class Shuffled:
    """Full batches in a new order on each pass. Processes that share a seed take disjoint batches."""

    def __init__(self, windows: Windows, size: int, seed: int, rank: int = 0, world: int = 1) -> None:
        self.windows, self.rank, self.world = windows, rank, world
        self.size = max(1, min(size, len(windows) // world))
        self.generator = torch.Generator().manual_seed(seed)
        self.draws = torch.Generator().manual_seed(seed + 1 + rank)

    def __len__(self) -> int:
        return len(self.windows) // (self.size * self.world)

    def indices(self) -> tuple[Tensor, ...]:
        """The window numbers of each batch of the next pass."""
        order = torch.randperm(len(self.windows), generator=self.generator).to(self.windows.x.device)
        return order.split(self.size)[self.rank :: self.world][: len(self)]

    def __iter__(self) -> Iterator[Batch]:
        for index in self.indices():  # lazily: Lightning makes an iterator that it never uses
            yield self.gather(index)

    def gather(self, index: Tensor) -> Batch:
        return self.windows.noise.add(self.windows[index], self.draws)


@dataclass
class Splits:
    """The training, validation and test windows of a scaled series."""

    series: Series
    scaler: Scaler
    seq_len: int
    pred_len: int
    device: torch.device
    noise: Noise = Noise()  # noqa: RUF009 (immutable)

    def __post_init__(self) -> None:
        check_fits(self.series, self.seq_len, self.pred_len)
        edges = (0, *self.series.split)
        scaled = self.scaler.scale(self.series.values[: edges[-1]]).T
        values = torch.from_numpy(np.ascontiguousarray(scaled, dtype=np.float32)).to(self.device)
        self.train, self.val, self.test = (
            Windows(values, start, stop, self.seq_len, self.pred_len, self.noise)
            for start, stop in itertools.pairwise(edges)
        )

    def to(self, device: torch.device) -> "Splits":
        return self if self.device == device else replace(self, device=device)


def check_fits(series: Series, seq_len: int, pred_len: int) -> None:
    """Each part must hold at least one window."""
    train, val, test = series.split
    longest = min(train - seq_len, val - train, test - val)
    if pred_len > longest:
        fix = f"Use pred_len={longest} or less" if longest > 0 else "Use a shorter seq_len"
        raise TefnError(
            f"seq_len={seq_len} with pred_len={pred_len} does not fit the data: it has too few rows "
            f"({train:,} for training, {val - train:,} for validation and {test - val:,} for test). "
            f"{fix}, or a longer file."
        )
