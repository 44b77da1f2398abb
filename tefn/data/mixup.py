"""More training windows, mixed from those at the same place in the cycle.

After mixup (Zhang et al., ICLR 2018), which interpolates between two examples. Here a window gets a
random multiple of the difference between two others. All three share a phase, so the cycle stays as it
is. Whatever is linear in the data still holds in the mixture, while a single window's quirks do not.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from tefn.data.windows import Batch, SampledBatch, ShuffledBatches, pick


class Mixup(NamedTuple):
    strength: float  # what is added varies this many times as much as a window does about the cycle
    period: int
    channels: int | None = None  # a batch has the targets of this many, drawn anew each time; None for all


class MixedBatches(ShuffledBatches):
    def __init__(self, mixup: Mixup, *order: Any) -> None:
        super().__init__(*order)
        self.mixup, mask = mixup, self.windows.mask
        self.scored = torch.arange(self.windows.channels, device=self.windows.x.device)
        if mask is not None and mixup.channels is not None:  # the windows a horizon apart hold every row
            scored = mask[:: self.windows.pred_len].sum((0, 2)) + mask[-1].sum(1) > 0
            self.scored = self.scored[scored] if scored.any() else self.scored

    def partners(self, index: Tensor) -> Tensor:
        """For each window number, a random one that is a whole number of periods away."""
        period = self.mixup.period
        choices = (len(self.windows) - 1 - index % period) // period + 1
        draws = torch.randint(2**31, index.shape, generator=self.draws).to(index)
        return index % period + period * (draws % choices)

    def gather(self, index: Tensor) -> Any:
        windows, count = self.windows, self.mixup.channels
        chosen = None
        if count is not None:
            order = torch.randperm(len(self.scored), generator=self.draws)[:count]
            chosen = self.scored[order.to(index.device)]
        batch = windows.take(index, chosen)
        batch = self.mixed(batch, index, chosen) if self.mixup.strength else batch
        batch = windows.noise.add(batch, self.draws)
        return batch if chosen is None else SampledBatch(*batch, chosen)

    def mixed(self, batch: Batch, index: Tensor, chosen: Tensor | None) -> Batch:
        windows, one, other = self.windows, self.partners(index), self.partners(index)
        draws = torch.randn(len(index), 1, 1, generator=self.draws).to(batch.x)
        amount = draws * self.mixup.strength / 2**0.5
        for_targets = amount
        if windows.started is not None:  # before its first value a channel holds only a stand-in
            amount = amount * (windows.started[one] & windows.started[other])
            for_targets = amount if chosen is None else amount[:, chosen]
        batch.x.mT.addcmul_(pick(windows.x, one).sub_(pick(windows.x, other)), amount)
        batch.y.mT.addcmul_(pick(windows.y, one, chosen).sub_(pick(windows.y, other, chosen)), for_targets)
        if batch.mask is not None and windows.mask is not None:  # a target mixed with a filled one is filled
            real = pick(windows.mask, one, chosen) * pick(windows.mask, other, chosen)
            batch = batch._replace(mask=batch.mask * torch.where(for_targets == 0, 1, real).mT)
        return batch
