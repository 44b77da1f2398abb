"""TEFN+: TEFN's idea of fusing separate sources of evidence, with the sources that it lacks.

The learned cycle follows CycleNet (Lin et al., NeurIPS 2024), and telling a shared network which
channel and phase it sees follows STID (Shao et al., CIKM 2022).
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tefn.models.layers import phases
from tefn.models.tefn import TEFN, centre, check_sources

SOURCES = ("linear", "cycle", "nonlinear", "cross", "persistence", "reversion")
WEIGHED = ("nonlinear", "cross", "reversion")  # in the order in which they earn their weights
OPTIONAL = ("cross", "reversion")  # they often earn nothing, so the others learn to do without them
ABSENCE = 0.5  # the share of training windows that lack an optional source
RECENT = 96  # the steps that the nonlinear and cross-channel sources see: with more they overfit


def _rows(table: Tensor, chosen: Tensor | None, axis: int = 0) -> Tensor:
    return table if chosen is None else table.index_select(axis, chosen)


def _profile(cycle: Tensor, phase: Tensor) -> Tensor:
    """Read a cycle [period, C] at the phases [B, steps], as [B, C, steps]."""
    if not cycle.is_cpu:  # on a GPU, the gradient of `index_select` would not repeat exactly
        return nn.functional.embedding(phase, cycle).mT.contiguous()
    # On a CPU it is the same to the last digit, and several times as fast.
    by_channel = cycle.T.contiguous().index_select(1, phase.flatten())
    return by_channel.unflatten(1, phase.shape).transpose(0, 1).contiguous()


class Nonlinear(nn.Module):
    """A small network shared by all channels. It starts at zero."""

    def __init__(
        self, seq_len: int, pred_len: int, channels: int, period: int, width: int, dropout: float
    ) -> None:
        super().__init__()
        self.into, self.out = nn.Linear(seq_len, width), nn.Linear(width, pred_len)
        self.channel, self.phase = (nn.Parameter(torch.zeros(count, width)) for count in (channels, period))
        self.dropout = nn.Dropout(dropout)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, z: Tensor, phase: Tensor, chosen: Tensor | None = None) -> Tensor:
        identity = _rows(self.channel, chosen) + nn.functional.embedding(phase, self.phase)[:, None]
        hidden = self.into(z) + identity
        # Channels share a mask, since drawing one for each would take as long as a layer.
        return self.out(nn.functional.gelu(hidden) * self.dropout(torch.ones_like(hidden[:, :1])))


class Cross(nn.Module):
    """Mix the channels into a few factors, forecast those, and hand them back: linear in the channels."""

    def __init__(self, seq_len: int, pred_len: int, channels: int, factors: int) -> None:
        super().__init__()
        self.gather = nn.Parameter(torch.randn(factors, channels) / channels**0.5)
        self.project = nn.Parameter(torch.zeros(seq_len, pred_len))
        self.hand_back = nn.Parameter(0.1 * torch.randn(channels, factors))

    def forward(self, centred: Tensor) -> Tensor:
        return self.forecast(self.factors(centred))

    def factors(self, windows: Tensor) -> Tensor:
        return torch.bmm(self.gather.expand(windows.shape[0], -1, -1), windows)

    def forecast(self, factors: Tensor, chosen: Tensor | None = None) -> Tensor:
        hand_back = _rows(self.hand_back, chosen).expand(factors.shape[0], -1, -1)
        return torch.bmm(hand_back, factors @ self.project)


class Reversion(nn.Module):
    """A pull on the window's level, which normalisation hides from the other sources. It starts at zero.

    The level is the distance from the training rows' mean. Each channel mixes three speeds of return.
    """

    ramps: Tensor
    reach: Tensor  # [channels, 1]: the farthest mean of a training or validation window

    def __init__(self, pred_len: int, channels: int) -> None:
        super().__init__()
        steps = torch.arange(1, pred_len + 1) / torch.tensor([[12], [96], [768]])
        self.register_buffer("ramps", 1 - (-steps).exp(), persistent=False)
        self.register_buffer("reach", torch.full((channels, 1), math.inf))
        self.pull = nn.Parameter(torch.zeros(channels, len(steps)))

    def forward(self, level: Tensor, chosen: Tensor | None = None) -> Tensor:
        return level * (_rows(self.pull, chosen) @ self.ramps)

    def familiar(self, mean: Tensor) -> Tensor:
        """1 within reach, falling to 0 at twice that: a series so far out has moved, and may not return."""
        return (2 - mean.abs() / self.reach).clamp(0, 1)


class TEFNPlus(nn.Module):
    """forecast = mean + trust·Σ weight·(a learned source's part) + (1 − trust)·(last value − mean).

    The cycle is taken off the window before the other sources see it. `weights` and `trust` are not
    trained: validation sets them. `mixup` is read by the recipe.

    A checkpoint that does not name an option is built with the default here, so these must not change.
    The recommended values are in conf/model/tefn_plus.yaml.
    """

    uses_calendar = True
    trust: Tensor
    weights: Tensor  # [WEIGHED, channels]

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        sources: Sequence[str] = ("linear", "cycle", "nonlinear", "cross", "persistence"),
        period: int = 1,
        width: int = 256,
        factors: int = 8,
        dropout: float = 0.2,
        weigh: bool = False,
        mixup: float = 0,
    ) -> None:
        super().__init__()
        check_sources(sources, SOURCES)
        if type(period) is not int or period < 1:
            raise ValueError(f"model.period must be auto or a whole number of at least 1, got {period!r}")
        if type(weigh) is not bool:
            raise ValueError(f"model.weigh must be true or false, got {weigh!r}")
        if type(mixup) not in (int, float) or not 0 <= mixup < math.inf:
            raise ValueError(f"model.mixup must be a number of at least 0, got {mixup!r}")
        self.seq_len, self.pred_len, self.period = seq_len, pred_len, period
        self.weigh, self.mixup = weigh, mixup
        self.persistence = "persistence" in sources
        self.linear = TEFN(seq_len, pred_len, channels, sample_space=0) if "linear" in sources else None
        has_cycle = "cycle" in sources and period > 1
        self.cycle = nn.Parameter(torch.zeros(period, channels)) if has_cycle else None
        recent = min(seq_len, RECENT)
        shape = (recent, pred_len, channels)
        self.nonlinear = Nonlinear(*shape, period, width, dropout) if "nonlinear" in sources else None
        self.cross = Cross(*shape, factors) if "cross" in sources and channels > 1 else None
        self.reversion = Reversion(pred_len, channels) if "reversion" in sources else None
        for mass in self.linear.masses.sources().values() if self.linear else ():
            nn.init.constant_(mass.weight, 0.5)  # together a slope of 1
            nn.init.zeros_(mass.bias)
        learns = any(True for _ in self.parameters())
        self.register_buffer("trust", torch.tensor(float(learns or not self.persistence)))
        self.register_buffer("weights", torch.ones(len(WEIGHED), channels), persistent=weigh)

    def unweighted(
        self, x: Tensor, calendar: Tensor | None, chosen: Tensor | None = None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The window's mean [B, C, 1], and each learned source's part [B, C, H] before its weight.

        With `chosen`, only those channels are forecast, though the cross source still reads them all.
        """
        if calendar is None:
            phase = x.new_zeros(x.shape[0], self.seq_len + self.pred_len, dtype=torch.long)
        else:
            phase = phases(calendar, self.period)
        window, parts = _rows(x.mT, chosen, 1), {}
        mean = window.mean(2, keepdim=True)
        if self.cycle is not None:
            profile = _profile(_rows(self.cycle, chosen, 1), phase)  # [B, C, L + H]
            past, future = profile.split([self.seq_len, self.pred_len], 2)
            window, parts["cycle"] = window - past, future - past.mean(2, keepdim=True)
        centred, level, std = centre(window)
        z = centred / std
        if self.linear is not None:
            slope, intercept = (_rows(table, chosen) for table in self.linear.masses.line())
            parts["linear"] = torch.addcmul(intercept, self.linear.project(z), slope) * std
        if self.seq_len > RECENT:
            centred, _, std = centre(window[..., -RECENT:])
            z = centred / std
        if self.nonlinear is not None:
            parts["nonlinear"] = self.nonlinear(z, phase[:, self.seq_len], chosen) * std
        if self.cross is not None and chosen is None:
            parts["cross"] = self.cross(centred)
        elif self.cross is not None:
            # All is linear, so the cycle and the mean can come off the few factors instead of every channel.
            factors = self.cross.factors(x.mT[..., -RECENT:])
            if self.cycle is not None:
                recent = phase[:, : self.seq_len][:, -RECENT:]
                factors = factors - nn.functional.embedding(recent, self.cycle @ self.cross.gather.T).mT
            parts["cross"] = self.cross.forecast(factors - factors.mean(2, keepdim=True), chosen)
        if self.reversion is not None:
            parts["reversion"] = self.reversion(level, chosen)
        return mean, parts

    def _learned(
        self, x: Tensor, calendar: Tensor | None, chosen: Tensor | None = None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        mean, parts = self.unweighted(x, calendar, chosen)
        if self.reversion is not None and not self.training:
            parts["reversion"] = parts["reversion"] * self.reversion.familiar(mean)
        for row, name in enumerate(WEIGHED):
            if name in parts and not self.training:
                parts[name] = parts[name] * self.weights[row, :, None]
            elif name in parts and name in OPTIONAL and self.weigh:
                parts[name] = parts[name] * (torch.rand_like(mean[:, :1]) >= ABSENCE)
        return mean, parts

    def forward(self, x: Tensor, calendar: Tensor | None = None, chosen: Tensor | None = None) -> Tensor:
        """`chosen` is for training on wide data, where a step forecasts only those channels."""
        mean, parts = self._learned(x, calendar, chosen)
        learned = sum(parts.values(), mean.expand(-1, -1, self.pred_len))
        return (
            learned if self.training else torch.lerp(x.mT[..., -1:], learned, self.trust.to(learned.dtype))
        ).mT

    def shares(self, x: Tensor, calendar: Tensor | None = None) -> dict[str, Tensor]:
        """Each source's part of the forecast, [B, H, C]. With the window's mean they add up to it."""
        mean, parts = self._learned(x, calendar)
        shares = {name: self.trust * part for name, part in parts.items()}
        if self.persistence:
            shares["persistence"] = ((1 - self.trust) * (x.mT[..., -1:] - mean)).expand(-1, -1, self.pred_len)
        return {name: share.mT for name, share in shares.items()}
