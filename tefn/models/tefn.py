"""The Time Evidence Fusion Network (Zhan, He, Deng, Li, Du and Wen)."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

EPSILON = 1e-5
MAX_SAMPLE_SPACE = 16
SOURCES = ("time", "channel")


def centre(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Eqs. 5 and 6 along the last axis: x − μ, μ and σ = sqrt(biased variance + 1e-5)."""
    mean = x.mean(-1, keepdim=True)
    centred = x - mean
    squares = (centred * centred).sum(-1, keepdim=True)
    return centred, mean, (squares / x.shape[-1] + EPSILON).sqrt()


def check_sources(sources: Sequence[str], known: Sequence[str]) -> None:
    valid = isinstance(sources, list | tuple) and sources and all(name in known for name in sources)
    if not valid or len(set(sources)) != len(sources):
        raise ValueError(f"model.sources must list one or more of [{','.join(known)}], got {sources!r}")


class LinearMass(nn.Module):
    """One source's masses m[k] = w[k]·p + b[k] (Eq. 10), with a row of events per position."""

    def __init__(self, positions: tuple[int, ...], events: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(*positions, events))
        self.bias = nn.Parameter(torch.randn(*positions, events))


class TEFN(nn.Module):
    """Normalise, project along time, assign mass per source, fuse, de-normalise.

    Expectation fusion (Eqs. 13 and 14) sums linear masses over sources and events, so the small
    tables are summed first and the [batch, time, channel, event] tensor never exists. The paper also
    projects onto seq_len positions that it then discards; they are left out. Outputs and gradients
    are those of the literal equations.
    """

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        sample_space: int = 2,
        sources: Sequence[str] = SOURCES,
    ) -> None:
        super().__init__()
        if type(sample_space) is not int or not 0 <= sample_space <= MAX_SAMPLE_SPACE:
            raise ValueError(
                f"sample_space must be a whole number from 0 to {MAX_SAMPLE_SPACE}, got {sample_space!r}: "
                "there are 2^sample_space events, and the paper uses 0 to 6"
            )
        check_sources(sources, SOURCES)
        self.project = nn.Linear(seq_len, pred_len)
        positions = {"time": (pred_len,), "channel": (channels, 1)}  # each broadcasts to [C, H]
        self.masses = nn.ModuleDict(
            {name: LinearMass(positions[name], 2**sample_space) for name in SOURCES if name in sources}
        )

    def sources(self) -> list[LinearMass]:
        return cast(list[LinearMass], list(self.masses.values()))

    def line(self) -> tuple[Tensor, Tensor]:
        """The fused slope and intercept, each broadcastable to [C, H]."""
        first, *others = self.sources()
        slope, intercept = first.weight.sum(-1), first.bias.sum(-1)
        for mass in others:
            slope, intercept = slope + mass.weight.sum(-1), intercept + mass.bias.sum(-1)
        return slope, intercept

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        centred, mean, std = centre(x.transpose(1, 2))  # [B, C, L], [B, C, 1], [B, C, 1]
        projected = self.project(centred / std)  # [B, C, H]
        slope, intercept = self.line()
        fused = torch.addcmul(intercept, projected, slope)  # [B, C, H]
        return torch.addcmul(mean, fused, std).transpose(1, 2)  # [B, H, C]
