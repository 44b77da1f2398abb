"""A backtest: at each cutoff, every model is fitted on the rows up to it and forecasts what came next."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.data.panel import Panel
from tefn.data.table import show_time
from tefn.datasets.export import ragged_panel
from tefn.errors import TefnError, check_int, quiet
from tefn.evaluation.origins import Replay
from tefn.evaluation.quantiles import DECILES
from tefn.forecasting.forecast import Forecast, Request
from tefn.forecasting.matching import match_series
from tefn.forecasting.totals import Totals
from tefn.forecasting.use import check_totals, checked, forecast_with, new_model, totals_for
from tefn.reading.grid.plans import steps_of
from tefn.reading.read import Parsed, Source, read_export
from tefn.reading.roles.export import Export

log = logging.getLogger(__name__)

# The options that hold for every model of a backtest.
SHARED = ("pred_len", "seed", "refit", "size", "time_limit")


class Trial(NamedTuple):
    """One model at one cutoff. It has only the series with values on both sides of the cutoff."""

    model: str
    cutoff: int  # the last step that the model saw
    past: Panel  # the series as the model saw them
    forecast: Forecast
    replay: Replay
    totals: Totals | None


@dataclass(frozen=True)
class Backtest:
    panel: Panel  # with all of its rows
    settings: Settings
    request: Request
    trials: list[Trial]
    refusals: dict[str, str]  # why a model was left out

    def table(self) -> pd.DataFrame:
        """Lay out the ids, the cutoff, the time, the model, and each target's truth, forecast and bounds."""
        tables = []
        for trial in self.trials:
            table = trial.forecast.table(trial.past, self.request, trial.replay.truth)
            tables.append(table.assign(cutoff=time_of(trial.cutoff, self.panel), model=trial.model))
        whole = pd.concat(tables, ignore_index=True)
        labels = [*self.panel.ids, "cutoff", self.panel.clock.name, "model"]
        suffixes = ["", "-forecast", *self.request.suffixes]
        values = [name + suffix for name in dict.fromkeys(self.panel.columns) for suffix in suffixes]
        return whole[labels + [name for name in values if name in whole]]

    def totals(self) -> pd.DataFrame:
        """Lay out the totals at each cutoff, with the truth beside each forecast and its bounds."""
        tables = []
        for trial in self.trials:
            if trial.totals:
                sums = trial.totals.sums(trial.forecast, trial.past, trial.replay.truth)
                table = trial.totals.table(sums, self.request)
                table.insert(list(table).index("start"), "cutoff", time_of(trial.cutoff, self.panel))
                tables.append(table)
        if any(trial.totals and np.isnan(trial.replay.truth).any() for trial in self.trials):
            log.warning(
                "Some true values are missing or excluded. The totals and their forecasts leave them out."
            )
        return pd.concat(tables, ignore_index=True)


def time_of(step: int, panel: Panel) -> Any:
    """Give the time by which every series has its value for this step."""
    return panel.clock.times(np.array([step]), int(panel.covariates.lags.max()))[0]


def run_backtest(
    settings: Settings,
    models: Mapping[str, Settings],
    source: Source | Parsed,
    windows: int,
    request: Request,
) -> Backtest:
    """Backtest these models at `windows` cutoffs, a horizon apart. The last window ends with the data.

    The table is read once, and in the same way whichever models take part.
    """
    check_int("windows", windows, 1)
    horizon = settings.pred_len
    export = read_export(source, settings.dataset, horizon)
    panel = ragged_panel(export, horizon)
    if taken := {"cutoff", "model"} & {*panel.ids, panel.clock.name, *panel.columns}:
        raise TefnError(f"A backtest has a column '{min(taken)}' of its own. Rename the input's.")
    if request.totals:  # they are made of the models that can, and one must
        able = max(map(new_model, models.values()), key=lambda model: model.keeps_errors)
        check_totals(able, panel, request.totals)
    rows = int(panel.ends.max() - panel.starts.min())
    if windows * horizon > rows - 2:
        most = (rows - 2) // horizon
        raise TefnError(
            f"windows={windows} with pred_len={horizon} needs {windows * horizon + 2:,} rows, and there are "
            f"{rows:,}. " + (f"Use windows={most} or fewer." if most > 0 else "Use a shorter pred_len.")
        )
    trials = []
    refusals: dict[str, str] = {}
    for number, cutoff in enumerate(panel.ends.max() - 1 - horizon * np.arange(windows, 0, -1), 1):
        time = show_time(time_of(cutoff, panel))
        log.info(f"Cutoff {number} of {windows}: fitting on the rows up to {time} ...")
        past = _up_to(cutoff, export, panel)
        for name in [name for name in models if name not in refusals]:
            model = new_model(models[name])
            try:
                with quiet():  # what was read and repaired has been said once
                    model.fit(_carried_on(model.panel_of(past), horizon))
                    forecast = forecast_with(model, model.recent, request, DECILES)
                    totals = (
                        totals_for(model, model.recent, request.totals)
                        if request.totals and model.keeps_errors
                        else None
                    )
            except TefnError as error:
                refusals[name] = f"At the cutoff {time}, model={name} fails: {error}"
                if len(refusals) == len(models):
                    raise TefnError(refusals[name]) from error
                log.warning(f"{refusals[name]} It is left out.")
            else:
                trials.append(Trial(name, int(cutoff), *_beside_truth(model.recent, forecast, panel), totals))
    trials = [trial for trial in trials if trial.model not in refusals and len(trial.replay)]
    if not trials:
        raise TefnError("No series has values both before and after a cutoff. Use a shorter pred_len.")
    return Backtest(panel, settings, request, trials, refusals)


def settings_by_model(settings: Settings, models: str | Sequence[str] | None) -> dict[str, Settings]:
    """Make each model's settings. The one that `settings` name keeps them, and any other has its defaults."""
    names = [settings.model["name"]] if models is None else [models] if isinstance(models, str) else models
    if not isinstance(names, list | tuple) or not names:
        raise TefnError(f"models must list model names, such as [auto,tefn]; got {models!r}.")
    shared = {option: getattr(settings, option) for option in SHARED}
    shared |= {"dataset": "file", "logger": "none", "trainer.accelerator": settings.trainer["accelerator"]}
    by_model = {}
    for name in map(str, names):
        chosen = settings
        if name != settings.model["name"]:
            chosen = replace(Settings.from_dict(compose(shared | {"model": name})), dataset=settings.dataset)
        if not new_model(chosen).reads_covariates:
            without = replace(settings.dataset, known=None, past=None, static=None, holidays=None)
            chosen = replace(chosen, dataset=without)
        by_model[name if name == settings.model["name"] else Path(name).stem] = checked(chosen)
    return by_model


def _up_to(cutoff: int, export: Export, panel: Panel) -> Export:
    """Cut the rows, before anything is concluded from their values, such as a missing-value code."""
    rows = export.rows
    time = time_of(cutoff, panel)
    if panel.covariates.lags.any():  # the series fall on different days
        kept = (rows.times <= time).to_numpy()
    else:
        frequency = export.reading.options.frequency
        kept = steps_of(rows.times, 0 * rows.id_index, panel.covariates, frequency)[0] <= cutoff
    return export._replace(rows=replace(rows.where(kept), until=time), reading=export.reading.copy())


def _carried_on(panel: Panel, horizon: int) -> Panel:
    """Let a known covariate's last value stand in where the rows after a cutoff lack it."""
    covariates = panel.covariates
    if not covariates.columns:
        return panel
    ahead = (covariates.offsets[1:, None] - np.arange(1, horizon + 1)).ravel()
    values = covariates.values.copy()
    values[ahead] = pd.DataFrame(values).groupby(covariates.id_index).ffill().fillna(0).to_numpy()[ahead]
    return replace(panel, covariates=replace(covariates, values=values))


def _beside_truth(past: Panel, forecast: Forecast, whole: Panel) -> tuple[Panel, Forecast, Replay]:
    """Find what came after each target of `past` in the `whole` panel, and drop those without a sequel."""
    past = past.take(past.targets)
    places = match_series(past.pairs, whole.pairs)
    lags = whole.covariates.lags[whole.id_index[places]]
    origins = steps_of(pd.Series(past.times(0, 1)), lags, whole.covariates, None)[0]
    back = whole.ends[places] - origins
    truth = Replay.at(whole, places, back, forecast.point.shape[1]).truth
    kept = np.flatnonzero((places >= 0) & (back < whole.lengths[places]) & np.isfinite(truth).any(1))
    return past.take(kept), forecast.take(kept), Replay(places[kept], back[kept], truth[kept])
