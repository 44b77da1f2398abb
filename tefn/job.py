"""One recorded run: fit, then leave a run folder, a tracker's record and a summary."""

import json
import logging
from dataclasses import replace
from pathlib import Path

from tefn.analysis.forecasts import examples, examples_figure
from tefn.analysis.style import save
from tefn.analysis.summary import headline, summary
from tefn.data.load import load
from tefn.data.series import Series
from tefn.data.table import Source
from tefn.files import write_atomically
from tefn.training.fit import Fitted, fit
from tefn.training.folder import claim, job_id, run_name, write_config, write_metrics
from tefn.training.settings import TEFN_TARGET, Settings, flatten
from tefn.training.trackers import track

log = logging.getLogger(__name__)


def load_data(settings: Settings, source: Source | None = None) -> Series:
    """TEFN forecasts each channel from its own past alone, so for it only the targets are read."""
    alone = settings.model["_target_"] == TEFN_TARGET
    return load(settings.dataset, settings.pred_len, settings.data_dir, alone, source)


def run_job(settings: Settings, series: Series, sweep: str | None = None) -> tuple[Fitted, Path]:
    config = flatten(settings.to_dict())
    with (
        claim(Path(settings.runs_dir).expanduser(), run_name(settings, series.checksum)) as folder,
        track(settings.logger, folder, config, sweep) as tracker,
    ):
        fitted = fit(settings, series, tracker.log)
        _write_results(folder, settings, fitted, sweep)
        log.info(f"{summary(fitted.checkpoint, fitted.metrics, series.official)}\n  saved   {folder}")
        config["seq_len"] = fitted.checkpoint.seq_len
        tracker.results(fitted.metrics, config, {"forecast": folder / "forecast.png"})
    return fitted, folder


def _write_results(folder: Path, settings: Settings, fitted: Fitted, sweep: str | None) -> None:
    checkpoint, series = fitted.checkpoint, fitted.splits.series
    checkpoint.save(folder / "model.ckpt")
    found = examples(fitted.scored, fitted.splits)
    write_atomically(folder / "forecast.json", json.dumps(found))
    save(examples_figure(found, headline(checkpoint)), folder / "forecast.png")
    data = {"checksum": series.checksum, "official": series.official, "split": list(series.split)}
    run: dict[str, object] = {
        "job": job_id(settings, series.checksum),
        "sweep": sweep,
        "device": fitted.splits.test.x.device.type,
    }
    run["seq_len_auto"] = settings.seq_len == "auto"
    write_config(folder, replace(settings, seq_len=checkpoint.seq_len), {"data": data, "run": run})
    write_metrics(folder, fitted.metrics)
