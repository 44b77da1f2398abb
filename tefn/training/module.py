"""The LightningModule: one way to train any network."""

import inspect
from collections.abc import Mapping
from typing import Any, Self, cast

import lightning
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torchmetrics import CatMetric

from tefn.config.settings import check_loss, check_schedule, read_optimizer
from tefn.data.windows import Batch, SampledBatch
from tefn.errors import TefnError, check_number
from tefn.evaluation.scores import Errors
from tefn.training.build import uses_calendar
from tefn.training.losses import make_loss, training_loss
from tefn.training.optimizers import make_optimizer, make_schedule, weight_groups
from tefn.training.packing import check_training_paths, pack_network, read_checkpoint, unpack_network


class ForecastModule(lightning.LightningModule):
    """Trains any forecasting network, under any `Trainer`.

        module = ForecastModule(network, lr=0.01)

    It logs `train/loss`, `val/mse`, `val/mae`, `test/mse` and `test/mae` once an epoch. Batches come from
    a `ForecastDataModule`, or are pairs `(x, y)` from a loader of your own.

    Args:
        model: maps [batch, seq_len, channels] to [batch, pred_len, channels].
        lr: the highest learning rate.
        loss: "mse", "mae", "huber", "spectral" for the absolute error over frequencies and steps, or the
            path of a class or function.
        schedule: "halving" holds `lr` for two epochs and then halves it every epoch, as the paper does.
            "one_cycle" rises to `lr` and falls to zero, "cosine" only falls, and "constant" holds it.
            Or the path of a scheduler.
        optimizer: "adam", "adamw", "sgd" or the path of a class. With arguments it is a dict, such as
            `{"_target_": "torch.optim.AdamW", "weight_decay": 0.1}`.
        loss_options: the arguments of the loss.
        schedule_options: those of a scheduler. It steps once an epoch, unless "interval" is "step".
    """

    def __init__(
        self,
        model: nn.Module,
        lr: float = 0.01,
        loss: str = "mse",
        schedule: str = "halving",
        *,
        optimizer: str | Mapping[str, Any] = "adam",
        loss_options: dict[str, Any] | None = None,
        schedule_options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(model, nn.Module):
            raise TefnError(f"model must be an nn.Module, got {model!r}.")
        check_number("lr", lr)
        check_loss(loss, loss_options)
        check_schedule(schedule, schedule_options)
        self.save_hyperparameters("lr", "loss", "schedule", "optimizer", "loss_options", "schedule_options")
        self._loss = make_loss(loss, loss_options)
        self._optimizer = read_optimizer(optimizer)
        self._schedule_options = schedule_options
        self.model, self.uses_calendar = model, uses_calendar(model)
        self.steps = 0
        self.errors: dict[int, Errors] = {}  # by loader
        # Logged once an epoch: logging a step costs more than taking it.
        self.losses = CatMetric(nan_strategy="disable", sync_on_compute=False)

    def forward(self, x: Tensor, calendar: Tensor | None = None, *more: Tensor) -> Tensor:
        return self.model(x) if calendar is None and not more else self.model(x, calendar, *more)

    def loss(self, batch: Batch) -> Tensor:
        batch = batch if isinstance(batch, SampledBatch) else Batch(*batch)
        return training_loss(self._predicted(batch), batch, self._loss, self.model)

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
        trainer = self.trainer
        groups = weight_groups(self.model, self._loss, self.hparams["lr"])
        optimizer = make_optimizer(groups, self._optimizer, clipped=bool(trainer.gradient_clip_val))
        schedule = make_schedule(
            optimizer,
            self.hparams["schedule"],
            self._schedule_options,
            lambda: trainer.estimated_stepping_batches,
        )
        return cast(OptimizerLRScheduler, {"optimizer": optimizer, "lr_scheduler": schedule})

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
        if "model" not in kwargs or not trust:
            path, saved = read_checkpoint(checkpoint_path, trust)
            check_training_paths(path, saved, trust, replaced=kwargs)
            if "model" not in kwargs:
                kwargs["model"] = unpack_network(path, saved, trust)
        elif "weights_only" in inspect.signature(super().load_from_checkpoint).parameters:  # from 2.6
            kwargs.setdefault("weights_only", False)
        return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)
