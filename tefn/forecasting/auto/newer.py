"""A fitted `model=auto` on other data: reading it as the training data was read, and scoring its new rows."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from tefn.data.panel import Panel
from tefn.data.table import show_time
from tefn.data.wording import listing
from tefn.datasets.export import ragged_panel
from tefn.errors import TefnError
from tefn.evaluation.origins import Replay
from tefn.forecasting.auto.regression import ROWS
from tefn.forecasting.auto.scores import PROBABILITIES, deviations, score_windows
from tefn.forecasting.matching import input_options, matched
from tefn.reading.grid.assemble import Expected
from tefn.reading.options import match_name
from tefn.reading.read import Source, parse, read_export

if TYPE_CHECKING:
    from tefn.forecasting.auto.model import AutoModel

log = logging.getLogger(__name__)


def read_newer(model: "AutoModel", source: Source, overrides: Mapping[str, Any] | None = None) -> Panel:
    """Read any of the trained series and any new ones. In a wide table a new column is a new series."""
    trained = model.recent
    asked = model.settings.dataset.targets
    columns = list(dict.fromkeys(trained.columns))
    options = input_options(model.settings.dataset, trained, overrides)
    export = read_export(parse(source, options, needed=columns if asked else ()), options, model.horizon)
    if asked or model.settings.dataset.columns or trained.ids.shape[1]:
        numeric = [name for name in export.targets if name in export.rows.numbers]
        if not (kept := [match for name in columns if (match := match_name(name, numeric))]):
            raise export.reading.error(f"it has no column {listing(columns)}. It has {listing(numeric, 12)}.")
        export = export._replace(targets=kept)
    if asked and not all(match_name(name, columns) for name in asked):  # they are ids
        export.reading.options = replace(export.reading.options, targets=asked)
    expected = Expected(trained.clock.freq, trained.provenance.missing_codes)
    return matched(ragged_panel(export, model.horizon, expected, trained.categories), trained)


def score_newer(
    model: "AutoModel", panel: Panel | None, device: torch.device, data_dir: str | None
) -> dict[str, float]:
    """Score every origin whose horizon lies in rows that are newer than all of the training data."""
    if panel is None:
        log.info(
            "This model has seen all of its data, so these are the scores of its backtests. "
            "To score newer rows, add input=FILE."
        )
        return model.metrics
    horizon = model.horizon
    panel = panel.take(~panel.borrowed)
    until = model.recent.take([int(model.recent.ends.argmax())]).times(-1, 1)
    last_seen = panel.clock.steps(until, int(panel.starts.min()), int(panel.ends.max()))[0][0]
    new_rows = np.minimum(panel.ends - last_seen - 1, panel.lengths - 1)
    new_rows = new_rows.clip(max=ROWS - model.task(panel).memory)
    if new_rows.max() < horizon:
        raise TefnError(
            f"A test needs {horizon} rows that the model has not seen (it saw those up to "
            f"{show_time(until[0])}). The data has {max(0, new_rows.max())}. Give newer data with input=FILE."
        )
    series = np.repeat(np.arange(len(panel)), (new_rows - horizon + 1).clip(0))
    back = horizon + pd.Series(series).groupby(series).cumcount().to_numpy()
    replay = Replay.at(panel, series, back, horizon)
    log.info(f"Scoring {len(replay):,} windows after {show_time(until[0])}, all new to the model.")
    forecast = model.replayed(panel, replay, PROBABILITIES)
    deviation = np.where(panel.trained >= 0, model.deviation[panel.trained], deviations(panel))
    return score_windows(forecast, replay, panel, deviation, model.settings)
