"""TEFN exactly as Eqs. 5 to 14 are written: the tests' oracle and the benchmark's yardstick."""

import torch
from torch import Tensor, nn


class LiteralTEFN(nn.Module):
    def __init__(self, seq_len: int, pred_len: int, channels: int, sample_space: int) -> None:
        super().__init__()
        self.pred_len = pred_len
        steps, events = seq_len + pred_len, 2**sample_space
        self.project = nn.Linear(seq_len, steps)
        self.time_weight = nn.Parameter(torch.randn(steps, events))
        self.time_bias = nn.Parameter(torch.randn(steps, events))
        self.channel_weight = nn.Parameter(torch.randn(channels, events))
        self.channel_bias = nn.Parameter(torch.randn(channels, events))

    def forward(self, x: Tensor) -> Tensor:
        mean = x.mean(1, keepdim=True)  # Eq. 5
        std = (x.var(1, keepdim=True, correction=0) + 1e-5).sqrt()  # Eq. 6
        p = self.project(((x - mean) / std).transpose(1, 2)).transpose(1, 2)  # Eqs. 7 and 9: [B, L+H, C]
        time = torch.einsum("btc,tk->btck", p, self.time_weight) + self.time_bias[:, None]  # Eq. 10
        channel = torch.einsum("btc,ck->btck", p, self.channel_weight) + self.channel_bias
        fused = time.sum(-1) + channel.sum(-1)  # Eqs. 13 and 14
        return (fused * std + mean)[:, -self.pred_len :]  # Eq. 8
