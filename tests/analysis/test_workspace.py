import json
from pathlib import Path

import pytest

from tests.helpers import QUICK
from tests.runs.wandb_server import online

HORIZONS = (6, 12)


def saved_panels(view):
    sections = json.loads(view["spec"])["section"]["panelBankConfig"]["sections"]
    return [panel for section in sections for panel in section["panels"]]


def picked_keys(node):
    """The keys that a table panel's query picks from the runs' summaries."""
    if not isinstance(node, dict):
        return []
    if node.get("name") == "pick":
        return [node["inputs"]["key"]["val"]]
    return [key for child in node.values() for key in picked_keys(child)]


def named_keys(panel):
    """The keys that a saved panel reads, each as `place:key`."""
    config = panel["config"]
    match panel["viewType"]:
        case "Parallel Coordinates Plot":
            return {column["accessor"] for column in config["columns"]}
        case "Scatter Plot":
            return {config[axis] for axis in ("xAxis", "yAxis", "zAxis") if config.get(axis)}
        case "Run History Line Plot":
            return {f"history:{key}" for key in (config["xAxis"], *config["metrics"])}
        case "Media Browser":
            return {f"history:{key}" for key in config["mediaKeys"]}
        case "Weave":
            return {f"summary:{key}" for key in picked_keys(config)}
    raise AssertionError(f"Say here which keys a {panel['viewType']} reads.")


def logged_keys(run):
    config = {f"config:{key}.value" for key, value in run.config.items() if value is not None}
    summary = {f"summary:{key}" for key in run.summary}
    history = {f"history:{key}" for row in run.history for key in row}
    return config | summary | history


@pytest.mark.slow
def test_a_sensitivity_study_fills_every_panel_of_the_saved_workspace(tefn):
    grid = ("dataset=demo", "pred_len=6,12", "lr=0.01,0.05", "sample_space=0,1")
    fixed = [option for option in QUICK if not option.startswith(("pred_len", "logger"))]
    with online() as server:
        outcome = tefn("train", "experiment=sensitivity", *grid, *fixed, "workers=1").ok()
        tefn("dashboard").ok()
    assert "W&B could not" not in outcome.err
    (view,) = server.views
    *jobs, study = server.runs.values()
    assert len(jobs) == 8
    assert {run.fields["project"] for run in server.runs.values()} == {view["projectName"]}

    # A panel draws a run only if that run has all of its keys.
    named = [named_keys(panel) for panel in saved_panels(view)]
    for keys in named:
        assert keys
        assert keys <= logged_keys(study) or all(keys <= logged_keys(job) for job in jobs), keys
    assert {"history:sweep/sensitivity"} in named
    assert {"summary:sweep/best"} in named
    assert {"summary:time/fit_s", "summary:test/mse"} in named

    uploaded = [study.files[name] for name in study.summary["sweep/sensitivity"]["filenames"]]
    (folder,) = Path("runs/.sweeps").iterdir()
    figures = [next(folder.glob(f"sensitivity_*_horizon_{horizon}.png")) for horizon in HORIZONS]
    assert uploaded == [path.read_bytes() for path in figures]

    for row, horizon in zip(study.table("sweep/best"), HORIZONS, strict=True):
        candidates = [job for job in jobs if job.config["pred_len"] == horizon]
        best = min(candidates, key=lambda job: job.summary["val/mse"])
        for option in ("dataset", "pred_len", "lr", "sample_space"):
            assert row[option] == best.config[option]
        assert row["test/mse"] == pytest.approx(best.summary["test/mse"])
