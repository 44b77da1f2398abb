"""A fitted network on other data: reading it as the training data was read, and scoring its new rows."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from tefn.data.panel import Panel
from tefn.data.table import DenseTable, SplitRows, show_time
from tefn.data.windows import Noise, SplitWindows
from tefn.data.wording import listing
from tefn.datasets.exclusions import without_excluded
from tefn.datasets.sources import dataset
from tefn.errors import TefnError
from tefn.evaluation.predictions import saving_predictions
from tefn.evaluation.scores import score, score_floor
from tefn.forecasting.matching import input_options, matched
from tefn.reading.grid.assemble import Expected
from tefn.reading.read import Source, read_aligned
from tefn.training.build import uses_calendar

if TYPE_CHECKING:
    from tefn.forecasting.network.model import NetworkModel

log = logging.getLogger(__name__)


def read_newer(model: "NetworkModel", source: Source, overrides: Mapping[str, Any] | None = None) -> Panel:
    """Read a table into the model's channels. One that it lacks lies at its mean, and is no target."""
    trained = model.recent
    options = input_options(model.settings.dataset, trained, overrides)
    targets = set(trained.columns[trained.targets])
    expected = Expected(trained.clock.freq, trained.provenance.missing_codes, targets)
    columns = list(dict.fromkeys(trained.columns))
    given = read_aligned(source, options, columns, expected, model.horizon)
    given = matched(without_excluded(given, options, training=False), trained)
    if new := given.names(np.flatnonzero(given.trained < 0)):
        log.warning(f"The model was not trained on {listing(new)}. Train again, or use model=auto.")
    rows = int(given.lengths[0])
    if rows < model.seq_len:
        raise TefnError(
            f"The model looks back {model.seq_len} rows, and the input has {rows}. "
            "Give more history, or train with a shorter seq_len."
        )
    given = given.take(np.flatnonzero(given.trained >= 0))
    values = np.tile(model.scaler.mean[:, None], rows)
    values[given.trained] = given.last(rows)
    panel = replace(trained.with_values(values), clock=given.clock, provenance=given.provenance)
    panel = replace(panel, negative=trained.negative | (values < 0).any(1))
    absent = ~np.isin(trained.trained, given.trained)
    if not absent.any():
        return panel
    rank = trained.trained if trained.target_rank is None else trained.target_rank
    panel = replace(panel, target_rank=np.where(absent, -1, rank))
    lacking = f"The input has no recent values for {listing(trained.names(np.flatnonzero(absent)))}"
    if not len(panel.targets):
        raise TefnError(f"{lacking}, which the model was trained on.")
    if _depends_on(model, panel, absent):
        raise TefnError(f"{lacking}, which the model needs, because it forecasts its series from each other.")
    return panel


@torch.no_grad()
def _depends_on(model: "NetworkModel", panel: Panel, channels: np.ndarray) -> bool:
    """Tell whether the targets' forecast changes with these channels. Trying it works for any network."""
    window = model.last_window(panel)
    network = model.network.cpu().eval()
    noise = torch.randn(window.x.shape, generator=torch.Generator().manual_seed(0))
    shaken = window._replace(x=window.x + noise * torch.from_numpy(channels))
    before, after = (batch.through(network)[..., panel.targets] for batch in (window, shaken))
    return not torch.allclose(before, after, atol=1e-5)


def score_again(
    model: "NetworkModel",
    panel: Panel | None,
    device: torch.device,
    data_dir: str | None,
    predictions: Path | None = None,
) -> dict[str, float]:
    """Repeat the run's scores on its own data. On any other, score only the rows that are new."""
    settings = model.settings
    panel = _training_data(model, data_dir) if panel is None else panel
    table = panel.dense()
    recent = model.recent.dense()  # one file can be read in several ways, so its checksum is not enough
    same_file = panel.provenance.checksum == model.recent.provenance.checksum
    same = same_file and table.times[-1] == recent.times[-1]
    same &= np.array_equal(table.values[-model.seq_len :], recent.values) and not settings.refit
    if same:
        table = replace(table, split=recent.split, withheld=recent.withheld)
    else:
        table = replace(table, split=_unseen(model, table), withheld=0)
    network = model.network.to(device)
    noise = Noise(settings.noise, settings.seed)
    dated = uses_calendar(network)
    splits = SplitWindows(table, model.scaler, model.seq_len, model.horizon, device, noise, dated)
    scores = score(network, splits.val, "val") if same else {}
    with saving_predictions(predictions, splits) as save:
        scores |= score(network, splits.test, "test", model.calibration, on_forecast=save)
    model.device = device
    return scores if same and not dataset(settings.dataset).own else scores | score_floor(splits)


def _training_data(model: "NetworkModel", data_dir: str | None) -> Panel:
    """Read the data set that the model was trained on, as it is now."""
    options = model.settings.dataset
    if dataset(options).own:
        if not options.path or not Path(options.path).exists():
            raise TefnError(f"The training data is not at {options.path or 'hand'}. Give it as input=FILE.")
        return read_newer(model, options.path)
    panel = dataset(options, benchmark_folder(model, data_dir)).load(model.horizon, model.univariate)
    if panel.pairs != model.recent.pairs:
        raise TefnError("The data's columns are not the run's. Set data_dir to the run's data.")
    return panel


def benchmark_folder(model: "NetworkModel", data_dir: str | None) -> str | None:
    """Give the folder in which the run found its benchmark, unless another is asked for."""
    recorded = model.settings.data_dir
    overridden = data_dir or os.environ.get("TEFN_DATA_DIR")
    return recorded if not overridden and recorded and Path(recorded).expanduser().is_dir() else data_dir


def _unseen(model: "NetworkModel", table: DenseTable) -> SplitRows:
    """Split the table so that its test rows are those that the model has not seen."""
    assert model.trained_rows is not None
    rows = len(table.values)
    first = max(model.trained_rows.leading_rows(table), model.seq_len)
    if rows - first < model.horizon:
        until = f" (it saw those up to {show_time(model.trained_rows.until)})" * table.dated
        refit = "With refit=true its test scores are in the run's metrics.json. " * model.settings.refit
        raise TefnError(
            f"A test needs {model.horizon} rows that the model has not seen{until}, with {model.seq_len} "
            f"rows before them. The data has {rows - first}. {refit}Give newer data with input=FILE."
        )
    log.info(f"Scoring the {rows - first:,} rows from {show_time(table.times[first])}, all new to the model.")
    return SplitRows(first, first, rows)
