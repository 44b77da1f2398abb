"""The layers that the baselines have in common. Sequences are [batch, steps, features]."""

import math

import torch
from torch import Tensor, nn

from tefn.models.tefn import centre

CALENDAR_FEATURES = 5  # the calendar tensor's first fields: minute, hour, weekday, day of month and of year
STEP_BASE = 4096  # its last two are the step number, split in two so that float32 holds it exactly


def standardise(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each window and channel at zero mean and unit deviation, with the mean and the deviation."""
    centred, mean, std = centre(x.mT)
    return (centred / std).mT, mean.mT, std.mT


def decompose(x: Tensor, kernel: int) -> tuple[Tensor, Tensor]:
    """Season and trend. The trend is a centred moving average, with the end values repeated outwards."""
    first = x[:, :1].expand(-1, kernel // 2, -1)
    padded = torch.cat([first, x, x[:, -1:].expand(-1, (kernel - 1) // 2, -1)], 1)
    sums = nn.functional.pad(padded.cumsum(1), (0, 0, 1, 0))
    trend = (sums[:, kernel:] - sums[:, :-kernel]) / kernel
    return x - trend, trend


def pad_to_multiple(x: Tensor, size: int) -> Tensor:
    """Repeat the first value of the last axis in front, until its length divides by `size`."""
    missing = -x.shape[-1] % size
    return torch.cat([x[..., :1].expand(*x.shape[:-1], missing), x], -1) if missing else x


def steps_of(calendar: Tensor | None, start: int, stop: int | None = None) -> Tensor | None:
    return None if calendar is None else calendar[:, start:stop, :CALENDAR_FEATURES]


def phases(calendar: Tensor, period: int) -> Tensor:
    """Give each step's place in a cycle of this length, from its step number."""
    return (calendar[..., 5].long() * STEP_BASE + calendar[..., 6].long()) % period


class Cycle(nn.Module):
    """A learned value for each channel at each phase of a period. It starts at zero."""

    def __init__(self, period: int, channels: int, steps: int) -> None:
        super().__init__()
        self.period = period
        self.steps = steps
        self.values = nn.Parameter(torch.zeros(period, channels))

    def forward(self, calendar: Tensor | None) -> Tensor:
        """Give the values [B, C, steps] of the window's first steps. Without a calendar, from phase 0."""
        steps = torch.arange(self.steps, device=self.values.device)[None]
        phase = steps % self.period if calendar is None else phases(calendar[:, : self.steps], self.period)
        return nn.functional.embedding(phase, self.values).mT


def mlp(inputs: int, hidden: int, outputs: int, dropout: float = 0) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, hidden), nn.GELU(), nn.Dropout(dropout), nn.Linear(hidden, outputs)
    )


def check_heads(width: int, heads: int) -> None:
    if width % heads:
        raise ValueError(f"model.width ({width}) must be a multiple of model.heads ({heads})")


class StepEmbedding(nn.Module):
    """A token per step: a convolution over all channels, plus the calendar and a sinusoidal position.

    The calendar always has the minute. Time-Series-Library leaves it out unless a script sets the frequency.
    """

    def __init__(self, channels: int, width: int, dropout: float, positions: int = 0) -> None:
        super().__init__()
        self.values = nn.Conv1d(channels, width, 3, padding=1, padding_mode="circular", bias=False)
        nn.init.kaiming_normal_(self.values.weight)
        self.calendar = nn.Linear(CALENDAR_FEATURES, width, bias=False)
        self.dropout = nn.Dropout(dropout)
        angles = torch.arange(positions)[:, None] * 10_000 ** (-(torch.arange(width) // 2 * 2) / width)
        waves = (angles + torch.arange(width) % 2 * math.pi / 2).sin()
        self.positions: Tensor
        self.register_buffer("positions", waves, persistent=False)

    def forward(self, x: Tensor, calendar: Tensor | None) -> Tensor:
        tokens = self.values(x.mT).mT
        if len(self.positions):
            tokens = tokens + self.positions[: x.shape[1]]
        return self.dropout(tokens if calendar is None else tokens + self.calendar(calendar))


class Heads(nn.Module):
    """The projections of multi-head attention. `mix` is scaled dot-product attention unless overridden.

    There is no dropout on the attention weights.
    """

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        check_heads(width, heads)
        self.heads = heads
        self.query, self.key, self.value, self.out = (nn.Linear(width, width) for _ in range(4))

    def mix(self, q: Tensor, k: Tensor, v: Tensor, *context: Tensor | None) -> Tensor:
        """All [B, heads, steps, width / heads]."""
        return nn.functional.scaled_dot_product_attention(q, k, v)

    def forward(self, x: Tensor, memory: Tensor, *context: Tensor | None) -> Tensor:
        parts = self.query(x), self.key(memory), self.value(memory)
        q, k, v = (part.unflatten(2, (self.heads, -1)).transpose(1, 2) for part in parts)
        return self.out(self.mix(q, k, v, *context).transpose(1, 2).flatten(2))


class AddNorm(nn.Module):
    """norm(x + dropout(change)), with layer or batch normalisation."""

    def __init__(self, width: int, dropout: float, batch_norm: bool = False) -> None:
        super().__init__()
        self.dropout = nn.Dropout(dropout)
        self.norm = nn.BatchNorm1d(width) if batch_norm else nn.LayerNorm(width)

    def forward(self, x: Tensor, change: Tensor) -> Tensor:
        total = x + self.dropout(change)
        return self.norm(total.flatten(0, -2)).view_as(total)


class Block(nn.Module):
    """A post-norm Transformer layer: attention to `memory`, or to itself, then a feed-forward network."""

    def __init__(self, attention: Heads, hidden: int, dropout: float, batch_norm: bool = False) -> None:
        super().__init__()
        width = attention.out.out_features
        self.attention, self.feed_forward = attention, mlp(width, hidden, width, dropout)
        self.first, self.second = AddNorm(width, dropout, batch_norm), AddNorm(width, dropout, batch_norm)

    def forward(self, x: Tensor, memory: Tensor | None = None, *context: Tensor | None) -> Tensor:
        x = self.first(x, self.attention(x, x if memory is None else memory, *context))
        return self.second(x, self.feed_forward(x))
