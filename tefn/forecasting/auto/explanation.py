"""`model=auto` in plain words: how wrong it expects to be, what it rests on, and what each input does."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.data.wording import against_naive, amount, count
from tefn.datasets.export import missing_future
from tefn.forecasting.auto.features import ANY, HOLIDAYS, YEAR, Feature, shaped
from tefn.forecasting.model import Explanation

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
        lines += [
            f"  error   expect to be off by {error} (MASE {metrics['test/mase']:.2f})",
            f"  naive   {naive}",
            f"  90%     intervals held {metrics['test/coverage_90']:.0%} of the values",
            f"  tested  on {count(int(metrics['test/windows']), 'forecast')} of the newest rows, "
            "each made by a model that had not seen them",
        ]
    else:
        lines.append("  error   unknown: there are too few values to test a forecast on")
    shares = {key.split("_", 1)[1]: share for key, share in model.metrics.items() if "/weight_" in key}
    lines.append("  weights " + ", ".join(f"{member} {share:.0%}" for member, share in shares.items()))
    if inputs := _covariates_used(model):
        lines.append(f"  inputs  {inputs}")
    if "time/fit_s" in metrics:
        lines.append(f"  fit     {metrics['time/fit_s']:.1f} s")
    return "\n".join(lines)


def _covariates_used(model: "AutoModel") -> str:
    """Say which covariates and calendar features earned a place, and which did not."""
    offered = {name: name for name in model.recent.categories}
    if model.settings.dataset.holidays:
        offered[HOLIDAYS] = "holidays"
    groups = {feature.group for feature in model.effects.features} if model.effects else set()
    parts = []
    if used := [name for group, name in (offered | {YEAR: "the time of year"}).items() if group in groups]:
        parts.append(f"used {', '.join(used)}")
    if idle := [name for group, name in offered.items() if group not in groups]:
        parts.append(f"left out {', '.join(idle)}, which did not help in the backtests")
    return "; ".join(parts)


def effects_table(model: "AutoModel", panel: Panel) -> pd.DataFrame:
    """List each series' effects: of a flag when it is set, a holiday on its day, a number ± one deviation."""
    empty = pd.DataFrame(columns=["series", "input", "value", "compared_with", "effect"])
    if not model.effects:
        return empty
    effects = model.effects.of(model.features(panel), panel, model.task(panel))
    features = effects.features
    names = panel.names(range(len(panel)))
    tables = []

    def add(name: str, x: list[float], value: object = np.nan, usual: object = np.nan) -> None:
        """Add the effect of the feature values `x`."""
        columns = {"series": names, "input": name, "value": value, "compared_with": usual}
        tables.append(pd.DataFrame(columns | {"effect": effects.weights @ np.array(x, float)}))

    for group, name, form in dict.fromkeys(feature[:3] for feature in features):
        if form == "flag":
            add(name, [feature == Feature(group, name, form) for feature in features])
        elif form == "holiday" and name != ANY:
            add(name, [f.form == form and f.name in (name, ANY) and f.at == 0 for f in features])
        elif form == "line":
            centre, deviation = effects.units[:, panel.covariates.columns.index(name), :2].T
            for z in (-1, 1):
                x = [float(shaped(f, np.array(z))) if f[:2] == (group, name) else 0 for f in features]
                add(name, x, centre + z * deviation, centre)
    return pd.concat(tables or [empty])


def explain(model: "AutoModel", panel: Panel, series: int) -> Explanation:
    """Show each member's forecast of one series, with its weight, and each covariate's effect."""
    if error := missing_future(panel, model.horizon):
        raise error
    evidence = model.evidence(panel)
    (name,) = panel.names([series])
    members = [member.name for member in model.members]
    weights = pd.Series(model.weights[int(panel.intermittent[series])], members)
    times = panel.take([series]).times(0, model.horizon)
    sources = pd.DataFrame(evidence.points[:, series].T, times, members)
    sources["forecast"] = sources @ weights
    sources["of which effects"] = evidence.effects[series]
    effects = effects_table(model, panel)

    shares = ", ".join(f"{member} {weight:.0%}" for member, weight in weights.items() if weight)
    lines = [f"The forecast of '{name}' is a weighted mean: {shares}."]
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
