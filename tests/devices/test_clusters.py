"""Runs under the variables that schedulers set."""

import os
import socket

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.utilities import rank_zero_only

from tefn import Forecaster
from tests.helpers import QUICK, finish, finished, fit_values, metrics, spawn

VALUES = np.sin(np.arange(1150)[:, None] * np.pi / 12) + np.random.default_rng(0).normal(0, 0.2, (1150, 1))
SLURM = {"SLURM_NTASKS": 4, "SLURM_JOB_NAME": "job", "SLURM_PROCID": 0, "SLURM_LOCALID": 0, "SLURM_NODEID": 0}
CLUSTERS = {
    "slurm": SLURM,
    "later_task": SLURM | {"SLURM_PROCID": 3, "SLURM_NTASKS_PER_NODE": 2, "SLURM_NNODES": 2},
    "torchrun": {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": 4, "RANK": 3, "LOCAL_RANK": 1, "GROUP_RANK": 1},
    "lsf": {"LSB_JOBID": 1, "LSB_DJOB_RANKFILE": "x", "JSM_NAMESPACE_LOCAL_RANK": 1, "JSM_NAMESPACE_SIZE": 4},
}


def enter(cluster, monkeypatch):
    for name, value in CLUSTERS[cluster].items():
        monkeypatch.setenv(name, str(value))


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_a_run_on_one_device_scores_as_it_does_outside(cluster, monkeypatch):
    outside = fit_values(VALUES, solver="adam").metrics["test/mse"]
    enter(cluster, monkeypatch)
    assert fit_values(VALUES, solver="adam").metrics["test/mse"] == outside


def test_a_later_task_is_first_in_its_own_run(monkeypatch):
    enter("later_task", monkeypatch)
    monkeypatch.setattr(rank_zero_only, "rank", 3)  # as Lightning sets it on import
    calls = []
    callback = LambdaCallback(on_fit_end=rank_zero_only(lambda *_: calls.append("end")))
    frame = pd.DataFrame(VALUES, pd.date_range("2024", periods=len(VALUES), freq="h"), ["a"])
    Forecaster(seq_len=24, pred_len=12, max_epochs=1, devices="auto", callbacks=[callback]).fit(frame)
    assert (calls, rank_zero_only.rank) == (["end"], 3)


@pytest.mark.slow
def test_auto_trains_its_networks_in_an_allocation(monkeypatch):
    enter("later_task", monkeypatch)
    frame = pd.DataFrame(VALUES, pd.date_range("2024", periods=len(VALUES), freq="h"), ["a"])
    forecaster = Forecaster(pred_len=1, model="auto", limit_train_batches=1).fit(frame)
    assert {"model/weight_network", "model/weight_tefn_plus"} <= set(forecaster.metrics)


@pytest.mark.slow
@pytest.mark.parametrize("tasks", [1, 2])
def test_two_devices_share_one_run_whoever_starts_its_processes(tasks):
    with socket.create_server(("127.0.0.1", 0)) as server:
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": server.getsockname()[1]}
    options = ("dataset=demo", "solver=adam", "trainer.accelerator=cpu", "trainer.devices=2")
    processes = []
    for rank in range(tasks):
        task = {
            "SLURM_NTASKS": tasks,
            "SLURM_NTASKS_PER_NODE": tasks,
            "SLURM_PROCID": rank,
            "SLURM_LOCALID": rank,
        }
        variables = {name: str(value) for name, value in (SLURM | task | meeting).items()}
        processes.append(spawn("train", *QUICK, *options, env=os.environ | variables))
    for process in processes:
        finish(process).ok()
    (run,) = finished()
    assert metrics(run)["train/epochs"] == 2
