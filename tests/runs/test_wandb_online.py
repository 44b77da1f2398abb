import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import wandb
import yaml
from PIL import Image
from wandb.wandb_agent import Agent

from tefn.analysis.workspace import create_workspace
from tefn.config.settings import LoggerSettings
from tefn.runs import trackers
from tests.helpers import QUICK, ROOT, finished, metrics
from tests.runs.wandb_server import ENTITY, online

TRIAL = {"WANDB_RUN_ID": "trial1", "WANDB_SWEEP_ID": "sweep1", "WANDB_SWEEP_PARAM_PATH": "trial.yaml"}


@pytest.fixture(autouse=True)
def server(isolated, caplog):
    caplog.set_level("INFO", "tefn")
    with online() as server:
        yield server


def track(resume=False):
    return trackers.track(LoggerSettings("wandb", "tefn", None), Path("my run"), {"lr": 0.1}, None, resume)


def log_epochs(count, resume=False):
    with track(resume) as tracker:
        for epoch in range(1, count + 1):
            tracker.log({"epoch": epoch})
        return tracker.run.id


def epochs(run):
    return [row["epoch"] for row in run.history if "epoch" in row]


def sync_path(caplog):
    return Path(caplog.text.split("wandb sync ")[-1].splitlines()[0].strip("'\""))


def test_a_run_uploads_its_config_history_scores_and_forecast(tefn, server):
    outcome = tefn("train", *QUICK, "logger=wandb", "lr=0.01").ok()
    (folder,), ((name, run),) = finished(), server.runs.items()
    assert f"{server.url}/{ENTITY}/tefn/runs/{name}" in outcome.out
    assert "wandb:" not in outcome.err
    assert (run.fields["displayName"], run.exit_code) == (folder.name, 0)
    assert [run.config[key] for key in ("dataset", "model", "lr")] == ["demo", "tefn", 0.01]
    assert epochs(run) == [1, 2]
    assert {key: run.summary[key] for key in metrics(folder)} == pytest.approx(metrics(folder))
    assert run.files[run.summary["forecast"]["path"]] == (folder / "forecast.png").read_bytes()


def test_a_table_may_mix_numbers_and_words_in_a_column(server):
    rows = [{"ridge": "auto"}, {"ridge": 0.1}]
    with track() as tracker:
        tracker.tables({"table": pd.DataFrame(rows)})
    (run,) = server.runs.values()
    assert run.table("table") == rows


def test_a_gallery_too_long_for_one_step_loses_no_image(server, monkeypatch):
    monkeypatch.setattr(wandb.Image, "MAX_ITEMS", 2)
    paths = [Path(f"{shade}.png") for shade in range(3)]
    for shade, path in enumerate(paths):
        Image.new("L", (2, 2), shade).save(path)
    with track() as tracker:
        tracker.gallery("figures", paths)
    (run,) = server.runs.values()
    uploaded = [run.files[name] for row in run.history for name in row["figures"]["filenames"]]
    assert uploaded == [path.read_bytes() for path in paths]


def test_the_dashboard_is_saved_as_a_view_or_refused(tefn, server):
    assert f"{server.url}/{ENTITY}/mine?nw=" in tefn("dashboard", "project=mine").ok().out
    assert "WANDB_SERVICE" not in os.environ
    (view,) = server.views
    assert (view["entityName"], view["projectName"]) == (ENTITY, "mine")
    assert "Settings and errors" in view["spec"]
    server.fault = "401"
    tefn("dashboard").refuses("did not create the workspace")


@pytest.mark.parametrize("fault", ["401", "hang"])
def test_a_server_that_fails_at_the_start_is_tried_once(server, monkeypatch, caplog, fault):
    monkeypatch.setattr(trackers, "CONNECT_SECONDS", 0.5)
    server.fault = fault
    name = log_epochs(2)
    assert sync_path(caplog).match(f"offline-run-*-{name}")
    assert log_epochs(3, resume=True) == name
    assert caplog.text.count("logged offline") == 1


def test_a_trial_keeps_its_id_when_the_server_hangs(server, monkeypatch, caplog):
    monkeypatch.setattr(trackers, "CONNECT_SECONDS", 0.5)
    os.environ.update(TRIAL)
    Path("trial.yaml").write_text("lr: {value: 0.1}")
    server.fault = "hang"
    assert log_epochs(1) == "trial1" and sync_path(caplog).name.startswith("offline-run-")


def test_a_server_that_hangs_at_the_end_only_warns(server, monkeypatch, caplog):
    monkeypatch.setattr(trackers, "UPLOAD_SECONDS", 0.5)
    with track() as tracker:
        server.fault = "hang"
        tracker.log({"epoch": 1})
    assert "could not finish (to upload later: wandb sync " in caplog.text


@pytest.mark.parametrize("variables", [{}, TRIAL], ids=["alone", "in a sweep"])
def test_the_users_own_run_stays_open_and_ours_goes_online(server, variables):
    os.environ.update(variables)
    Path("trial.yaml").write_text("lr: {value: 3}")
    with wandb.init(project="theirs", config={"lr": 3}) as theirs:
        theirs.log({"loss": 2})
        ours = log_epochs(2)
        create_workspace(None, "tefn")
        assert wandb.run is theirs and server.runs[theirs.id].exit_code is None
        assert wandb.setup().settings.run_id == variables.get("WANDB_RUN_ID")
        wandb.log({"loss": 1})
    assert epochs(server.runs[ours]) == [1, 2] and len(server.views) == 1
    assert server.runs[ours].fields["project"] == "tefn" and not server.runs[ours].fields.get("sweep")
    assert [row["loss"] for row in server.runs[theirs.id].history] == [2, 1]
    assert server.runs[theirs.id].config["lr"] == 3 and server.runs[ours].config["lr"] == 0.1
    assert wandb.setup().settings.sweep_param_path == variables.get("WANDB_SWEEP_PARAM_PATH")


def test_a_process_that_had_not_used_wandb_can_still_set_it_up(capsys):
    found = dict(os.environ)
    log_epochs(1)
    assert dict(os.environ) == found
    wandb.termlog("heard")
    assert capsys.readouterr().err == "wandb: heard\n"
    os.environ["WANDB_MODE"] = "disabled"
    settings = wandb.setup().settings
    assert (settings.mode, settings.silent) == ("disabled", False)


@pytest.mark.parametrize(("mode", "silent"), [("online", False), ("offline", True), ("disabled", False)])
def test_the_callers_settings_are_obeyed_and_kept(server, capsys, mode, silent):
    session = wandb.setup(wandb.Settings(mode=mode, silent=silent))
    found = dict(os.environ)
    with track() as tracker:
        tracker.log({"epoch": 1})
    assert len(server.runs) == (mode == "online")
    assert wandb.setup() is session and wandb.run is None and dict(os.environ) == found
    assert (session.settings.mode, session.settings.silent) == (mode, silent)
    wandb.termlog("heard")
    assert ("heard" in capsys.readouterr().err) != silent


@pytest.mark.parametrize("uploaded", [0, 2])
def test_a_resumed_run_has_each_epoch_once(server, uploaded):
    name = log_epochs(uploaded, resume=True)  # with nothing to resume, a new run
    with track(resume=True) as tracker:
        for epoch in (1, 2, 3):
            tracker.log({"epoch": epoch})
        tracker.results({"test/mse": 0.5}, {}, {})
    assert list(server.runs) == [name]
    assert epochs(server.runs[name]) == [1, 2, 3]
    assert server.runs[name].summary["test/mse"] == 0.5


def test_a_run_that_is_not_resumed_is_a_new_one():
    os.environ["WANDB_MODE"] = "offline"
    assert log_epochs(1) != log_epochs(1)


def test_a_run_resumed_offline_is_a_whole_segment_that_can_be_uploaded(server, caplog):
    name = log_epochs(2)
    server.fault = "401"
    assert log_epochs(4, resume=True) == name
    server.fault = None
    subprocess.run([sys.executable, "-m", "wandb", "sync", sync_path(caplog)], check=True, timeout=120)
    assert list(server.runs) == [name]
    assert epochs(server.runs[name]) == [1, 2, 3, 4]


@pytest.mark.slow
def test_an_agent_runs_a_trial_of_the_sweep_file(server, monkeypatch):
    sweep = yaml.safe_load((ROOT / "experiments" / "wandb_sweep.yaml").read_text())
    sweep["command"] += [option for option in QUICK if option != "logger=none"] + ["solver=direct"]
    chosen = {"lr": 3e-4, "sample_space": 2}
    assert chosen.keys() == sweep["parameters"].keys()
    values = {key: {"value": value} for key, value in chosen.items()}
    server.trials = [{"type": "run", "run_id": "trial1", "program": sweep["program"], "args": values}]
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    monkeypatch.setattr(Agent, "POLL_INTERVAL", 0.2)
    wandb.agent(wandb.sweep(sweep, project="tefn"), count=1)
    (folder,), ((name, run),) = finished(), server.runs.items()
    assert (name, run.fields["sweep"], run.exit_code) == ("trial1", "sweep1", 0)
    assert run.summary[sweep["metric"]["name"]] == pytest.approx(metrics(folder)["val/mse"])
    assert chosen.items() <= yaml.safe_load((folder / "config.yaml").read_text()).items()
