"""Which tables and figures a set of runs can fill, study by study."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from tefn.analysis.labels import labelled, zero_shot
from tefn.analysis.report import figures, significance, tables
from tefn.analysis.report.efficiency import efficiency_rows, efficiency_table
from tefn.analysis.report.tables import Table, file_name
from tefn.analysis.runs import TASK, best_by_validation, over_seeds, zero_shot_runs


class Plot(NamedTuple):
    name: str  # of its files
    figure: Figure


class Study(NamedTuple):
    title: str
    experiment: str  # the sweep that fills it
    note: str
    tables: list[Table]
    plots: list[Plot]


def studies(runs: pd.DataFrame, only: str | None = None) -> Iterator[Study]:
    """Every study, or those that the experiment `only` fills."""
    settings = runs if runs.empty else labelled(over_seeds(runs))
    if len(settings) and (fused := settings.model == "auto").any():
        if only is None:
            yield Study("model=auto", "", AUTO_NOTE, [tables.fused(settings[fused])], [])
        settings = settings[~fused]
    for key, (title, experiment, note) in OUTLINE.items():
        if only in (None, experiment):
            keep_all = settings.empty or key == "efficiency"  # a run that only timed its steps has no error
            rows = settings if keep_all else settings[settings["test/mse"].notna()]
            yield Study(title, experiment, note, *(([], []) if rows.empty else _fill(key, rows)))
    if only is None and len(transfers := zero_shot_runs(runs)):
        rows = zero_shot(transfers, settings)
        choices = [table._replace(name="choices_zero_shot") for table in tables.choices(rows)]
        yield Study("Zero-shot", "", ZERO_SHOT_NOTE, [*tables.comparison(rows), *choices], [])


def _fill(key: str, settings: pd.DataFrame) -> tuple[list[Table], list[Plot]]:
    if key == "comparison":
        return _comparison(settings)
    if key == "sensitivity":
        grid = tables.grids(settings)
        return ([], []) if grid.empty else ([tables.variances(grid)], list(_sensitivity(grid)))
    if key == "ablation":
        return tables.ablations(settings), []
    if key == "noise":
        return tables.matched(key, "test MSE / MAE.", settings, "noise"), []
    if key == "efficiency":
        return list(_costs(settings)), list(_efficiency(settings))
    return [], list(_forecasts(settings))


AUTO_NOTE = (
    "These scores are from rolling origins in the newest rows, and cannot be compared with the test splits "
    "below. To compare other models with it, use tefn.backtest."
)
ZERO_SHOT_NOTE = (
    "Each model was trained on the first data set and is tested on the second, under the second's split and "
    "scaler. Where a model has several settings in a cell, the first data set's validation MSE chooses."
)
OUTLINE = {
    "comparison": (
        "Comparison (Table 2)",
        "comparison",
        "Where a model has several settings in a cell, the one with the lowest validation MSE is shown. "
        "Several seeds give mean ± standard deviation. Ranks are by MSE, within each row.",
    ),
    "forecasts": (
        "Forecasts (Fig. 5)",
        "comparison",
        "The first test window of the last channel, at the shortest horizon. MSE is over all windows.",
    ),
    "efficiency": (
        "Efficiency (Fig. 6)",
        "efficiency",
        "Each plot holds runs on one kind of device. Times are comparable only if the machine was idle.",
    ),
    "sensitivity": (
        "Sensitivity (Figs. 7 and 8, Table 3)",
        "sensitivity",
        "Runs that differ only in lr and S.",
    ),
    "ablation": ("Ablation (Table 4)", "ablation", "A table for each option in which a model's runs differ."),
    "noise": ("Noise (Table 5)", "robustness", "Runs that differ only in the noise on their inputs."),
}


def _title(rows: pd.DataFrame) -> str:
    row = rows.iloc[0]
    noise = f", noise {row.noise:g}" if row.noise else ""
    return f"{row['data set']}, look-back {row.seq_len}, horizon {row.horizon}{noise}"


def _tasks(rows: pd.DataFrame, *more: str) -> Iterator[pd.DataFrame]:
    rows = rows.sort_values(["data set", "horizon", "label"])
    return (part for _, part in rows.groupby([*TASK, *more], sort=False))


def _comparison(settings: pd.DataFrame) -> tuple[list[Table], list[Plot]]:
    """Give each look-back's table, and its mean ranks where there are enough models and data sets."""
    shown = []
    plots = []
    for table in tables.comparison(settings):
        shown.append(table)
        if result := significance.mean_ranks(table.numbers):
            name = table.name.replace("comparison", "ranks")
            numbers = result.ranks.rename_axis("model").reset_index(name="mean rank")
            shown.append(Table(name, result.caption, numbers.round(2), numbers))
            plots.append(Plot(f"{name}_figure", significance.critical_difference_figure(result)))
    return [*shown, *tables.choices(settings)], plots


def _forecasts(settings: pd.DataFrame) -> Iterator[Plot]:
    rows = best_by_validation(settings[settings.noise == 0], ["label"])
    rows = rows[rows.horizon == rows.groupby("data").horizon.transform("min")]
    rows = rows.loc[[(folder / "forecast.json").exists() for folder in rows.folder]]
    for part in _tasks(rows):
        yield Plot(file_name("forecasts", _title(part)), figures.forecasts(part, _title(part)))


def _costs(settings: pd.DataFrame) -> Iterator[Table]:
    parts = list(_tasks(efficiency_rows(settings), "device"))
    telling = [part for part in parts if len(part) > 1 or part["time/inference_ms"].notna().any()]
    for part in telling or parts[:1]:
        yield efficiency_table(part, f"{_title(part)}, on {part.device.iloc[0]}")


def _efficiency(settings: pd.DataFrame) -> Iterator[Plot]:
    rows = settings[settings["time/step_ms"].notna() & (settings.noise == 0)]
    parts = list(_tasks(best_by_validation(rows, ["label", "device"]), "device"))
    # A task needs several models to be worth a plot, unless there is nothing else to show.
    for part in [part for part in parts if part.model.nunique() > 1] or sorted(parts, key=len)[-1:]:
        title = f"{_title(part)}, on {part.device.iloc[0]}"
        yield Plot(file_name("efficiency", title), figures.efficiency(part, title))


def _sensitivity(grid: pd.DataFrame) -> Iterator[Plot]:
    alike = max(
        (part for _, part in grid.groupby(["task", "seq_len", "noise", "label"], sort=False)), key=len
    )
    if len(association := tables.associations(alike)) > 1:
        yield Plot("associations", figures.heat_map(association))
    for part in _tasks(grid, "version"):
        title = f"{part.label.iloc[0]} on {_title(part)}"
        yield Plot(file_name("sensitivity", title), figures.sensitivity(part, title))
