"""The Time Evidence Fusion Network (Zhan, He, Deng, Li, Du and Wen)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tefn.models.fusion import MEMBERSHIPS, DempsterFusion, Fusion, MembershipFusion

EPSILON = 1e-5
MAX_SAMPLE_SPACE = 16
SOURCES = ("time", "channel")


def centre(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Eqs. 5 and 6 along the last axis: x − μ, μ and σ = sqrt(biased variance + 1e-5)."""
    mean = x.mean(-1, keepdim=True)
    centred = x - mean
    squares = (centred * centred).sum(-1, keepdim=True)
    return centred, mean, (squares / x.shape[-1] + EPSILON).sqrt()


def check_sources(sources: Sequence[str], choices: Sequence[str]) -> None:
    valid = isinstance(sources, list | tuple) and sources and all(name in choices for name in sources)
    if not valid or len(set(sources)) != len(sources):
        raise ValueError(f"model.sources must list one or more of [{','.join(choices)}], got {sources!r}")


class TEFN(nn.Module):
    """Normalise, project along time, assign mass per source, fuse, de-normalise.

    The paper also projects onto seq_len positions that it then discards. They are left out, and with
    linear masses the outputs and gradients are still those of the literal equations.
    """

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        sample_space: int = 2,
        sources: Sequence[str] = SOURCES,
        membership: str = "linear",
        fusion: str = "expectation",
    ) -> None:
        super().__init__()
        _check(sample_space, membership, fusion)
        check_sources(sources, SOURCES)
        self.project = nn.Linear(seq_len, pred_len)
        shapes: dict[str, tuple[int, ...]] = {"time": (pred_len,), "channel": (channels, 1)}
        positions = {name: shapes[name] for name in SOURCES if name in sources}
        self.masses: Fusion
        if fusion == "dempster":
            self.masses = DempsterFusion(positions, sample_space)
        elif membership != "linear":
            self.masses = MembershipFusion(positions, 2**sample_space, membership)
        else:
            self.masses = Fusion(positions, 2**sample_space)

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        centred, mean, std = centre(x.transpose(1, 2))  # [B, C, L], [B, C, 1], [B, C, 1]
        projected = self.project(centred / std)  # [B, C, H]
        fused = self.masses(projected)  # [B, C, H]
        return torch.addcmul(mean, fused, std).transpose(1, 2)  # [B, H, C]

    def shares(self, x: Tensor, calendar: Tensor | None = None) -> dict[str, Tensor]:
        """Each source's part of the forecast, [B, H, C]. With the window's mean they add up to it."""
        centred, _, std = centre(x.transpose(1, 2))
        parts = self.masses.shares(self.project(centred / std))
        return {name: (part * std).transpose(1, 2) for name, part in parts.items()}


def _check(sample_space: int, membership: str, fusion: str) -> None:
    if type(sample_space) is not int or not 0 <= sample_space <= MAX_SAMPLE_SPACE:
        raise ValueError(
            f"sample_space must be a whole number from 0 to {MAX_SAMPLE_SPACE}, got {sample_space!r}: "
            "there are 2^sample_space events, and the paper uses 0 to 6"
        )
    if membership not in ("linear", *MEMBERSHIPS):
        raise ValueError(f"model.membership must be linear, {', '.join(MEMBERSHIPS)}; got {membership!r}")
    if fusion not in ("expectation", "dempster"):
        raise ValueError(f"model.fusion must be expectation or dempster, got {fusion!r}")
    if fusion == "dempster" and sample_space < 2:
        raise ValueError(f"model.fusion=dempster needs a sample_space of at least 2, got {sample_space}")
    if fusion == "dempster" and membership != "linear":
        raise ValueError("model.fusion=dempster makes its masses with a softmax: leave model.membership out")
