"""The one way to train: a series and settings in, a checkpoint and its scores out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import torch

from tefn.data.series import Scaler, Series
from tefn.data.windows import Noise, Splits
from tefn.errors import TefnError
from tefn.models.tefn import TEFN
from tefn.training.build import build_model
from tefn.training.checkpoint import Checkpoint, weight_bytes
from tefn.training.devices import choose_device, clock, is_first_process
from tefn.training.direct import fit_direct
from tefn.training.lookback import USUAL, choose_seq_len
from tefn.training.scoring import score
from tefn.training.settings import Settings

# A validation MSE this many times the data's own mean square is a divergence, finite or not.
DIVERGED = 1e4


@dataclass
class Fitted:
    checkpoint: Checkpoint
    metrics: dict[str, float]
    splits: Splits


def check(settings: Settings) -> None:
    """Raise now what would otherwise be raised after the data has been read."""
    choose_device(settings.trainer["accelerator"])
    seq_len = USUAL if settings.seq_len == "auto" else min(settings.seq_len, 720)
    build_model(settings.model, seq_len, min(settings.pred_len, 720), channels=1)
    if not settings.plain_trainer:
        from tefn.training.adam import make_trainer

        make_trainer(settings.trainer, [])


def fit(settings: Settings, series: Series, report: Callable[[dict[str, float]], None]) -> Fitted:
    """`report` receives each epoch's training and validation errors."""
    device = choose_device(settings.trainer["accelerator"], settings.trainer["devices"])
    scaler = Scaler.fit(series.values[: series.split.train])
    started = clock(device)
    seq_len = settings.seq_len
    if seq_len == "auto":
        seq_len = choose_seq_len(series, scaler, settings.pred_len)[0]
    splits = Splits(series, scaler, seq_len, settings.pred_len, device, Noise(settings.noise, settings.seed))
    torch.manual_seed(settings.seed)
    model = build_model(settings.model, seq_len, settings.pred_len, len(series.columns))
    if settings.solver.name == "direct":
        metrics = fit_direct(cast(TEFN, model), splits, settings.solver)
    else:
        paused = clock(device)
        from tefn.training.adam import fit_adam  # Lightning takes longer to import than a direct fit takes

        started += clock(device) - paused
        metrics = fit_adam(model, splits, settings, report)
    metrics |= {"time/fit_s": clock(device) - started, "model/seq_len": seq_len}

    if settings.distributed and not is_first_process():
        raise SystemExit(0)  # the first process alone scores and saves, so each window counts once
    model.to(device)
    metrics |= score(model, splits.val, "val") | score(model, splits.test, "test")
    limit = DIVERGED * (1 + float(splits.val.rows.square().mean()))
    if not (metrics["val/mse"] < limit and math.isfinite(metrics["test/mse"])):
        raise TefnError(f"Training diverged: the validation MSE is {metrics['val/mse']:.3g}. Use a lower lr.")
    metrics["model/parameters"] = sum(parameter.numel() for parameter in model.parameters())
    metrics["model/bytes"] = weight_bytes(model)
    checkpoint = Checkpoint(
        model=model,
        settings=settings.to_dict(),
        seq_len=splits.seq_len,
        pred_len=splits.pred_len,
        scaler=scaler,
        columns=series.columns,
        freq=series.freq,
        checksum=series.checksum,
        split=series.split,
    )
    return Fitted(checkpoint, metrics, splits)
