"""Training a network of quantiles on windows from series of any lengths, under Lightning."""

import copy
import math
import time
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from tefn.config.settings import Settings
from tefn.config.threads import threads_for
from tefn.evaluation.quantiles import GRID, MASS, pinball
from tefn.training.adam import own_callbacks, run_trainer
from tefn.training.module import ForecastModule

PATIENCE = 2  # epochs without a lower validation loss
WARM_UP = 0.2  # the share of training in which the rate rises
HEADS_SHARE = 0.5  # of the loss: each head must also forecast by itself, so that their errors average out


def _mean(losses: Tensor, seen: Tensor) -> Tensor:
    """Average the losses of the values that were seen."""
    return (losses * seen).sum() / seen.sum().clamp(min=1)


class PanelModule(ForecastModule):
    """Minimises the pinball loss, keeps the best epoch on `validation`, and ends by the `deadline`."""

    probabilities: Tensor
    mass: Tensor

    def __init__(self, network: nn.Module, lr: float, validation: Any, deadline: float) -> None:
        super().__init__(network, lr)
        self.validation = validation
        self.started = time.monotonic()
        self.deadline = deadline
        self.lowest = math.inf
        self.best_epoch = 0
        self.best_weights: dict[str, Tensor] = {}
        for name, values in (("probabilities", GRID), ("mass", MASS)):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def losses_of(self, batch: Any) -> tuple[Tensor, Tensor]:
        """Give the pinball loss of the quantiles, and the absolute error of the heads."""
        inputs, steps, truth = batch
        quantiles, guesses = self.model(inputs, steps)
        seen = truth.isfinite()
        truth = truth.nan_to_num(0)
        error = quantiles - truth[:, steps, None]
        losses = pinball(error, self.probabilities) @ self.mass
        return _mean(losses, seen[:, steps]), _mean((guesses - truth).abs().mean(0), seen)

    def loss(self, batch: Any) -> Tensor:
        quantiles, heads = self.losses_of(batch)
        return quantiles + HEADS_SHARE * heads

    def progress(self, step: int) -> float:
        """Give the share of the steps that is done, or that of the time if it is greater."""
        spent = (time.monotonic() - self.started) / max(self.deadline - self.started, 1e-3)
        return min(1, max(step / max(1, self.trainer.estimated_stepping_batches), spent))

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """Let the rate rise and then fall to zero, whichever of the steps and the time runs out first."""

        def factor(step: int) -> float:
            done = self.progress(step)
            rising = 0.04 + done / WARM_UP
            falling = (1 + math.cos(math.pi * max(0, done - WARM_UP) / (1 - WARM_UP))) / 2
            return min(rising, falling)

        fused = not self.trainer.gradient_clip_val  # Lightning cannot always clip fused
        optimizer = torch.optim.Adam(self.model.parameters(), self.hparams["lr"], fused=fused)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_batch_end(self, *_: Any) -> None:
        self.trainer.should_stop |= time.monotonic() > self.deadline

    @torch.no_grad()
    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        if self.validation is None:
            return
        self.model.eval()
        loss = float(self.losses_of(self.transfer_batch_to_device(self.validation, self.device, 0))[0])
        self.model.train()
        if loss <= self.lowest:
            self.lowest = loss
            self.best_epoch = self.current_epoch + 1
            self.best_weights = copy.deepcopy(self.model.state_dict())
        self.trainer.should_stop |= self.current_epoch + 1 - self.best_epoch > PATIENCE


def fit_on_panel(
    network: nn.Module,
    batches: Any,
    validation: Any,
    epochs: int,
    lr: float,
    deadline: float,
    settings: Settings,
) -> int:
    """Train in place, leave the network on the CPU at its best epoch, and give that epoch's number."""
    module = PanelModule(network.train(), lr, validation, deadline)
    options = settings.trainer | {"max_epochs": epochs, "limit_val_batches": 0}
    with threads_for(batches.size * sum(weights.numel() for weights in network.parameters())):
        run_trainer(options, own_callbacks(settings), module, batches)
    if module.best_weights:
        network.load_state_dict(module.best_weights)
    network.cpu().eval()
    return module.best_epoch
