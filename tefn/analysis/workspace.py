"""A sweep's table and figures on W&B, and the workspace that shows a project's runs."""

from pathlib import Path
from typing import Any

import pandas as pd

from tefn.analysis.report.studies import studies
from tefn.analysis.style import save
from tefn.analysis.summary import sweep_table
from tefn.config.settings import LoggerSettings
from tefn.errors import TefnError, first_line, missing_extra
from tefn.runs.trackers import WandbTracker, logged_in, quiet_wandb

# Keys that a sweep's own run logs and the workspace shows.
ALL_SETTINGS = "sweep/table"
BEST_SETTINGS = "sweep/best"
SENSITIVITY_FIGURES = "sweep/sensitivity"


def draw_sweep(runs: pd.DataFrame, folder: Path, experiment: str) -> list[Path]:
    """Save the figures of one experiment's study."""
    paths = []
    for study in studies(runs, only=experiment):
        for plot in study.plots:
            paths.append(folder / f"{plot.name}.png")
            save(plot.figure, paths[-1])
    return paths


def log_sweep(
    runs: pd.DataFrame, figures: list[Path], settings: LoggerSettings, folder: Path, experiment: str
) -> None:
    """Log a sweep's tables and figures as one more run in its group, named after the sweep."""
    table = sweep_table(runs)
    best = table[table.best].drop(columns="best")
    sensitivity = [path for path in figures if path.stem.startswith("sensitivity_")]
    tracker = WandbTracker(settings, folder, {"experiment": experiment}, folder.name)
    tracker.tables({ALL_SETTINGS: table, BEST_SETTINGS: best})
    # A panel names its keys in advance, so the figures of all data sets and horizons also share one key.
    tracker.gallery(SENSITIVITY_FIGURES, sensitivity)
    tracker.results({}, {}, {f"sweep/{path.stem}": path for path in figures})
    tracker.close(failed=False)


def build_workspace(entity: str, project: str) -> Any:
    """Lay out the workspace. `Study` shows what `log_sweep` logs, and the other sections each job's run."""
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as workspaces
    except ImportError as error:
        raise missing_extra("The dashboard", "dashboard") from error

    option = panels.Config
    score = panels.SummaryMetric
    study: list[Any] = [
        panels.MediaBrowser(
            title="Test MSE over lr × S, for each data set and horizon (Fig. 7)",
            media_keys=[SENSITIVITY_FIGURES],
            gallery_axis="index",
            num_columns=2,
        ),
        panels.WeavePanelSummaryTable(table_name=BEST_SETTINGS),
        panels.WeavePanelSummaryTable(table_name=ALL_SETTINGS),
    ]
    axes: list[Any] = [*map(option, ("dataset", "model", "pred_len", "lr", "sample_space"))]
    axes += [score("val/mse"), score("test/mse")]
    sweep: list[Any] = [
        panels.ParallelCoordinatesPlot(
            title="Settings and errors", columns=[panels.ParallelCoordinatesPlotColumn(axis) for axis in axes]
        ),
        panels.ScatterPlot(
            title="lr × S, by validation MSE",
            x=option("sample_space"),
            y=option("lr"),
            z=score("val/mse"),
            log_y=True,
        ),
        panels.ScatterPlot(
            title="Error against time", x=score("time/fit_s"), y=score("test/mse"), log_x=True
        ),
    ]
    runs: list[Any] = [
        panels.LinePlot(title="Validation MSE", x="epoch", y=["val/mse"]),
        panels.MediaBrowser(title="Forecasts", media_keys=["forecast"]),
    ]
    full_width = workspaces.SectionLayoutSettings(columns=1, rows=len(study))
    sections = [
        workspaces.Section("Study", study, is_open=True, layout_settings=full_width),
        workspaces.Section("Sweep", sweep, is_open=True),
        workspaces.Section("Runs", runs, is_open=True),
    ]
    return workspaces.Workspace(entity=entity, project=project, name="tefn", sections=sections)


def create_workspace(entity: str | None, project: str) -> str:
    """Save the workspace as a new view of the project, and return its address."""
    import wandb

    build_workspace(entity or "", project)  # a missing extra is reported before anything else
    try:
        with quiet_wandb():
            if logged_in():
                return str(build_workspace(entity or str(wandb.Api().default_entity), project).save().url)
    except Exception as error:  # the client has no common error class
        raise TefnError(f"W&B did not create the workspace: {first_line(error)}") from error
    raise TefnError("A workspace needs a W&B account. Run `wandb login` first.")
