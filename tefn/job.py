"""One recorded run: fit, then leave a run folder, a tracker's record and a summary."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from tefn.analysis.examples import save_examples
from tefn.config.fingerprint import fingerprinted, source_facts, unedited
from tefn.config.settings import Settings, flatten
from tefn.data.panel import Panel
from tefn.datasets.export import missing_future
from tefn.datasets.sources import dataset
from tefn.errors import quiet
from tefn.files import WINDOW_ERRORS, write_atomically
from tefn.forecasting.forecast import Forecast, Request
from tefn.forecasting.model import Standalone
from tefn.forecasting.use import forecast_with, new_model
from tefn.runs import folder as folders
from tefn.runs.checkpoint import load_checkpoint, save_checkpoint
from tefn.runs.helper import Helper
from tefn.runs.revisions import data_facts, revised
from tefn.runs.trackers import track
from tefn.training.devices import choose_device
from tefn.training.recipes.base import Progress

log = logging.getLogger(__name__)


class Job:
    """Checked settings with their data, to be run in this process or in a sweep's worker."""

    def __init__(
        self, settings: Settings, panel: Panel, sweep: str | None = None, request: Request | None = None
    ) -> None:
        self.settings = revised(settings, panel)
        self.panel = panel
        self.sweep = sweep
        self.request = request  # of a user who waits for a forecast
        self.checksum = panel.provenance.checksum
        self.model = new_model(self.settings)
        self.forecast: Forecast | None = None  # if the run's figure needed it

    @property
    def id(self) -> str:
        return folders.job_id(self.settings, self.checksum)

    @property
    def small(self) -> bool:
        """Whether the job may as well run on one thread, beside others."""
        return self.model.is_small(self.panel)

    def _interrupted(self) -> Path | None:
        return folders.interrupted_run(self.settings, self.checksum) if self.settings.resume else None

    def done_before(self) -> Path | None:
        """Find the finished run for which a sweep or `resume` skips this job."""
        if self.settings.force or not (self.sweep or self.settings.resume) or self._interrupted():
            return None
        if (done := folders.finished_run(self.settings, self.checksum)) and not self.sweep:
            log.info(f"There is nothing to resume: {done} has finished.")
        if done and self.settings.measure_cost:
            self._add_cost(done)
        return done

    def _add_cost(self, done: Path) -> None:
        """Give a finished run the cost that it lacks, without training it again."""
        config, metrics = folders.read_run(done)
        if "time/inference_ms" in metrics:
            return
        if config["run"]["device"] != choose_device(self.settings.trainer["accelerator"]).type:
            log.warning(
                f"{done} ran on another kind of device. Add force=true to measure its cost on this one."
            )
            return
        from tefn.training.cost import measure_cost  # imports Lightning

        folders.write_metrics(done, metrics | measure_cost(self.settings, self.panel.dense()))

    def fitted(self) -> Standalone:
        """Run the job unless it is done, and give its model."""
        if done := self.done_before():
            return load_checkpoint(done)
        self.run()
        return self.model

    def assist(self) -> None:
        """Train as a further process of a distributed run. It writes nothing, and exits after training."""
        logging.disable(logging.WARNING)
        folder = self._interrupted() or Path(self.settings.runs_dir).expanduser()
        self.model.fit(self.panel, Progress(folder=folder))

    def run(self) -> Path:
        """Fit and record, and return the run folder."""
        settings = fingerprinted(self.settings)  # a sweep's worker may have imported another version
        if settings.code != self.settings.code:
            self.settings = settings
            self.model = new_model(settings)
        source = {"source": source_facts(settings)} if settings.code else {}
        self.model.try_on(self.panel)  # before there is a folder or a tracker's run to leave behind
        config = flatten(settings.to_dict())
        stopped = self._interrupted()
        if stopped:
            log.info(f"Resuming {stopped}")
        elif settings.resume:
            log.info("There is no interrupted run to resume, so a new one starts.")
        name = folders.run_name(settings, self.checksum, self.model.label)
        with (
            folders.claim(Path(settings.runs_dir).expanduser(), name, stopped) as folder,
            track(settings.logger, folder, config, self.sweep, folder == stopped) as tracker,
        ):
            if dataset(settings.dataset).scored:
                with unedited(settings):
                    self.model.fit(self.panel, Progress(tracker.log, folder))
                save_checkpoint(self.model, folder / "model.ckpt")
                if self.model.window_errors:
                    write_atomically(folder / WINDOW_ERRORS, self.model.window_errors.to_npz())
                metrics = self.model.metrics
                text = self.model.summary(metrics)
                self._draw(folder, title=text.partition("\n")[0])
            else:
                from tefn.training.cost import measure_shape  # imports Lightning

                metrics = measure_shape(settings, self.panel.dense())
                text = f"{config['model']}: {metrics.get('time/step_ms', 0):.1f} ms a step"
            config["seq_len"] = metrics.get("model/seq_len", settings.seq_len)
            self._finish(folder, metrics, config["seq_len"], source)
            log.info(f"{text}\n  saved   {folder}")
            tracker.results(metrics, config, {path.stem: path for path in folder.glob("forecast.png")})
        return folder

    def _draw(self, folder: Path, title: str) -> None:
        """Draw the model's test examples. Without any, draw the future, if its covariates are known."""
        model = self.model
        if model.examples:
            write_atomically(folder / "forecast.json", json.dumps(model.examples))
            drawing = (model.examples, title, folder / "forecast.png")
            if not (Helper.running and Helper.running.call(save_examples, *drawing)):
                save_examples(*drawing)
        elif not missing_future(model.recent, model.horizon):
            from tefn.analysis.forecasts import future_figure  # imports matplotlib
            from tefn.analysis.style import save

            request = self.request or Request()
            with quiet(logging.NOTSET if self.request else logging.ERROR):
                self.forecast = forecast_with(model, model.recent, request)
            save(future_figure(self.forecast, model.recent, request), folder / "forecast.png")

    def _finish(self, folder: Path, metrics: dict[str, float], seq_len: Any, source: dict[str, Any]) -> None:
        """Write the run's record, with the look-back that was used."""
        run = {
            "job": self.id,
            "sweep": self.sweep,
            "device": choose_device(self.settings.trainer["accelerator"]).type,
            "seq_len_auto": self.settings.seq_len == "auto",
        }
        facts = {"data": data_facts(self.panel), "run": run, **source}
        folders.write_config(folder, replace(self.settings, seq_len=seq_len), facts)
        folders.write_metrics(folder, metrics)


def record_scores(settings: Settings, checksum: str, metrics: dict[str, float]) -> None:
    """Give the tracker the scores of a backtest, which leaves no model behind."""
    settings = fingerprinted(settings)
    config = flatten(settings.to_dict())
    name = folders.run_name(settings, checksum, new_model(settings).label)
    with (
        folders.claim(Path(settings.runs_dir).expanduser() / "backtests", name) as folder,
        track(settings.logger, folder, config, None, False) as tracker,
    ):
        tracker.results(metrics, config, {})
