"""`model=auto` in plain words: how wrong it expects to be, what it rests on, and what each input does."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tefn.data.missing import mean, median
from tefn.data.panel import Panel
from tefn.data.wording import against_naive, amount, count
from tefn.datasets.export import missing_future
from tefn.forecasting.auto.features import ANY, HOLIDAYS, YEAR, Feature
from tefn.forecasting.auto.fusion import fused
from tefn.forecasting.auto.regression import ROWS
from tefn.forecasting.cleaning.clean import Mark
from tefn.forecasting.cleaning.scales import Affine
from tefn.forecasting.model import Explanation
from tefn.reading.roles.known import input_columns

if TYPE_CHECKING:
    from tefn.forecasting.auto.model import AutoModel

NOTE = """\
An effect is what the history suggests, with the season and the other inputs held still. It describes the
model and proves no cause: a promotion that always came with an advertisement gets the effect of both."""


def summary(model: "AutoModel", metrics: Mapping[str, float]) -> str:
    """Say how wrong the forecast should be expected to be, and what it rests on."""
    path = model.settings.dataset.path
    several = len(model.recent) > 1
    lines = [f"auto on {Path(path).name if path else 'a frame'}: {count(model.horizon, 'step')} ahead"]
    if "test/mase" in metrics:
        error = f"about {amount(metrics['test/mae_units'])} a step" + ", on average over the series" * several
        if len(set(model.recent.columns)) > 1:
            error += ", whatever their units"
        season = model.recent.clock.freq.season
        naive = against_naive(metrics["test/mase"], metrics["test/mase_seasonal_naive"], season)
        losses = f"MASE {metrics['test/mase']:.2f}"
        sides = ""
        if "test/pinball" in metrics:  # a model that an earlier release fitted has none
            losses += f", pinball loss {metrics['test/pinball']:.2f}"
            sides = f" ({metrics['test/below_90']:.0%} fell below, {metrics['test/above_90']:.0%} above)"
        lines += [
            f"  error   expect to be off by {error} ({losses})",
            f"  naive   {naive}",
            f"  90%     intervals held {metrics['test/coverage_90']:.0%} of the values{sides}",
            f"  tested  on {count(int(metrics['test/windows']), 'forecast')} of the newest rows, "
            "each made by a model that had not seen them",
        ]
    else:
        lines.append("  error   unknown: there are too few values to test a forecast on")
    shares = {key.split("_", 1)[1]: share for key, share in model.metrics.items() if "/weight_" in key}
    lines.append("  weights " + ", ".join(f"{member} {share:.0%}" for member, share in shares.items()))
    if inputs := _covariates_used(model):
        lines.append(f"  inputs  {inputs}")
    if accidents := int(model.metrics.get("model/accidents", 0)):
        lines.append(f"  unusual set aside {count(accidents, 'value')} of spikes, stock-outs or collapses")
    if events := int(model.metrics.get("model/events", 0)):
        lines.append(f"  events  {count(events, 'value')} had a peak or a dip that returns with the calendar")
    if "time/fit_s" in metrics:
        lines.append(f"  fit     {metrics['time/fit_s']:.1f} s")
    return "\n".join(lines)


def _covariates_used(model: "AutoModel") -> str:
    """Say which covariates and calendar features earned a place, and which did not."""
    offered = {name: name for name in model.recent.categories}
    if model.settings.dataset.holidays:
        ending = model.effects and any(feature.form == "holiday ending" for feature in model.effects.features)
        offered[HOLIDAYS] = "holidays" + " (a week's date is its last day)" * bool(ending)
    groups = {feature.group for feature in model.effects.features} if model.effects else set()
    if model.metrics.get("model/events") and HOLIDAYS not in groups:
        offered.pop(HOLIDAYS, None)  # a large effect is an event, which leaves nothing to the regression
    parts = []
    if used := [name for group, name in (offered | {YEAR: "the time of year"}).items() if group in groups]:
        multiply = model.effects and model.effects.shifts is not None
        parts.append(f"used {', '.join(used)}" + ", in proportion to the level" * bool(multiply))
    if idle := [name for group, name in offered.items() if group not in groups]:
        readers = [member.name for member in model.members if member.reads_covariates]
        but = f", though {' and '.join(readers)} may still read {'it' if len(idle) == 1 else 'them'}"
        parts.append(f"left out {', '.join(idle)}, which did not help in the backtests" + but * bool(readers))
    return "; ".join(parts)


def _with_plan(model: "AutoModel", panel: Panel, plan: Mapping[str, np.ndarray | float]) -> np.ndarray:
    """Give each series' mean forecast over the horizon, with these covariates held at a value for each id."""
    table = panel.covariates
    planned = ~model.features(panel).is_past
    values = table.values.copy()
    for column, value in plan.items():
        by_row = np.repeat(np.broadcast_to(value, len(table.ids)), table.lengths)
        values[planned, table.columns.index(column)] = by_row[planned]
    return model.predict(replace(panel, covariates=replace(table, values=values))).point.mean(1)


def _covariate_effects(model: "AutoModel", panel: Panel) -> Iterator[dict[str, Any]]:
    """Forecast again with each flag set and not set, and with each number at its mean and ± one deviation."""
    table = panel.covariates
    features = model.features(panel)
    history = pd.DataFrame(table.values, columns=table.columns).where(pd.Series(features.is_past), axis=0)
    for group, name, form in dict.fromkeys(feature[:3] for feature in features.candidates()):
        if form == "flag":
            unset = {
                column: 0.0 for column, (of, _) in input_columns(panel.categories).items() if of == group
            }
            effect = _with_plan(model, panel, unset | {name: 1.0}) - _with_plan(model, panel, unset)
            yield {"input": name, "effect": effect}
        elif form == "line":
            centre, deviation = history[name].groupby(table.id_index).agg(["mean", "std"]).to_numpy().T
            usual = _with_plan(model, panel, {name: centre})
            for value in (centre - deviation, centre + deviation):
                compared = {"value": value[panel.id_index], "compared_with": centre[panel.id_index]}
                yield {"input": name, "effect": _with_plan(model, panel, {name: value}) - usual, **compared}


def _holiday_effects(model: "AutoModel", panel: Panel) -> Iterator[dict[str, Any]]:
    """Give each holiday's mean effect on its own step: as an event, and by the regression."""
    if not model.settings.dataset.holidays:
        return
    features = model.features(panel)
    rows = min(ROWS, int(panel.lengths.max()))
    cleaned = model.cleaned(panel)
    events = replace(
        cleaned.panel, values=np.where(cleaned.marks == Mark.EVENT, cleaned.panel.values, np.nan)
    )
    as_events = np.nan_to_num(panel.last(rows) - events.last(rows))
    effects = model.effects and model.effects.of(features, panel, model.task(panel))
    level = panel.per_series(median, 4 * model.horizon)
    for name in sorted(set(features.holidays) - {ANY}):
        on_holiday = features.of_series(
            features.calendar(Feature(HOLIDAYS, name, "holiday")), np.arange(len(panel)), -rows, 0
        )
        effect = mean(as_events, on_holiday)
        if effects and (HOLIDAYS, name) in {feature[:2] for feature in effects.features}:
            own_step = [f.group == HOLIDAYS and f.name in (name, ANY) and f.at == 0 for f in effects.features]
            shifts = np.full(len(panel), np.nan) if effects.shifts is None else effects.shifts
            effect += Affine.of_effects(effects.weights @ np.array(own_step, float), shifts)(level) - level
        yield {"input": name, "effect": effect}


def effects_table(model: "AutoModel", panel: Panel) -> pd.DataFrame:
    """List the effects on each series, in its own units, of every input that has one."""
    names = panel.names(range(len(panel)))
    effects = (*_covariate_effects(model, panel), *_holiday_effects(model, panel))
    tables = [pd.DataFrame({"series": names} | columns) for columns in effects if columns["effect"].any()]
    table = pd.concat(tables) if tables else pd.DataFrame()
    return table.reindex(columns=["series", "input", "value", "compared_with", "effect"])


def explain(model: "AutoModel", panel: Panel, series: int) -> Explanation:
    """Show each member's forecast of one series, with its weight, and each covariate's effect."""
    if error := missing_future(panel, model.horizon):
        raise error
    evidence = model.evidence(panel)
    (name,) = panel.names([series])
    members = [member.name for member in model.members]
    weights = pd.Series(model.weights[int(panel.intermittent[series])], members)
    times = panel.take([series]).times(0, model.horizon)
    points = evidence.means if panel.intermittent[series] else evidence.points
    sources = pd.DataFrame(points[:, series].T, times, members)
    sources["forecast"] = fused(model.fusions, evidence).point[series]
    sources["of which effects"] = evidence.effects[series]
    effects = effects_table(model, panel)

    shares = ", ".join(f"{member} {weight:.0%}" for member, weight in weights.items() if weight)
    lines = [f"The forecast of '{name}' is a weighted mean, calibrated on the backtests: {shares}."]
    if covariates := _covariates_used(model):
        lines.append(f"It {covariates}.")
    for row in effects[effects.series == name].to_dict("records"):
        change = f"{'adds' if row['effect'] >= 0 else 'takes away'} about {amount(abs(row['effect']))}"
        if np.isnan(row["value"]):
            lines.append(f"  {row['input']} {change}")
        elif row["value"] != row["compared_with"]:
            lines.append(
                f"  {row['input']} at {amount(row['value'], 3)} {change}, "
                f"against its mean of {amount(row['compared_with'], 3)}"
            )
    tables = {"sources": sources.reset_index(), "weights": weights.to_frame("weight"), "effects": effects}
    return Explanation(tables, "\n".join(lines + ["", NOTE] * bool(len(effects))))
