"""The LightningModule: the paper's training protocol around any network."""

import lightning
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from tefn.data.windows import Batch
from tefn.training.scoring import Errors


def training_loss(predicted: Tensor, batch: Batch) -> Tensor:
    """Taken in the windows' own memory order, which spares the backward pass a transposing copy."""
    if batch.mask is None:
        return nn.functional.mse_loss(predicted.mT, batch.y.mT)
    return ((predicted.mT - batch.y.mT) * batch.mask.mT).square().sum() / batch.mask.sum().clamp(min=1)


class ForecastModule(lightning.LightningModule):
    """Adam on the MSE. The rate is `lr` for two epochs and then halves every epoch."""

    def __init__(self, model: nn.Module, lr: float) -> None:
        super().__init__()
        self.model, self.lr = model, lr
        self.errors, self.steps = Errors(), 0
        self.losses: list[Tensor] = []  # logged once an epoch: logging a step costs more than taking it

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = training_loss(batch.through(self.model), batch)
        self.steps += 1
        self.losses.append(loss.detach())
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        self.errors.update(batch.through(self.model), batch)

    def on_validation_epoch_end(self) -> None:
        for name, value in self.errors.collect().items():
            self.log(f"val/{name}", value, prog_bar=name == "mse")
        if self.losses:
            self.log("train/loss", torch.stack(self.losses).mean())
            self.losses.clear()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        fused = not self.trainer.gradient_clip_val  # Lightning cannot always clip for fused Adam
        optimizer = torch.optim.Adam(self.model.parameters(), self.lr, fused=fused)
        halving = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda epoch: 0.5 ** max(0, epoch - 1))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": halving, "interval": "epoch"}}
