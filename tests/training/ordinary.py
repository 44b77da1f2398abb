"""Networks as researchers write them, each with one thing that a plain linear layer lacks."""

import torch
from torch import nn


class Linear(nn.Module):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__()
        self.project = nn.Linear(seq_len, pred_len)

    def forward(self, x):
        return self.project(x.mT).mT


class Complex(nn.Module):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__()
        self.pred_len = pred_len
        self.project = nn.Linear(seq_len // 2 + 1, pred_len // 2 + 1, dtype=torch.cfloat)

    def forward(self, x):
        return torch.fft.irfft(self.project(torch.fft.rfft(x.mT)), self.pred_len).mT


class Lazy(Linear):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__(seq_len, pred_len, channels)
        self.project = nn.Sequential(nn.LazyBatchNorm1d(), nn.LazyLinear(pred_len))


class UnusedLazy(Linear):
    def __init__(self, **shape):
        super().__init__(**shape)
        self.spare = nn.LazyLinear(1)


class BatchNorm(Linear):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__(seq_len, pred_len, channels)
        self.norm = nn.BatchNorm1d(seq_len * channels)

    def forward(self, x):
        return super().forward(self.norm(x.flatten(1)).view(x.shape))


class FrozenAndUnused(Linear):
    def __init__(self, **shape):
        super().__init__(**shape)
        self.project.bias.requires_grad_(False)
        self.unused = nn.Linear(2, 2)
        self.order = nn.Parameter(torch.arange(3), requires_grad=False)


class AllFrozen(Linear):
    def __init__(self, **shape):
        super().__init__(**shape)
        self.requires_grad_(False)


class Sparse(Linear):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__(seq_len, pred_len, channels)
        self.offsets = nn.Embedding(channels, pred_len, sparse=True)

    def forward(self, x):
        return super().forward(x) + 0.01 * self.offsets(torch.arange(x.shape[2])).T


class Keywords(Linear):
    def __init__(self, seq_len, **kwargs):
        self.scale = kwargs.pop("scale", 1)
        super().__init__(seq_len, **kwargs)

    def forward(self, x):
        return self.scale * super().forward(x)


class ThreeChannels(Linear):
    def forward(self, x):
        assert x.shape[2] == 3
        return super().forward(x)


class NeedsCalendar(Linear):
    uses_calendar = True

    def forward(self, x, calendar):
        return super().forward(x + 0.01 * calendar[:, : x.shape[1], :1])


class Pair(Linear):
    def forward(self, x):
        return super().forward(x), None


class TooLong(Linear):
    def forward(self, x):
        return x
