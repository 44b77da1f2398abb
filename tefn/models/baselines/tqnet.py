"""TQNet: Lin, Chen, Wu, Qiu and Lin, "Temporal Query Network for Efficient Multivariate Time Series
Forecasting", ICML 2025."""

import math

from torch import Tensor, nn

from tefn.models.layers import Cycle, standardise


class TQNet(nn.Module):
    """One layer of attention across channels, whose queries are a learned cycle, and then a shallow MLP.

    Attention has the authors' four heads, or fewer where four do not divide the look-back. The variance is
    the biased one.
    """

    uses_calendar = True

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        period: int = 24,
        width: int = 512,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        self.queries = Cycle(period, channels, seq_len)
        self.attention = nn.MultiheadAttention(seq_len, math.gcd(seq_len, 4), dropout=0.5, batch_first=True)
        self.embed = nn.Linear(seq_len, width)
        self.mlp = nn.Sequential(nn.Linear(width, width), nn.GELU(), nn.Linear(width, width), nn.GELU())
        self.project = nn.Sequential(nn.Dropout(dropout), nn.Linear(width, pred_len))

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        x, mean, std = standardise(x)
        tokens = x.mT  # [B, C, L]
        attended, _ = self.attention(self.queries(calendar).expand_as(tokens), tokens, tokens)
        hidden = self.embed(tokens + attended)
        return self.project(hidden + self.mlp(hidden)).mT * std + mean
