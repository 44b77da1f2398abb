"""Scoring a saved model again."""

import logging
import os
from pathlib import Path

import torch

from tefn.data.benchmarks import load_named
from tefn.data.series import Series
from tefn.data.windows import Noise, Splits
from tefn.errors import TefnError
from tefn.training.checkpoint import Checkpoint
from tefn.training.scoring import score

log = logging.getLogger(__name__)


def own_data(checkpoint: Checkpoint, data_dir: str | None) -> Series:
    """The data set that the model was trained on."""
    recorded = checkpoint.settings["data_dir"]
    if (
        not (data_dir or os.environ.get("TEFN_DATA_DIR"))
        and recorded
        and Path(recorded).expanduser().is_dir()
    ):
        data_dir = recorded
    series = load_named(checkpoint.settings["dataset"]["name"], data_dir)
    if series.columns != checkpoint.columns or series.split != checkpoint.split:
        raise TefnError("The data's rows or columns are not the run's. Set data_dir to the run's data.")
    if series.checksum != checkpoint.checksum:
        log.warning("The data has changed since the model was trained, so the scores may differ.")
    return series


def rescore(checkpoint: Checkpoint, series: Series, device: torch.device) -> dict[str, float]:
    noise = Noise(checkpoint.settings["noise"], checkpoint.settings["seed"])
    splits = Splits(series, checkpoint.scaler, checkpoint.seq_len, checkpoint.pred_len, device, noise)
    model = checkpoint.model.to(device)
    return score(model, splits.val, "val") | score(model, splits.test, "test")
