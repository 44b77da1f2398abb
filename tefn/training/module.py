"""The LightningModule: one way to train any network."""

import inspect
import math
from typing import Any, Self

import lightning
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torchmetrics import CatMetric

from tefn.config.settings import check_choice
from tefn.data.windows import Batch, SampledBatch
from tefn.errors import TefnError, check_number
from tefn.evaluation.scores import Errors
from tefn.training.build import make_optimizer, uses_calendar
from tefn.training.packing import pack_network, read_checkpoint, unpack_network


def training_loss(predicted: Tensor, batch: Batch, kind: str) -> Tensor:
    """Taken in the windows' own memory order, which spares the backward pass a transposing copy.

    `spectral` is adapted from FreDF (Wang et al., ICLR 2025): the absolute error of the orthonormal Fourier
    coefficients, whose errors are far less correlated than those of neighbouring steps, plus some MAE.
    FreDF takes each coefficient's modulus, and adds MSE.
    """
    if kind == "mse" and batch.mask is None:
        return nn.functional.mse_loss(predicted.mT, batch.y.mT)
    error = predicted.mT.float() - batch.y.mT
    if batch.mask is not None:
        error = error * batch.mask.mT
    if kind == "mse":
        loss = error.square().mean()
    else:  # on average π/2 · |real or imaginary part| is the modulus, which is slower to differentiate
        parts = torch.view_as_real(torch.fft.rfft(error, norm="ortho"))
        loss = 0.8 * math.pi / 2 * parts.abs().mean() + 0.2 * error.abs().mean()
    return loss if batch.mask is None else loss * error.numel() / batch.mask.sum().clamp(min=1)


def _groups(model: Any, lr: float) -> list[dict[str, Any]]:
    """Adam's groups. A model's `own_rate()` may give a multiple of `lr`, and the weights that get it."""
    factor, special = model.own_rate() if hasattr(model, "own_rate") else (1, [])
    rest = [weight for weight in model.parameters() if not any(weight is other for other in special)]
    return [{"params": rest, "lr": lr}, *([{"params": special, "lr": factor * lr}] if special else [])]


class OneCycle(torch.optim.lr_scheduler.OneCycleLR):
    """Resumes at the saved step of this Trainer's cycle, which may be longer than the saved one."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.last_epoch = state_dict["last_epoch"]


class ForecastModule(lightning.LightningModule):
    """Trains any forecasting network with Adam, under any `Trainer`.

        module = ForecastModule(network, lr=0.01)

    It logs `train/loss`, `val/mse`, `val/mae`, `test/mse` and `test/mae` once an epoch. Batches come from
    a `ForecastDataModule`, or are pairs `(x, y)` from a loader of your own.

    Args:
        model: maps [batch, seq_len, channels] to [batch, pred_len, channels].
        lr: the highest learning rate.
        loss: "mse", or "spectral" for the absolute error over frequencies and steps.
        schedule: "halving" holds `lr` for two epochs and then halves it every epoch, as the paper does.
            "one_cycle" rises to `lr` and falls to zero.
    """

    def __init__(
        self, model: nn.Module, lr: float = 0.01, loss: str = "mse", schedule: str = "halving"
    ) -> None:
        super().__init__()
        if not isinstance(model, nn.Module):
            raise TefnError(f"model must be an nn.Module, got {model!r}.")
        check_number("lr", lr)
        check_choice("loss", loss)
        check_choice("schedule", schedule)
        self.save_hyperparameters("lr", "loss", "schedule")
        self.model, self.uses_calendar = model, uses_calendar(model)
        self.steps = 0
        self.errors: dict[int, Errors] = {}  # by loader
        # Logged once an epoch: logging a step costs more than taking it.
        self.losses = CatMetric(nan_strategy="disable", sync_on_compute=False)

    def forward(self, x: Tensor, calendar: Tensor | None = None, *more: Tensor) -> Tensor:
        return self.model(x) if calendar is None and not more else self.model(x, calendar, *more)

    def loss(self, batch: Batch) -> Tensor:
        batch = batch if isinstance(batch, SampledBatch) else Batch(*batch)
        return training_loss(self._predicted(batch), batch, self.hparams["loss"])

    def _predicted(self, batch: Batch) -> Tensor:
        predicted = batch.through(self)
        if predicted.shape != batch.y.shape:  # or the errors would be broadcast
            raise TefnError(
                f"The model returned the shape {tuple(predicted.shape)} for targets of the shape "
                f"{tuple(batch.y.shape)}. Build it with the data's pred_len and channels."
            )
        return predicted

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss = self.loss(batch)
        self.steps += 1
        self.losses.update(loss.detach())
        return loss

    def validation_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        batch = Batch(*batch)
        if batch_idx == 0:
            self.errors[dataloader_idx] = Errors()
        self.errors[dataloader_idx].update(self._predicted(batch), batch)

    test_step = validation_step

    def predict_step(self, batch: Batch | Tensor, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self(batch) if isinstance(batch, Tensor) else self(batch[0], *batch[3:])

    def on_train_epoch_end(self) -> None:
        self._log_loss()

    def on_validation_epoch_end(self) -> None:
        self._log_errors("val")
        self._log_loss()  # so that an epoch's loss stands beside its validation

    def on_test_epoch_end(self) -> None:
        self._log_errors("test")

    def _log_errors(self, split: str) -> None:
        for loader, errors in self.errors.items():
            suffix = f"/loader_{loader}" if len(self.errors) > 1 else ""
            for name, value in errors.collect().items():
                self.log(f"{split}/{name}{suffix}", value, prog_bar=name == "mse", sync_dist=True)
        self.errors.clear()

    def _log_loss(self) -> None:
        if self.losses.update_called:
            self.log("train/loss", self.losses.compute().mean(), sync_dist=True)
            self.losses.reset()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        groups = _groups(self.model, self.hparams["lr"])
        optimizer = make_optimizer(groups, clipped=bool(self.trainer.gradient_clip_val))
        if self.hparams["schedule"] == "one_cycle":
            steps, rates = self.trainer.estimated_stepping_batches, [group["lr"] for group in groups]
            if not 0 <= steps < math.inf:
                raise TefnError("schedule=one_cycle needs to know the number of steps. Set max_steps.")
            cycle = OneCycle(optimizer, rates, max(10, int(steps)), pct_start=0.2, cycle_momentum=False)
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}
        factors = [lambda epoch: 0.5 ** max(0, epoch - 1), lambda epoch: 1.0]  # an own rate is not halved
        halving = torch.optim.lr_scheduler.LambdaLR(optimizer, factors[: len(groups)])
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": halving, "interval": "epoch"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {"network": pack_network(self.model), "steps": self.steps}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.steps = checkpoint.get("steps", 0)

    @classmethod
    def load_from_checkpoint(
        cls, checkpoint_path: Any, *args: Any, trust: bool = False, **kwargs: Any
    ) -> Self:
        """Lightning's method. The network is rebuilt from the file, unless you pass one as `model`.

        `trust` allows importing code that came with the checkpoint, and with `model` any pickled object.
        """
        if "model" not in kwargs:
            kwargs["model"] = unpack_network(*read_checkpoint(checkpoint_path, trust), trust)
        elif not trust:
            read_checkpoint(checkpoint_path, trust)
        elif "weights_only" in inspect.signature(super().load_from_checkpoint).parameters:  # from 2.6
            kwargs.setdefault("weights_only", False)
        return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)
