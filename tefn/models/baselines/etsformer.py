"""ETSformer: Woo, Liu, Sahoo, Kumar and Hoi, "ETSformer: Exponential Smoothing Transformers for
Time-series Forecasting", arXiv 2022."""

import torch
from torch import Tensor, nn

from tefn.models.layers import CALENDAR_FEATURES, AddNorm, check_heads, steps_of


def smooth(inflow: Tensor, alpha: Tensor, initial: Tensor) -> Tensor:
    """s[t] = inflow[t] + (1 − α)·s[t − 1] from s[−1] = `initial`, along axis 1 of [B, T, D], by FFT.

    With an inflow of α·v this is exponential smoothing of v.
    """
    steps = inflow.shape[1]
    decay = (1 - alpha) ** torch.arange(steps + 1, device=inflow.device)[:, None]  # [T + 1, D]
    spectrum = torch.fft.rfft(inflow.float(), 2 * steps, dim=1) * torch.fft.rfft(decay[:-1], 2 * steps, dim=0)
    return torch.fft.irfft(spectrum, dim=1)[:, :steps] + decay[1:] * initial


def frequency_attention(x: Tensor, count: int, ahead: int) -> Tensor:
    """Each feature's `count` strongest waves, the mean aside, continued for `ahead` more steps."""
    steps = x.shape[1]
    spectrum = torch.fft.rfft(x.float(), dim=1)
    strongest = spectrum[:, 1:].abs().topk(min(count, steps // 2), dim=1).indices + 1
    kept = torch.zeros(spectrum.shape, device=x.device).scatter_(1, strongest, 1)
    season = torch.fft.irfft(spectrum * kept, steps, dim=1)
    return season[:, torch.arange(steps + ahead, device=x.device) % steps]


def damp(growth: Tensor, gamma: Tensor, steps: int) -> Tensor:
    """[B, 1, D] to [B, steps, D]: the growth times γ + γ² + … + γʲ at step j."""
    return growth * (gamma ** torch.arange(1, steps + 1, device=growth.device)[:, None]).cumsum(0)


def augmented(x: Tensor, deviation: float) -> Tensor:
    """A random scale and shift for each channel, which the batch shares, and noise on every value."""
    scale, shift = deviation * torch.randn(2, x.shape[2], device=x.device)
    return x * (1 + scale) + shift + deviation * torch.randn_like(x)


class Layer(nn.Module):
    """Takes a season and a growth out of the residual, updates the level, and forecasts both."""

    def __init__(self, channels: int, width: int, heads: int, waves: int, dropout: float) -> None:
        super().__init__()
        self.waves, self.per_head, self.dropout = waves, width // heads, nn.Dropout(dropout)
        self.into, self.out = nn.Linear(width, width), nn.Linear(width, width)
        self.before, self.first_growth = (nn.Parameter(torch.randn(1, 1, width)) for _ in range(2))
        self.alpha, self.gamma = (nn.Parameter(torch.randn(heads)) for _ in range(2))
        self.level_alpha = nn.Parameter(torch.randn(channels))
        self.first_level = nn.Parameter(torch.zeros(channels))
        self.season_to_level, self.growth_to_level = nn.Linear(width, channels), nn.Linear(width, channels)

    def forward(self, residual: Tensor, level: Tensor, ahead: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The residual without its season, the growth, the new level, and this layer's forecast."""
        steps = residual.shape[1]
        alpha, gamma = (rate.sigmoid().repeat_interleave(self.per_head) for rate in (self.alpha, self.gamma))
        season = self.dropout(frequency_attention(residual, self.waves, ahead))
        residual = residual - season[:, :steps]

        first = self.first_growth.expand(len(residual), -1, -1)
        changes = self.into(residual).diff(dim=1, prepend=self.before.expand_as(first))
        smoothed = torch.cat([first, smooth(alpha * changes, alpha, first)], 1)  # [B, T + 1, D]
        growth = self.dropout(self.out(smoothed))

        rate = self.level_alpha.sigmoid()
        observed = level - self.season_to_level(season[:, :steps])
        inflow = rate * observed + (1 - rate) * self.growth_to_level(growth[:, :-1])
        level = smooth(inflow, rate, self.first_level)
        return residual, growth[:, 1:], level, season[:, steps:] + damp(growth[:, -1:], gamma, ahead)


class Refine(nn.Module):
    """What passes between two layers: the growth is removed, and a feed-forward network follows."""

    def __init__(self, width: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.norm, self.add = nn.LayerNorm(width), AddNorm(width, dropout)
        layers = nn.Linear(width, hidden), nn.Sigmoid(), nn.Dropout(dropout), nn.Linear(hidden, width)
        self.feed_forward = nn.Sequential(*layers)

    def forward(self, residual: Tensor, growth: Tensor) -> Tensor:
        residual = self.norm(residual - growth)
        return self.add(residual, self.feed_forward(residual))


class ETSformer(nn.Module):
    """Level, damped growth and season, from exponential smoothing attention and frequency attention.

    Each encoder layer has its own decoder stack. `conf/model/etsformer.yaml` sets the last three arguments,
    whose defaults build the network of checkpoints that lack them: `augment` and `smoothing_rate` as the
    authors do, and `calendar`, the waves and the dropout as Time-Series-Library does. Departures from the
    authors' code:

    - The smoothing weights keep their higher rate. Their scheduler skips those groups, but then overwrites
      every group's rate after the first epoch.
    - The level adds up all past growth, as Holt's recurrence does. Theirs takes only the last step's.
    - The embedding starts at PyTorch's usual scale, and the feed-forward networks have biases.
    - Training has no warm-up and, by default, no gradient clipping.
    - Smoothing and damping have no dropout of their own, and frequency attention may pick the Nyquist wave.
    - The last layer's feed-forward network, which cannot reach the forecast, is left out.
    """

    not_exportable = "it computes with complex numbers"

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        width: int = 512,
        hidden: int = 2048,
        heads: int = 8,
        layers: int = 2,
        waves: int = 5,
        dropout: float = 0.1,
        calendar: bool = False,
        augment: float = 0,
        smoothing_rate: float = 1,
    ) -> None:
        super().__init__()
        check_heads(width, heads)
        if not (smoothing_rate > 0 and augment >= 0):
            raise ValueError("model.smoothing_rate must be above 0, and model.augment at least 0")
        self.pred_len, self.augment, self.smoothing_rate = pred_len, augment, smoothing_rate
        self.uses_calendar = calendar
        self.embed = nn.Sequential(
            nn.ZeroPad1d((2, 0)), nn.Conv1d(channels, width, 3, bias=False), nn.Dropout(dropout)
        )
        self.layers = nn.ModuleList(Layer(channels, width, heads, waves, dropout) for _ in range(layers))
        self.between = nn.ModuleList(Refine(width, hidden, dropout) for _ in range(layers - 1))
        self.project = nn.Linear(width, channels)
        self.calendar = nn.Linear(CALENDAR_FEATURES, width, bias=False) if calendar else None

    def own_rate(self) -> tuple[float, list[Tensor]]:
        """The smoothing and damping weights, and how many times faster than the rest they learn."""
        names = ("alpha", "gamma", "level_alpha") if self.smoothing_rate != 1 else ()
        return self.smoothing_rate, [getattr(layer, name) for layer in self.layers for name in names]

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        if self.training and self.augment:
            x = augmented(x, self.augment)
        pad, convolve, dropout = self.embed
        tokens = convolve(pad(x.mT))
        if self.calendar is not None and calendar is not None:
            tokens = tokens + self.calendar(steps_of(calendar, 0, x.shape[1])).mT
        residual, level, parts = dropout(tokens).mT, x, []
        for index, layer in enumerate(self.layers):
            residual, growth, level, part = layer(residual, level, self.pred_len)
            parts.append(part)
            if index < len(self.between):
                residual = self.between[index](residual, growth)
        return level[:, -1:] + self.project(torch.stack(parts).sum(0))
