"""The Python API."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from tefn.analysis.backtest import Scores, write_page
from tefn.config.compose import GROUPS, compose
from tefn.config.fingerprint import fingerprinted, unedited
from tefn.config.settings import Settings, training_paths
from tefn.config.trust import check_target
from tefn.datasets.sources import dataset
from tefn.errors import TefnError, unknown
from tefn.files import check_output
from tefn.forecasting.backtest import run_backtest, settings_by_model
from tefn.forecasting.forecast import Request
from tefn.forecasting.grouping import Grouping
from tefn.forecasting.model import Standalone
from tefn.forecasting.unused import note_unused, outside_a_sweep
from tefn.forecasting.use import checked, forecast_with, new_model, panel_for, totals_for
from tefn.forecasting.writing import output_paths, write_table
from tefn.job import Job
from tefn.reading.read import Source
from tefn.runs.checkpoint import checkpoint_path, load_checkpoint, save_checkpoint

if TYPE_CHECKING:
    from lightning import Callback


class Forecaster:
    """Forecast a table of your own.

        Forecaster(pred_len=28, model="auto").fit(frame).predict()

    An argument that is left at None has the default of `tefn.train`, or of the model.

    Args:
        pred_len: how many steps to forecast (96).
        model: "auto" for short, many or messy series. Else a name such as "tefn" (the default), "tefn_plus"
            or "dlinear", or the path of a model's YAML.
        seq_len: how many steps the model looks back. By default ("auto") validation chooses.
        time_column: the column of dates. It is found by default.
        id_column: the columns that tell the series of a long table apart. They are found by default.
        targets: the columns to forecast. By default they are all numeric columns.
        known: with model="auto", the columns whose future values are given. They are found by default.
        holidays: with model="auto", a country or a country and region, such as "DE" or "US-CA".
        solver: "direct" or "adam". By default linear TEFN is solved directly.
        lr: Adam's learning rate.
        max_epochs: the most epochs that Adam may take.
        refit: after scoring, fit again on every row.
        seed: of the first weights and the order of windows.
        callbacks: Lightning callbacks. With any, the model is trained by Adam.
        logger: "wandb", "csv" or "none" (the default).
        runs_dir: where to leave a run folder. Nothing is written unless this or `logger` is given.
        **options: any other option of `tefn.train`. An option of a group needs no prefix: `day_first=True`
            is `dataset.day_first`, and `accelerator="cpu"` is `trainer.accelerator`. So training can be
            set as in `loss="huber", optimizer="adamw", weight_decay=0.1, schedule="cosine"`.
    """

    def __init__(
        self,
        *,
        pred_len: int | None = None,
        model: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        seq_len: int | Literal["auto"] | None = None,
        time_column: str | None = None,
        id_column: str | Sequence[str] | None = None,
        targets: str | Sequence[str] | None = None,
        known: str | Sequence[str] | None = None,
        holidays: str | None = None,
        solver: str | Mapping[str, Any] | None = None,
        lr: float | None = None,
        max_epochs: int | None = None,
        refit: bool | None = None,
        seed: int | None = None,
        callbacks: "Sequence[Callback] | None" = None,
        logger: str | Mapping[str, Any] | None = None,
        runs_dir: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        named = {name: value for name, value in locals().items() if name not in ("self", "options")}
        options = {name: value for name, value in named.items() if value is not None} | options
        settings, given = _settings(options)
        self._settings = checked(settings)
        if not dataset(self._settings.dataset).own or self._settings.distributed:
            raise TefnError(
                "A Forecaster fits one table on one device. For benchmarks and DDP use tefn.train."
            )
        self._recorded = runs_dir is not None or self._settings.logger.name != "none"
        if self._settings.resume and not self._recorded:
            raise TefnError("resume=True goes on from a run folder. Give runs_dir, also to the first run.")
        if settings.dataset.path:
            raise TefnError("A Forecaster takes its file in fit(path). Leave dataset.path out.")
        note_unused(given, [self._settings], outside_a_sweep(settings))
        self._model: Standalone | None = None

    def fit(self, frame: Source) -> Self:
        """Train on a DataFrame, a Series or a file, score the held-out rows and calibrate the intervals."""
        settings = self._settings.reading(frame) if isinstance(frame, str | Path) else self._settings
        model = new_model(fingerprinted(settings))
        panel = model.read(frame)
        if self._recorded:
            model = Job(settings, panel).fitted()
        else:
            with unedited(settings):
                model.fit(panel)
        self._model = model
        return self

    def predict(
        self,
        frame: Source | None = None,
        levels: Sequence[float] | None = (90,),
        nonnegative: bool | Literal["auto"] | None = None,
        future: Source | None = None,
        quantiles: Sequence[float] | None = None,
        point: Literal["median", "mean"] | None = None,
        bounds: Sequence[float | None] | None = None,
    ) -> pd.DataFrame:
        """The next `pred_len` steps after `frame`, or after the training data, as in a forecast file.

        Args:
            frame: a newer history. With model="auto" it may have any of the trained series, and new ones.
            levels: of the intervals, in percent.
            nonnegative: True keeps everything at zero or above, and "auto" the series that never were
                negative. The default is "auto" with model="auto", and else False.
            future: the known inputs' future values, if the history lacks those rows.
            quantiles: probabilities such as [0.5, 0.95], which add the columns NAME-q50 and NAME-q95.
            point: what the column NAME is. By default it is the median, or an intermittent series' mean.
            bounds: the lowest and the highest possible value, such as (0, 100). Either may be None.
        """
        model = self._fitted()
        request = Request(levels, nonnegative, quantiles, point, bounds)
        panel = panel_for(model, frame, future)
        return forecast_with(model, panel, request).table(panel, request)

    def totals(
        self,
        frame: Source | None = None,
        by: str | Sequence[str] | None = None,
        over: int | str | None = None,
        levels: Sequence[float] | None = (90,),
        nonnegative: bool | Literal["auto"] | None = None,
        future: Source | None = None,
        quantiles: Sequence[float] | None = None,
        bounds: Sequence[float | None] | None = None,
    ) -> pd.DataFrame:
        """The forecast added up over groups and over time, with its own quantiles. It needs model="auto".

        The other arguments are those of `predict`. A total's point forecast is a mean, so totals add up.

        Args:
            by: the id or static columns to keep apart. [] gives the grand total, and None each series.
            over: "all" for the whole horizon, a number of steps, or a word such as "weekly".
        """
        model = self._fitted()
        grouping = Grouping.of(by, over)
        request = Request(levels, nonnegative, quantiles, "mean", bounds, grouping)
        panel = panel_for(model, frame, future)
        totals = totals_for(model, panel, grouping)
        return totals.table(totals.sums(forecast_with(model, panel, request), panel), request)

    def backtest(
        self,
        frame: Source,
        windows: int = 5,
        models: Sequence[str] | None = None,
        levels: Sequence[float] | None = (90,),
        nonnegative: bool | Literal["auto"] | None = None,
        output: str | os.PathLike[str] | None = None,
        quantiles: Sequence[float] | None = None,
        point: Literal["median", "mean"] | None = None,
        bounds: Sequence[float | None] | None = None,
    ) -> pd.DataFrame:
        """Forecasts from past cutoffs beside the truth. This Forecaster stays as it is, fitted or not.

        Args:
            frame: the history.
            windows: how many cutoffs, a horizon apart. Each model is fitted anew on the rows up to each.
            models: the names of the models to compare. By default it is this Forecaster's.
            levels: as in `predict`.
            nonnegative: as in `predict`.
            output: a file for the table. The page goes beside it as .html.
            quantiles: as in `predict`.
            point: as in `predict`.
            bounds: as in `predict`.
        """
        request = Request(levels, nonnegative, quantiles, point, bounds)
        files = [os.fspath(frame)] if isinstance(frame, str | os.PathLike) else []
        paths = output and output_paths(os.fspath(output), files, ".html")
        result = run_backtest(
            self._settings, settings_by_model(self._settings, models), frame, windows, request
        )
        table = result.table()
        if paths:
            write_table(table, paths[0])
            write_page(Scores(result), Path(files[0]).name if files else "a frame", paths[1])
        return table

    @property
    def metrics(self) -> dict[str, float]:
        """The scores, under the keys of `metrics.json`."""
        return dict(self._fitted().metrics)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that the commands can use too. A folder gets a `model.ckpt`."""
        model = self._fitted()
        target = Path(path).expanduser()
        sources = filter(None, [model.settings.dataset.path])
        save_checkpoint(model, check_output(target / "model.ckpt" if target.is_dir() else target, sources))

    @classmethod
    def load(cls, path: str | os.PathLike[str], trust: bool = False) -> Self:
        """Open a checkpoint or a run folder. With `trust`, code that came with it may be imported."""
        forecaster = cls.__new__(cls)
        forecaster._model = load_checkpoint(path, trust)
        saved = forecaster._model.settings
        for target in training_paths(vars(saved)):  # forecasting imports none of them, but `fit` does
            check_target(target, checkpoint_path(path), trust)
        reading = replace(saved.dataset, name="file", path=None)
        forecaster._settings = replace(saved, dataset=reading, callbacks=None, resume=None, revisions=None)
        forecaster._recorded = False
        return forecaster

    def _fitted(self) -> Standalone:
        if self._model is None:
            raise TefnError("This Forecaster has not been fitted. Call fit(frame) first.")
        return self._model


def _settings(options: Mapping[str, Any]) -> tuple[Settings, list[str]]:
    """Compose the settings from keyword arguments, and give the dotted names of those."""
    optimizer = options.get("optimizer")
    if isinstance(optimizer, str) and "." in optimizer and not optimizer.endswith(".yaml"):
        options = {**options, "optimizer": {"_target_": optimizer}}
    chosen = {"dataset": "file", "logger": "none"}
    for name in GROUPS:
        if isinstance(options.get(name), str | os.PathLike):
            chosen[name] = os.fspath(options[name])
        elif name in options and (not isinstance(options[name], Mapping) or "name" in options[name]):
            raise TefnError(f"{name} must be a name, or a dict of its options; got {options[name]!r}.")
    defaults = compose(chosen)
    grouped = {name: f"{group}.{name}" for group in GROUPS for name in defaults[group]}
    paths = {name: path for name, path in grouped.items() if name not in ("name", "path")}
    paths |= {name: name for name in defaults}
    dotted = dict(chosen)
    for name, value in options.items():
        if name in GROUPS and isinstance(value, Mapping):
            dotted |= {f"{name}.{key}": item for key, item in value.items()}
        elif name not in paths and "." not in name:
            raise unknown("option", name, paths)
        elif name not in (*GROUPS, "callbacks"):
            dotted[paths.get(name, name)] = value
    settings = Settings.from_dict(compose(dotted))
    callbacks = options.get("callbacks")
    if callbacks is None:
        return settings, list(dotted)
    if isinstance(callbacks, Sequence) and not isinstance(callbacks, str):
        callbacks = list(callbacks)
    listed = callbacks if isinstance(callbacks, list | dict) else [callbacks]
    return replace(settings, callbacks=listed), [*dotted, "callbacks"]
