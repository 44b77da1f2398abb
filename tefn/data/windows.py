"""Sliding windows as views of one tensor, gathered a batch at a time."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tefn.data.calendar import CalendarKind, calendar
from tefn.data.table import DenseTable, Scaler, SplitRows
from tefn.errors import TefnError

# Values in one evaluation batch: enough to hide Python's overhead, few enough to stay in the cache.
EVAL_VALUES = 2**19


class Batch(NamedTuple):
    x: Tensor  # [batch, seq_len, channels]
    y: Tensor  # [batch, pred_len, channels]
    mask: Tensor | None = None  # like y: 1 where a value counts, 0 where it is filled in or no target
    calendar: Tensor | None = None  # [batch, seq_len + pred_len, fields]

    def through(self, model: Callable[..., Tensor]) -> Tensor:
        return model(self.x) if self.calendar is None else model(self.x, self.calendar)


class SampledBatch(NamedTuple):
    """A batch with every channel's inputs, and the targets and mask of the `chosen` channels alone."""

    x: Tensor
    y: Tensor
    mask: Tensor | None
    calendar: Tensor | None
    chosen: Tensor

    def through(self, model: Callable[..., Tensor]) -> Tensor:
        return model(self.x, self.calendar, self.chosen)


def pick(views: Tensor, index: Tensor | slice, chosen: Tensor | None = None) -> Tensor:
    """Select some of the windows [windows, C, steps], with all channels or the `chosen` ones."""
    if isinstance(index, slice):
        return views[index] if chosen is None else views[index, chosen]
    if not views.is_cpu:
        # On MPS `index_select` would first copy every window, whereas indexing reads through the strides.
        return (views[index] if chosen is None else views[index[:, None], chosen]).contiguous()
    if chosen is None:  # on a CPU it copies whole stretches, which is faster than indexing
        return views.index_select(0, index)
    # Each is a stretch of one row of memory, and copying those whole is far faster than indexing twice.
    (apart, row, step), (windows, channels, steps) = views.stride(), views.shape
    stretches = views.as_strided(((windows - 1) * apart + (channels - 1) * row + 1, steps), (1, step))
    starts = index[:, None] * apart + chosen * row
    return stretches.index_select(0, starts.flatten()).unflatten(0, starts.shape)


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


class SeriesTensors(NamedTuple):
    """A series on the device. Time is the last axis, because the models' first operation runs along it."""

    values: Tensor  # [C, N], scaled
    scored: Tensor | None  # [C, N]
    first: Tensor | None  # [C]: the row of each channel's first real value, if any starts late
    calendar: Tensor | None  # [N, fields]


class Windows:
    """Every window whose targets lie in rows [start, stop). Inputs may reach back before `start`."""

    def __init__(
        self, series: SeriesTensors, start: int, stop: int, seq_len: int, pred_len: int, noise: Noise
    ) -> None:
        self.seq_len = seq_len
        self.pred_len = pred_len
        self.channels = len(series.values)
        self.noise = noise
        self.first_origin = origin = max(start, seq_len)  # the row of the first window's first target
        span = slice(origin - seq_len, stop)
        self.rows = series.values[:, span]  # [C, rows]
        self.x = self.rows[:, :-pred_len].unfold(1, seq_len, 1).transpose(0, 1)  # [windows, C, L]
        self.y = self.rows[:, seq_len:].unfold(1, pred_len, 1).transpose(0, 1)  # [windows, C, H]
        self.mask = self.started = self.calendar = None
        if series.scored is not None:
            self.mask = series.scored[:, origin:stop].unfold(1, pred_len, 1).transpose(0, 1)
        if series.first is not None:
            origins = torch.arange(origin, origin + len(self), device=series.first.device)
            self.started = (series.first < origins[:, None])[..., None]  # [windows, C, 1]
        if series.calendar is not None:
            self.calendar = series.calendar[span].unfold(0, seq_len + pred_len, 1).transpose(1, 2)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Tensor | slice) -> Batch:
        return self.take(index)

    def take(self, index: Tensor | slice, chosen: Tensor | None = None) -> Batch:
        """Gather a batch. With `chosen`, the targets and the mask are those of these channels."""
        x = pick(self.x, index).contiguous()
        mask = None if self.mask is None else pick(self.mask, index, chosen)
        if self.started is not None and mask is not None:
            # Before its first value a channel holds a stand-in from the future: hide it, and score nothing.
            x, mask = x * pick(self.started, index), mask * pick(self.started, index, chosen)
        marks = None if self.calendar is None else pick(self.calendar, index)
        return Batch(x.mT, pick(self.y, index, chosen).mT, None if mask is None else mask.mT, marks)


@dataclass
class OrderedBatches:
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
        seed = windows.noise.seed + windows.first_origin  # the same on every pass
        draws = torch.Generator().manual_seed(seed)
        for start in range(0, len(windows), self.size):
            yield windows.noise.add(windows[start : start + self.size], draws)


class ShuffledBatches:
    """Full batches in a new order on each pass. Processes that share a seed take disjoint batches.

    With `steps`, a pass has that many batches: some of the windows, or all of them several times.
    """

    def __init__(
        self, windows: Windows, size: int, seed: int, rank: int = 0, world: int = 1, steps: int | None = None
    ) -> None:
        self.windows, self.rank, self.world, self.steps = windows, rank, world, steps
        self.size = max(1, min(size, len(windows) // world))
        self.generator = torch.Generator().manual_seed(seed)
        self.draws = torch.Generator().manual_seed(seed + 1 + rank)

    def __len__(self) -> int:
        return self.steps or len(self.windows) // (self.size * self.world)

    def indices(self) -> tuple[Tensor, ...]:
        """Draw the window numbers of each batch of the next pass."""
        passes = -(-len(self) * self.size * self.world // len(self.windows))
        count = len(self.windows)
        order = torch.cat([torch.randperm(count, generator=self.generator) for _ in range(passes)])
        order = order.to(self.windows.x.device)
        return order.split(self.size)[self.rank :: self.world][: len(self)]

    def __iter__(self) -> Iterator[Batch]:
        for index in self.indices():  # lazily: Lightning makes an iterator that it never uses
            yield self.gather(index)

    def gather(self, index: Tensor) -> Batch:
        return self.windows.noise.add(self.windows[index], self.draws)


@dataclass
class SplitWindows:
    """The training, validation and test windows of a scaled series."""

    table: DenseTable
    scaler: Scaler
    seq_len: int
    pred_len: int
    device: torch.device
    noise: Noise = Noise()  # noqa: RUF009 (immutable)
    calendar: CalendarKind = False

    @functools.cached_property
    def _tensors(self) -> SeriesTensors:
        table = self.table

        def tensor(array: np.ndarray) -> Tensor:
            return torch.from_numpy(np.array(array, dtype=np.float32, order="C")).to(self.device)

        scored = first = None
        if table.observed is not None or table.targets is not None:
            observed = np.ones(table.values.shape, bool) if table.observed is None else table.observed
            scored = tensor((observed & np.isin(range(len(table.columns)), table.target_channels)).T)
            first = None if observed[0].all() else torch.from_numpy(observed.argmax(0)).to(self.device)
        marks = tensor(calendar(table.times, table.freq, self.calendar)) if self.calendar else None
        return SeriesTensors(tensor(self.scaler.scale(table.values).T), scored, first, marks)

    def windows(self, start: int, stop: int) -> Windows:
        return Windows(self._tensors, start, stop, self.seq_len, self.pred_len, self.noise)

    @functools.cached_property
    def train(self) -> Windows:
        return self.windows(0, self.table.split.train)

    @functools.cached_property
    def val(self) -> Windows:
        return self.windows(self.table.val_start, self.table.split.val)

    @functools.cached_property
    def test(self) -> Windows:
        return self.windows(self.table.split.val, self.table.split.test)

    def whole(self) -> "SplitWindows":
        """Make every row a training row, for a refit. Nothing is left to validate or test on."""
        rows = len(self.table.values)
        return replace(self, table=replace(self.table, split=SplitRows(rows, rows, rows), withheld=0))

    def looking_back(self, seq_len: int) -> "SplitWindows":
        """Make windows of another look-back, over the same scaled rows."""
        other = replace(self, seq_len=seq_len)
        other._tensors = self._tensors
        return other

    def to(self, device: torch.device) -> "SplitWindows":
        return self if self.device == device else replace(self, device=device)


def check_fits(table: DenseTable, seq_len: int, pred_len: int) -> None:
    """Raise unless each part of the split holds at least one window."""
    train = table.val_start
    _, val, test = table.split
    longest = min(train - seq_len, val - train, test - val)
    if pred_len > longest:
        fix = f"Use pred_len={longest} or less" if longest > 0 else "Use a shorter seq_len"
        raise TefnError(
            f"seq_len={seq_len} with pred_len={pred_len} does not fit the data: it has too few rows "
            f"({train:,} for training, {val - train:,} for validation and {test - val:,} for test). "
            f"{fix}, or a longer file. For a short file of your own, use model=auto."
        )
    if table.split.train < seq_len + pred_len:
        enough = math.ceil(1000 * (seq_len + pred_len) / train) / 1000
        raise TefnError(
            f"dataset.train_share leaves {table.split.train:,} training rows, and one window with "
            f"seq_len={seq_len} and pred_len={pred_len} needs {seq_len + pred_len:,}. "
            f"Use dataset.train_share={enough:g} or more, or shorter windows."
        )
