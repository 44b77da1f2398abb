"""Lightning callbacks: the best and the last epoch, the step timer and the progress bar."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, TQDMProgressBar
from lightning.pytorch.callbacks.progress.tqdm_progress import Tqdm
from torch import Tensor

from tefn.errors import Diverged
from tefn.training.devices import clock, random_state, set_random_state


class BestEpoch(Callback):
    """Reports each validation and ends the fit on the best weights, which it keeps in memory."""

    def __init__(self, report: Callable[[dict[str, float]], None]) -> None:
        self.report = report
        self.mse, self.epoch = math.inf, 0
        self.weights: dict[str, Tensor] = {}
        self.rows: list[dict[str, float]] = []

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        epoch = trainer.current_epoch + 1
        metrics = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if not math.isfinite(metrics["val/mse"] + metrics.get("train/loss", 0)):
            raise Diverged(f"Training diverged in epoch {epoch}: the error is not finite. Use a lower lr.")
        self.rows.append({"epoch": epoch, **metrics})
        self.report(self.rows[-1])
        if metrics["val/mse"] < self.mse:
            self.mse, self.epoch = metrics["val/mse"], epoch
            self.weights = {name: value.clone() for name, value in pl_module.state_dict().items()}

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.weights:
            pl_module.load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("mse", "epoch", "weights", "rows")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """The earlier epochs are reported again, so that a resumed run's history is whole."""
        vars(self).update(state_dict)
        for row in self.rows:
            self.report(row)


class Patience(EarlyStopping):
    """The protocol's stopping rule. Under its own name it leaves room for a user's `EarlyStopping`."""


class LastEpoch(Checkpoint):
    """Saves, after each epoch, all that is needed to go on as if the run had never stopped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.random: list[Tensor] = []

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        partial = self.path.with_suffix(".partial")
        trainer.save_checkpoint(partial)
        if trainer.is_global_zero:
            partial.replace(self.path)

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, saved: dict[str, Any]) -> None:
        saved |= {"random": random_state(pl_module.device), "stopped": trainer.should_stop}

    def on_load_checkpoint(self, trainer: Trainer, pl_module: LightningModule, saved: dict[str, Any]) -> None:
        self.random, trainer.should_stop = saved["random"], saved["stopped"]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.random:
            set_random_state(pl_module.device, self.random)


class StepTimer(Callback):
    """Seconds spent in training steps. The clock is read per epoch, so steps pay nothing for it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.started: float | None = None

    def start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.started = None if trainer.sanity_checking else clock(pl_module.device)

    def stop(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.started is not None:
            self.seconds += clock(pl_module.device) - self.started
        self.started = None

    def state_dict(self) -> dict[str, Any]:
        return {"seconds": self.seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.seconds = state_dict["seconds"]

    on_train_epoch_start = on_validation_end = start
    on_train_epoch_end = on_validation_start = stop


class QuietBar(TQDMProgressBar):
    """One bar for the whole fit, gone when it ends."""

    def init_train_tqdm(self) -> Tqdm:
        layout = "{l_bar}{bar}| {remaining} left{postfix}"
        return Tqdm(leave=False, dynamic_ncols=True, disable=self.is_disabled, bar_format=layout)

    def init_validation_tqdm(self) -> Tqdm:
        return Tqdm(disable=True)

    def on_train_epoch_start(self, trainer: Trainer, *_: object) -> None:
        super().on_train_epoch_start(trainer)
        self.train_progress_bar.set_description(f"Epoch {trainer.current_epoch + 1}/{trainer.max_epochs}")
