"""Training a network on windows from series of any lengths, through the common Lightning module."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tefn.config.settings import Settings
from tefn.data.panel import Panel
from tefn.training.adam import own_callbacks, run_trainer
from tefn.training.module import ForecastModule


class PanelBatch(NamedTuple):
    x: Tensor  # [batch, seq_len], 0 where missing
    observed: Tensor
    y: Tensor  # [batch, pred_len]
    mask: Tensor
    squared: Tensor  # [batch, 1]: 1 where the mean is wanted, and not the median


class PanelBatches:
    """Every series is drawn equally often, and its recent origins more often than its early ones."""

    size = 256

    def __init__(
        self,
        panel: Panel,
        shift: np.ndarray,
        scale: np.ndarray,
        seq_len: int,
        pred_len: int,
        steps: int,
        seed: int,
    ) -> None:
        self.panel, self.shift, self.scale = panel, shift, scale
        self.seq_len, self.pred_len, self.steps, self.seed = seq_len, pred_len, steps, seed

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[PanelBatch]:
        panel, draws = self.panel, np.random.default_rng(self.seed)
        # An origin has a few rows before it, and at least one after it.
        origins = panel.lengths - np.minimum(panel.lengths // 2, self.pred_len).clip(1)
        usable = np.flatnonzero(origins > 0)
        for _ in range(self.steps):
            index = usable[draws.integers(len(usable), size=self.size)]
            back = 1 + (draws.random(self.size) ** 2 * origins[index]).astype(int)
            rows = panel.take(index).window(-back - self.seq_len, self.seq_len + self.pred_len)
            window = torch.from_numpy((rows - self.shift[index]) / self.scale[index]).float()
            x, y = window.nan_to_num(0).tensor_split([self.seq_len], 1)
            observed, mask = window.isfinite().float().tensor_split([self.seq_len], 1)
            mask = mask * observed.amax(1, keepdim=True)
            yield PanelBatch(x, observed, y, mask, torch.from_numpy(panel.intermittent[index, None]).float())


class PanelModule(ForecastModule):
    """The absolute error of each of the network's forecasts, or the squared one for a mean rate."""

    def loss(self, batch: Any) -> Tensor:
        error = (self.model(batch.x, batch.observed) - batch.y).abs()
        error = error * torch.lerp(torch.ones_like(error), error / 2, batch.squared.to(error.dtype))
        return (error.mean(0) * batch.mask).sum() / batch.mask.sum().clamp(min=1)


def fit_on_panel(network: nn.Module, batches: PanelBatches, lr: float, settings: Settings) -> None:
    options = settings.trainer | {"max_epochs": 1, "limit_val_batches": 0}
    module = PanelModule(network.train(), lr, schedule="one_cycle")
    run_trainer(options, own_callbacks(settings), module, batches)
