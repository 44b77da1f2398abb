"""Chronos-2 (Ansari et al., 2025) as a member. It is pretrained, so a fit only loads it."""

import contextlib
import functools
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.data.steps import StepTable
from tefn.data.table import file_checksum
from tefn.errors import TefnError, first_line, missing_extra
from tefn.evaluation.quantiles import GRID
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Model
from tefn.training.devices import choose_device

HUB_NAME = "amazon/chronos-2"
REVISION = "915ec4364a8c2ad819c5cbfaf17fb092943969b0"
WEIGHTS_SHA256 = "ddcda3c7508bf2528087723e98a20707cc04b7f370ae275a9fd88078ddba4f42"
FILES = ["config.json", "model.safetensors"]  # no code comes with the model
MOST_TOGETHER = 32  # series of one id that are forecast jointly
GROUPS_PER_CALL = 8


def _folder_of(source: str | bool) -> Path:
    """Find the model's files, and download them if need be.

    A hub or mirror that lacks the pinned revision may serve its newest, if that has the same weights.
    """
    from huggingface_hub import snapshot_download
    from huggingface_hub.errors import RevisionNotFoundError

    if source not in (True, HUB_NAME):
        folder = Path(str(source)).expanduser()
        return folder if folder.is_dir() else Path(snapshot_download(str(source), allow_patterns=FILES))
    with contextlib.suppress(RevisionNotFoundError):
        return Path(snapshot_download(HUB_NAME, revision=REVISION, allow_patterns=FILES))
    folder = Path(snapshot_download(HUB_NAME, allow_patterns=FILES))
    if file_checksum(folder / FILES[1]) != WEIGHTS_SHA256:
        raise ValueError(f"its weights are not those of revision {REVISION}")
    return folder


@functools.lru_cache(maxsize=1)
def load_pipeline(source: str | bool, accelerator: str) -> Any:
    """Load Chronos-2 at its pinned revision, or the copy that `source` names."""
    try:
        from chronos import Chronos2Model, Chronos2Pipeline
    except ImportError as error:
        raise missing_extra("model.pretrained", "pretrained") from error
    try:
        model = Chronos2Model.from_pretrained(_folder_of(source), use_safetensors=True)
    except Exception as error:  # the hub's client and transformers have many error classes
        raise TefnError(
            f"Cannot load the pretrained model {HUB_NAME if source is True else source} "
            f"({first_line(error)[:150]}). Connect once to download it, or copy {HUB_NAME} from "
            "huggingface.co into a folder and fit with model.pretrained=FOLDER."
        ) from error
    return Chronos2Pipeline(model.to(choose_device(accelerator)).eval())


def _batches(panel: Panel) -> Iterator[list[np.ndarray]]:
    """Group the series of one id and origin, and batch groups of the same columns, as the pipeline needs."""
    by_columns: dict[tuple[str, ...], list[np.ndarray]] = {}
    for series in pd.Series(range(len(panel))).groupby([panel.id_index, panel.ends]).indices.values():
        for group in np.array_split(series, math.ceil(len(series) / MOST_TOGETHER)):
            by_columns.setdefault(tuple(panel.columns[group]), []).append(group)
    for groups in by_columns.values():
        for first in range(0, len(groups), GROUPS_PER_CALL):
            yield groups[first : first + GROUPS_PER_CALL]


def _by_column(table: StepTable, id_: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
    """Give one id's values at these steps, by column."""
    return dict(zip(table.columns, table.at(id_, steps)[0].T, strict=True))


class Pretrained(Model):
    name = "chronos"
    prior = 4.0
    reads_covariates = True
    context = 2048
    most_windows = 256
    least_seconds = 10.0

    def suits(self, panel: Panel) -> bool:
        """Take part only where `model.pretrained` asks for it."""
        return bool(self.settings.model.get("pretrained"))

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast the series of one id and origin together, with their covariates, until the deadline."""
        pipeline = load_pipeline(self.settings.model["pretrained"], self.settings.trainer["accelerator"])
        quantiles = np.full((len(panel), self.horizon, len(GRID)), np.nan)
        # It is trained on quantiles from 1% to 99%, which stand in for those further out.
        levels = GRID.clip(min(pipeline.quantiles), max(pipeline.quantiles)).tolist()
        for batch in _batches(panel):
            if time.monotonic() > self.deadline:
                break
            tasks, shifts = zip(*(self._task(panel.take(group)) for group in batch), strict=True)
            forecasts, _ = pipeline.predict_quantiles(list(tasks), self.horizon, levels)
            for group, forecast, shift in zip(batch, forecasts, shifts, strict=True):
                quantiles[group] = np.sort(forecast.double().cpu().numpy()) + shift[..., None]
        return Forecast.on_grid(quantiles)

    def _task(self, group: Panel) -> tuple[dict[str, Any], np.ndarray]:
        """Describe one id's series for the pipeline, less a shift that spares float32 their level."""
        rows = min(self.context, int(group.lengths.max()))
        history = group.last(rows)
        shift = np.nan_to_num(np.fmin.reduce(history, 1, keepdims=True))
        steps = group.ends[:1, None] + np.arange(-rows, self.horizon)
        known = _by_column(group.covariates, group.id_index[:1], steps)
        past = _by_column(group.past, group.id_index[:1], steps) if group.past else {}
        past = {name: values[:rows] for name, values in (past | known).items() if name not in group.columns}
        future = {name: values[rows:] for name, values in known.items()}
        return {"target": history - shift, "past_covariates": past, "future_covariates": future}, shift
