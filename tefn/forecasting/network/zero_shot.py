"""A fitted network on a benchmark that it was not trained on."""

from pathlib import Path
from typing import TYPE_CHECKING

import torch
from torch import nn

from tefn.data.table import Scaler
from tefn.data.windows import Noise, SplitWindows, check_fits
from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.sources import dataset
from tefn.errors import TefnError, unknown
from tefn.evaluation.predictions import saving_predictions
from tefn.evaluation.scores import WindowErrors, score
from tefn.forecasting.model import ZeroShot
from tefn.forecasting.network.newer import benchmark_folder
from tefn.forecasting.network.summary import summary
from tefn.reading.options import DataSettings
from tefn.training.build import build_model, uses_calendar

if TYPE_CHECKING:
    from tefn.forecasting.network.model import NetworkModel


def score_zero_shot(
    model: "NetworkModel",
    benchmark: str,
    device: torch.device,
    data_dir: str | None,
    predictions: Path | None,
) -> ZeroShot:
    """Score the weights on a benchmark's test split, standardised by that benchmark's training rows.

    Channels are matched by position. The intervals were calibrated on other series, and are not scored.
    """
    if benchmark not in ("demo", *BENCHMARKS):
        raise unknown("benchmark", benchmark, ["demo", *BENCHMARKS])
    settings = model.settings
    options = DataSettings(benchmark, targets=settings.dataset.targets, columns=settings.dataset.columns)
    panel = dataset(options, benchmark_folder(model, data_dir)).load(model.horizon, model.univariate)
    table = panel.dense()
    check_fits(table, model.seq_len, model.horizon)
    network = _network_for(model, len(table.columns), benchmark).to(device)
    noise = Noise(settings.noise, settings.seed)
    dated = uses_calendar(network)
    splits = SplitWindows(table, Scaler.fit(table), model.seq_len, model.horizon, device, noise, dated)
    window_errors = WindowErrors()
    with saving_predictions(predictions, splits) as save:
        metrics = score(network, splits.test, "test", by_window=window_errors, on_forecast=save)
    model.device = device
    return ZeroShot(benchmark, panel.provenance, metrics, window_errors, summary(model, metrics, benchmark))


def _network_for(model: "NetworkModel", channels: int, benchmark: str) -> nn.Module:
    """Give the network for this many channels. Another number fits only if no weight depends on it."""
    trained_channels = len(model.scaler.mean)
    if channels == trained_channels:
        return model.network
    network = build_model(model.settings.model | model.chosen, model.seq_len, model.horizon, channels)
    try:
        network.load_state_dict(model.network.state_dict())
    except RuntimeError as error:
        raise TefnError(
            f"model={model.settings.model['name']} has weights for {trained_channels} channels, and "
            f"dataset={benchmark} has {channels}. Choose a benchmark with {trained_channels}, or train a "
            "model whose channels share all weights, such as dlinear."
        ) from error
    return network
