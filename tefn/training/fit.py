"""The one way to train: a table and settings in, a trained network and its scores out."""

import importlib
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import torch
from torch import nn

from tefn.config.schedule import file_steps
from tefn.config.settings import Settings, training_paths
from tefn.config.trust import remember
from tefn.data.table import DenseTable, Scaler
from tefn.data.windows import Noise, SplitWindows, check_fits
from tefn.datasets.sources import dataset
from tefn.errors import Diverged, TefnError
from tefn.evaluation.intervals import calibrate
from tefn.evaluation.scores import WindowErrors, score, score_floor
from tefn.training.build import build_model, learns, model_class, model_size, try_model, uses_calendar
from tefn.training.devices import as_found, choose_device, clock, is_first_process, seed
from tefn.training.losses import make_loss
from tefn.training.optimizers import try_optimizer
from tefn.training.recipes import recipe_for
from tefn.training.recipes.base import Progress, Report

# A validation MSE this many times the data's own mean square is a divergence, finite or not.
DIVERGED = 1e4


@dataclass
class FitResult:
    model: nn.Module
    scored: nn.Module  # the same network, unless `model` is a refit
    splits: SplitWindows
    settings: Settings  # with a value for all that was left to validation
    metrics: dict[str, float]
    calibration: torch.Tensor | None = None  # of the intervals
    window_errors: WindowErrors | None = None  # on the test split


def with_solver(settings: Settings) -> Settings:
    """The settings with `solver=auto` decided."""
    obstacle = recipe_for(settings.model).why_not_direct(settings)
    if not obstacle and (settings.noise or settings.distributed):
        obstacle = "has no windows to add noise to" if settings.noise else "runs on one device"
    obstacle = obstacle or ("has no epochs for callbacks to act on" if settings.callbacks else None)
    obstacle = obstacle or (None if settings.plain_optimizer else "uses no optimizer")
    name = settings.solver.name
    if name == "auto":
        name = "direct" if dataset(settings.dataset).own and not obstacle else "adam"
    if name == "direct" and (obstacle or settings.resume):
        raise TefnError(f"solver=direct {obstacle or 'has no epochs to resume from'}. Use solver=adam.")
    return replace(settings, solver=replace(settings.solver, name=name))


def checked(settings: Settings) -> Settings:
    """Decide the solver, and raise now what would otherwise be raised after the data has been read."""
    device = choose_device(settings.trainer["accelerator"])
    settings = with_solver(settings)
    if _takes_any_shape(settings):
        seq_len = 720 if settings.seq_len == "auto" else min(settings.seq_len, 10_000)
        _try_shape(settings, seq_len, min(settings.pred_len, 720), 2, torch.device("cpu"))
    with as_found(device):
        make_loss(settings.loss, settings.loss_options)
        if not settings.plain_optimizer or "." in settings.schedule:  # an optimiser's imports are slow
            try_optimizer(settings)
        if settings.plain_trainer:
            return settings
        from tefn.training.adam import make_trainer, own_callbacks

        devices = make_trainer(settings.trainer, own_callbacks(settings)).num_devices
    if settings.trainer["devices"] == "auto" and devices > 1 and settings.solver.name != "direct":
        return replace(settings, trainer=settings.trainer | {"devices": devices})
    return settings


def _takes_any_shape(settings: Settings) -> bool:
    """Say whether the network is a shipped one. Others can be tried only once the data's shape is known."""
    return model_class(settings.model).__module__.startswith("tefn.") and "file" not in settings.model


def try_on(settings: Settings, table: DenseTable) -> None:
    """Try a spare network on the data's shape and the fit's device, unless the shape is yet to be chosen."""
    if settings.seq_len == "auto" or settings.model.get("period") == "auto":
        return
    check_fits(table, settings.seq_len, settings.pred_len)
    # The processes of a distributed run have no device of their own yet, and would crowd the first.
    accelerator = "cpu" if settings.distributed else settings.trainer["accelerator"]
    device = choose_device(accelerator, settings.trainer["devices"])
    _try_shape(settings, settings.seq_len, settings.pred_len, len(table.columns), device)


def _try_shape(settings: Settings, seq_len: int, pred_len: int, channels: int, device: torch.device) -> None:
    """Run a spare network as forecasting and training will, and leave the random numbers as they were."""
    name = settings.model["name"]
    with as_found(device):
        model = trial_model(settings, seq_len, pred_len, channels).to(device)
        try_model(model.eval(), name, (1, seq_len, channels), pred_len, device)
        if settings.solver.name == "adam" and learns(model):
            try_model(model.train(), name, (min(settings.batch_size, 2), seq_len, channels), pred_len, device)


def trial_model(settings: Settings, seq_len: int, pred_len: int, channels: int) -> nn.Module:
    """Build the network before any data has decided its options that are auto."""
    stand_ins = recipe_for(settings.model).stand_ins
    undecided = {name: value for name, value in stand_ins.items() if settings.model.get(name) == "auto"}
    return build_model(settings.model | undecided, seq_len, pred_len, channels)


def build(settings: Settings, table: DenseTable) -> tuple[nn.Module, SplitWindows]:
    """A new network and its windows, for settings in which a recipe has left nothing at auto."""
    device = choose_device(settings.trainer["accelerator"], settings.trainer["devices"])
    shape, noise = (cast(int, settings.seq_len), settings.pred_len), Noise(settings.noise, settings.seed)
    seed(settings.seed, device)
    model = build_model(settings.model, *shape, len(table.columns))
    return model, SplitWindows(table, Scaler.fit(table), *shape, device, noise, uses_calendar(model))


def fit(settings: Settings, table: DenseTable, report: Report, folder: Path | None = None) -> FitResult:
    """Train, score and, if that is asked for, refit.

    `report` receives each epoch's errors. With a run's `folder`, an interrupted fit can be resumed.
    """
    with as_found(choose_device(settings.trainer["accelerator"])):
        result = train(settings, table, Progress(report, folder))
        result.window_errors = WindowErrors()
        scores, result.calibration = _score(result, dataset(settings.dataset).own)
        result.metrics |= {**scores, **model_size(result.model), "model/seq_len": result.splits.seq_len}
        if settings.measure_cost:
            from tefn.training.cost import measure_cost  # imports Lightning

            result.metrics |= measure_cost(result.settings, table)
        return refit(result, table) if settings.refit else result


def train(settings: Settings, table: DenseTable, progress: Progress) -> FitResult:
    """Choose what is auto, build the network and solve for its weights."""
    recipe = recipe_for(settings.model)
    settings = with_solver(settings)
    remember(settings.model)
    for path in training_paths(vars(settings)):
        remember({"_target_": path})
    started = time.perf_counter()
    settings = recipe.choose(settings, table)
    seconds = time.perf_counter() - started
    if steps := file_steps(settings.to_dict(), table.split.train):
        settings = replace(settings, steps_per_epoch=steps)

    try_on(settings, table)
    model, splits = build(settings, table)
    if settings.solver.name == "adam" and learns(model):
        importlib.import_module("lightning")  # its import is no part of the fit's time
    started = clock(splits.device)
    recipe.start(model, splits)
    metrics = recipe.solve(model, splits, settings, progress)
    model.to(splits.device).eval()
    metrics["time/fit_s"] = seconds + clock(splits.device) - started
    if settings.distributed and not is_first_process():
        raise SystemExit(0)  # the first process alone scores and saves, so each window counts once
    return FitResult(model, model, splits, settings, metrics | recipe.finish(model, splits))


def refit(result: FitResult, table: DenseTable) -> FitResult:
    """Train a new network on every row of `table`, with all that validation chose for `result`."""
    model, splits = build(result.settings, table)
    recipe_for(result.settings.model).refit(model, result.scored, splits, result.settings, result.metrics)
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise Diverged("The refit diverged. Use a lower lr.")
    return replace(result, model=model.eval(), splits=splits)


def _score(result: FitResult, floor: bool) -> tuple[dict[str, float], torch.Tensor]:
    """The scores, with `floor` those of the naive forecasts too, and the intervals' calibration."""
    model = result.model
    splits = result.splits
    scores = score(model, splits.val, "val")
    if not scores["val/mse"] < DIVERGED * (1 + float(splits.val.rows.square().mean())):
        raise Diverged(f"Training diverged: the validation MSE is {scores['val/mse']:.3g}. Use a lower lr.")
    quantiles = calibrate(model, splits.val)
    scores |= score(model, splits.test, "test", quantiles, result.window_errors)
    if not math.isfinite(scores["test/mse"]):
        raise TefnError("The test error is not finite. Look for extreme values in the test rows.")
    return scores | (score_floor(splits) if floor else {}), quantiles
