"""Fitting by gradient descent, under Lightning."""

import contextlib
import inspect
import logging
import math
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Checkpoint, LambdaCallback, ModelSummary, ProgressBar
from torch import nn

from tefn.config.settings import Settings
from tefn.config.targets import instantiate
from tefn.config.threads import SMALL_STEP, threads_for
from tefn.data.windows import SplitWindows
from tefn.errors import TefnError, first_line, unknown
from tefn.files import LAST_EPOCH
from tefn.training.build import build_model
from tefn.training.callbacks import BestEpoch, LastEpoch, Patience, QuietBar, StepTimer
from tefn.training.cluster import cluster_environment, own_rank
from tefn.training.cost import multiply_adds
from tefn.training.datamodule import ForecastDataModule
from tefn.training.devices import as_found
from tefn.training.fast_path import FastDataModule, FastModule
from tefn.training.module import ForecastModule
from tefn.training.recipes.base import Progress, Steps

# The run folder and the tracker stand in for Lightning's own files, and batches shard themselves.
QUIET: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}
LOGGERS = {"lightning.pytorch": logging.ERROR, "lightning.fabric": logging.ERROR}
LOGGERS |= {f"lightning.pytorch.{name}": logging.INFO for name in ("profilers", "callbacks")}  # asked for


def fit_adam(
    model: nn.Module, splits: SplitWindows, settings: Settings, progress: Progress, steps: Steps
) -> dict[str, float]:
    """Train `model` in place, leave it at its best epoch, and return how the fit went."""
    plain = settings.plain_trainer and settings.plain_optimizer and settings.schedule == "halving"
    fast = steps.gradients if plain else None
    module = FastModule(model, settings.lr, fast) if fast else _module(model, settings)
    pieces, options = steps.pieces, dict(settings.trainer)
    kind = FastDataModule if fast else ForecastDataModule
    data = kind(splits, batch_size=settings.batch_size // pieces, seed=settings.seed)
    data.steps, data.mixup = settings.steps_per_epoch and settings.steps_per_epoch * pieces, steps.mixup
    options["accumulate_grad_batches"] *= pieces
    if splits.table.split.val == splits.table.split.train:
        options["limit_val_batches"] = 0

    best, timer = BestEpoch(progress.report), StepTimer()
    callbacks = [timer, best, Patience("val/mse", patience=settings.patience, strict=False)]
    if prepare := steps.before_validation:
        callbacks.append(LambdaCallback(on_validation_start=lambda *_: prepare(data.splits.val)))
    last = progress.folder and progress.folder / LAST_EPOCH
    options, callbacks = {"default_root_dir": progress.folder} | options, callbacks + own_callbacks(settings)
    with threads_for(_step_size(model, splits, settings)):
        trainer = run_trainer(options, callbacks, module, data, last, bool(settings.resume))
    progress_of: Any = trainer.fit_loop.epoch_progress
    epochs = progress_of.total.processed  # also right if a resumed fit had none left
    return {
        "time/step_ms": 1000 * timer.seconds * pieces / module.steps,
        "train/epochs": epochs,
        "train/best_epoch": best.epoch or epochs,
    }


def _step_size(model: nn.Module, splits: SplitWindows, settings: Settings) -> float:
    """Count the multiply-adds of a batch's forward pass, on a spare network. It is infinite where unknown."""
    if splits.device.type == "cpu" and sum(weights.numel() for weights in model.parameters()) < SMALL_STEP:
        with contextlib.suppress(Exception), as_found(splits.device):
            spare = build_model(settings.model, splits.seq_len, splits.pred_len, splits.train.channels)
            return settings.batch_size * multiply_adds(spare, splits.train[:1]) or math.inf
    return math.inf


def _module(model: nn.Module, settings: Settings) -> ForecastModule:
    return ForecastModule(
        model,
        settings.lr,
        settings.loss,
        settings.schedule,
        optimizer=settings.optimizer,
        loss_options=settings.loss_options,
        schedule_options=settings.schedule_options,
    )


def run_trainer(
    options: dict[str, Any],
    callbacks: list[Callback],
    module: ForecastModule,
    data: Any,
    last: Path | None = None,
    resume: bool = False,
) -> Trainer:
    """Fit `module`. Each epoch is saved at `last`, and `resume` goes on from there."""
    with _quiet_lightning():
        trainer = make_trainer(options, callbacks)
        if last:
            trainer.callbacks.append(LastEpoch(last))  # type: ignore[attr-defined]
        try:
            with own_rank(trainer.global_rank):
                trainer.fit(module, data, ckpt_path=last if resume and last and last.exists() else None)
        except MisconfigurationException as error:
            raise TefnError(f"Lightning refuses these trainer options: {first_line(error)}") from error
        except RuntimeError as error:
            if "find_unused_parameters" not in str(error):
                raise
            raise TefnError(
                "Some of the model's weights take no part in its forecast. On several devices, "
                "that needs trainer.strategy=ddp_find_unused_parameters_true."
            ) from error
        except SystemExit:  # how Lightning passes on Ctrl-C and SIGTERM, the latter with status 0
            raise KeyboardInterrupt from None
    if module.steps == 0:
        raise TefnError("The trainer options allow no training step. Raise the limit that you set.")
    return trainer


def own_callbacks(settings: Settings) -> list[Callback]:
    """The user's callbacks: objects from Python as they are, and those from YAML built."""
    given = settings.callbacks or []
    built = []
    for name, value in given.items() if isinstance(given, dict) else enumerate(given):
        try:
            callback = instantiate(value, Callback)
        except (TypeError, MisconfigurationException) as error:
            raise TefnError(f"Cannot build callbacks.{name}: {first_line(error)}") from error
        if not isinstance(callback, Callback | None):
            raise TefnError(f"callbacks.{name} must be a Lightning Callback, or have one's path as _target_.")
        built += [callback] if callback else []
    return built


def make_trainer(options: dict[str, Any], callbacks: list[Callback]) -> Trainer:
    valid = [name for name in inspect.signature(Trainer.__init__).parameters if name != "self"]
    for name in options:
        if name not in valid:
            raise unknown("option", f"trainer.{name}", [f"trainer.{other}" for other in valid])
    # Lightning refuses or drops a callback whose kind is switched off.
    present = [flag for flag, kind in SWITCHES.items() if any(isinstance(item, kind) for item in callbacks)]
    needed = {flag: True for flag in present if options.get(flag) is None}
    options = QUIET | {"plugins": cluster_environment(options)} | options | needed
    if options.get("enable_progress_bar") is None:
        options["enable_progress_bar"] = sys.stderr.isatty()
    if str(options.get("precision")).startswith("64") or options.get("precision") in ("16-true", "bf16-true"):
        raise TefnError("Weights are kept in float32. Use trainer.precision=32-true, bf16-mixed or 16-mixed.")
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    bar = [QuietBar()] if options["enable_progress_bar"] and not has_bar else []
    try:
        with _quiet_lightning():
            return Trainer(**options, callbacks=[*callbacks, *bar])
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise TefnError(f"Lightning refuses these trainer options: {first_line(error)}") from error


@contextlib.contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners and tips, and give back the Ctrl-C handler that it disables."""
    loggers = [logging.getLogger(name) for name in LOGGERS]
    levels = [logger.level for logger in loggers]
    handler = signal.getsignal(signal.SIGINT)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        for logger in loggers:
            logger.setLevel(LOGGERS[logger.name])
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, handler)
