"""Prediction intervals for any model, by split conformal calibration on validation.

The score is |error| / spread, where the spread is the deviation of the window's latest rows. Its
quantiles, per step and channel, times a new window's spread are that window's half-widths.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from tefn.data.windows import OrderedBatches, Windows

LEVELS = (25, 50, 70, 80, 90, 95, 99)  # stored; other levels are interpolated
REPORTED = (80, 90)
RECENT = 96
LEAST_SPREAD = 0.2  # in scaled units: a flat window does not mean a certain future
MAX_WINDOWS, MAX_SCORES = 2048, 2**26  # neighbouring windows nearly repeat each other, so a sample serves
ENOUGH = 100  # with fewer windows than this, neighbouring steps are pooled
MAX_RAISE = 0.05  # beyond this a level of 90 would rest on the few largest scores
FEWEST = 10  # with fewer scores than this, a step and channel takes the others' median


def spread(x: Tensor) -> Tensor:
    """[B, L, C] to [B, 1, C]."""
    recent = x[:, -RECENT:].transpose(1, 2)
    deviation = (recent - recent.mean(2, keepdim=True)).square().mean(2, keepdim=True).sqrt()
    return deviation.transpose(1, 2) + LEAST_SPREAD


@torch.no_grad()
def calibrate(model: nn.Module, windows: Windows) -> Tensor:
    """The scores' quantiles at `LEVELS`: [levels, H, C], on the CPU."""
    channels, pred_len = windows.channels, windows.pred_len
    count = min(len(windows), MAX_WINDOWS, max(1, MAX_SCORES // (channels * pred_len)))
    picked = torch.linspace(0, len(windows) - 1, count, dtype=torch.float64).round().long()
    scores, draws = torch.empty(count, channels, pred_len), torch.Generator().manual_seed(windows.noise.seed)
    size = OrderedBatches(windows).size
    for index, out in zip(picked.to(windows.x.device).split(size), scores.split(size), strict=True):
        batch = windows.noise.add(windows[index], draws)
        score = (batch.through(model.eval()) - batch.y).abs_().div_(spread(batch.x))
        out.copy_((score if batch.mask is None else score.masked_fill_(batch.mask == 0, math.nan)).mT)

    pooled = min(pred_len, math.ceil(ENOUGH / count))
    starts = (torch.arange(pred_len) - pooled // 2).clamp(0, pred_len - pooled)
    # Conformal prediction raises a level by (n + 1) / n for n independent scores. Overlapping windows are not
    # independent: for a random walk, 2h/3 consecutive h-step errors say as much as one.
    overlap = np.clip(2 / 3 * np.arange(1, pred_len + 1) / len(windows), 0, MAX_RAISE)[:, None]
    by_channel = (part.T.unfold(0, pooled, 1)[starts].flatten(1).numpy() for part in scores.unbind(1))
    quantiles = torch.stack([_quantiles(part, 1 + overlap) for part in by_channel], 2)
    if quantiles.isnan().any():
        overall = _quantiles(scores.numpy().reshape(1, -1), fewest=1)[..., None]
        median = quantiles.nanmedian(2, keepdim=True).values
        stand_in = median.where(~median.isnan(), overall)
        quantiles = quantiles.where(~quantiles.isnan(), stand_in).cummax(0).values
    return quantiles


def _quantiles(scores: np.ndarray, raised: np.ndarray | float = 1, fewest: int = FEWEST) -> Tensor:
    """[levels, rows]: each row's ⌈(n + 1)·raised·level⌉-th smallest of its n scores that are not NaN."""
    counts = (~np.isnan(scores)).sum(1, keepdims=True)
    ranks = np.minimum(np.ceil((counts + 1) * raised * np.array(LEVELS) / 100), counts).astype(int) - 1
    ranked = np.take_along_axis(np.sort(scores), ranks, 1)
    return torch.from_numpy(np.where(counts >= fewest, ranked, np.float32("nan")).T)


def at_level(quantiles: Tensor, level: float) -> Tensor:
    """[H, C]: half-widths per unit of spread."""
    upper = next(i for i, stored in enumerate(LEVELS) if stored >= level)
    below, lower = (LEVELS[upper - 1], quantiles[upper - 1]) if upper else (0, torch.zeros_like(quantiles[0]))
    return torch.lerp(lower, quantiles[upper], (level - below) / (LEVELS[upper] - below))


class Coverage:
    """The share of values inside their intervals, and the intervals' mean width, streamed."""

    def __init__(self, quantiles: Tensor, device: torch.device) -> None:
        self.limits = {level: at_level(quantiles, level).T.contiguous().to(device) for level in REPORTED}
        self.totals = {f"{kind}_{level}": 0.0 for level in REPORTED for kind in ("coverage", "width")}

    def update(self, error: Tensor, x: Tensor, mask: Tensor | None) -> None:
        """`error` is absolute and zero where masked. Sums are in the windows' memory order, [B, C, H]."""
        scale = spread(x).transpose(1, 2)
        score = error.transpose(1, 2) / scale
        scales = (scale if mask is None else scale * mask.transpose(1, 2)).sum(0)
        scored = error.numel() if mask is None else float(mask.sum())
        outside = torch.empty_like(score)
        for level, limit in self.limits.items():
            self.totals[f"coverage_{level}"] += scored - float(torch.gt(score, limit, out=outside).sum())
            self.totals[f"width_{level}"] += 2 * float((scales * limit).sum())
