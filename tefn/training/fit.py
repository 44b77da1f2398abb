"""The one way to train: a series and settings in, a checkpoint and its scores out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch

from tefn.data.series import Scaler, Series
from tefn.data.windows import Splits
from tefn.errors import TefnError
from tefn.training.adam import fit_adam, make_trainer
from tefn.training.build import build_model
from tefn.training.checkpoint import Checkpoint, weight_bytes
from tefn.training.devices import choose_device, clock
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
    with torch.device("meta"):
        build_model(settings.model, settings.seq_len, settings.pred_len, channels=1)
    make_trainer(settings.trainer, [])


def fit(settings: Settings, series: Series, report: Callable[[dict[str, float]], None]) -> Fitted:
    """`report` receives each epoch's training and validation errors."""
    device = choose_device(settings.trainer["accelerator"], settings.trainer["devices"])
    scaler = Scaler.fit(series.values[: series.split.train])
    splits = Splits(series, scaler, settings.seq_len, settings.pred_len, device)
    torch.manual_seed(settings.seed)
    model = build_model(settings.model, splits.seq_len, splits.pred_len, len(series.columns))

    started = clock(device)
    metrics = fit_adam(model, splits, settings, report)
    metrics["time/fit_s"] = clock(device) - started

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
