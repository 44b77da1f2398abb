"""PatchTST: Nie, Nguyen, Sinthong and Kalagnanam, "A Time Series is Worth 64 Words: Long-term Forecasting
with Transformers", ICLR 2023."""

import torch
from torch import Tensor, nn

from tefn.models.layers import Block, Heads, standardise


def patches(x: Tensor, length: int, stride: int) -> Tensor:
    """[..., T] to [..., patches, length], after repeating the last value `stride` times."""
    padded = torch.cat([x, x[..., -1:].expand(*x.shape[:-1], stride)], -1)
    starts = torch.arange(0, padded.shape[-1] - length + 1, stride, device=x.device)
    return padded[..., starts[:, None] + torch.arange(length, device=x.device)]


class PatchTST(nn.Module):
    """A Transformer with batch normalisation over patches of one channel at a time, and a linear head.

    This is the supervised model. A patch longer than the look-back shrinks to it. Departures from the
    authors' code: attention scores are not carried between layers, and its output has one dropout, not two.

    The one layer and two heads are the Time-Series-Library's setting for ETTh1. Unlike its version, this one
    learns its positions, has batch normalisation inside the layers, and has no dropout on the forecast.
    """

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        width: int = 512,
        hidden: int = 2048,
        heads: int = 2,
        layers: int = 1,
        patch: int = 16,
        stride: int = 8,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        self.patch, self.stride = min(patch, seq_len), stride
        count = (seq_len - self.patch) // stride + 2
        self.embed, self.dropout = nn.Linear(self.patch, width), nn.Dropout(dropout)
        self.positions = nn.Parameter(torch.empty(count, width).uniform_(-0.02, 0.02))
        blocks = (Block(Heads(width, heads), hidden, dropout, batch_norm=True) for _ in range(layers))
        self.blocks = nn.Sequential(*blocks)
        self.head = nn.Linear(count * width, pred_len)

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        x, mean, std = standardise(x)
        tokens = self.embed(patches(x.mT, self.patch, self.stride))  # [B, C, N, D]
        tokens = self.dropout(tokens + self.positions)
        encoded = self.blocks(tokens.flatten(0, 1)).view_as(tokens)
        return self.head(encoded.flatten(2)).mT * std + mean
