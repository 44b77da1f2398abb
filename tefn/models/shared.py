"""One small network for all series of a panel, at several look-backs."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

LEAST_SCALE = 0.05  # in the series' usual changes, so that a flat window is not blown up


class Head(nn.Module):
    """A linear map plus two hidden layers. It starts at zero, which is the last season's mean."""

    def __init__(self, seq_len: int, pred_len: int, season: int, width: int) -> None:
        super().__init__()
        self.seq_len, self.season = seq_len, season
        self.linear = nn.Linear(seq_len, pred_len, bias=False)
        self.hidden = nn.Sequential(
            nn.Linear(2 * seq_len + 2, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.out = nn.Linear(width, pred_len)
        for parameter in (self.linear.weight, self.out.weight, self.out.bias):
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor, observed: Tensor) -> Tensor:
        x, observed = x[:, -self.seq_len :], observed[:, -self.seq_len :]  # [B, L]
        count = observed.sum(1, keepdim=True)
        latest = observed * (observed.cumsum(1) > count - self.season)
        level = (x * latest).sum(1, keepdim=True) / latest.sum(1, keepdim=True).clamp(min=1)  # [B, 1]
        centred = (x - level) * observed
        scale = centred.abs().sum(1, keepdim=True) / count.clamp(min=1) + LEAST_SCALE
        z = centred / scale
        context = torch.cat([scale / (scale + level.abs()), scale.log()], 1)
        return level + scale * (self.linear(z) + self.out(self.hidden(torch.cat([z, observed, context], 1))))


class SharedNetwork(nn.Module):
    """Windows [B, L] and where they are observed, to each look-back's forecast [look-backs, B, H].

    Values are in units of their series' usual change, and are 0 where they are not observed.
    """

    def __init__(self, look_backs: Sequence[int], pred_len: int, season: int, width: int = 128) -> None:
        super().__init__()
        self.heads = nn.ModuleList(Head(length, pred_len, season, width) for length in look_backs)

    def forward(self, x: Tensor, observed: Tensor) -> Tensor:
        return torch.stack([head(x, observed) for head in self.heads])
