import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests.helpers import QUICK, finish, finished, metrics, spawn, wait_until, wandb_record

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs Linux and two cores"
    ),
]

COMMAND = """
import sys
from tefn.train import main

main()
assert not {"wandb", "matplotlib"} & set(sys.modules)
"""
ENDLESS = (*QUICK, "logger=wandb", "trainer.max_epochs=100000", "patience=100000")


def helper_of(process):
    def copies():
        return [child.pid for child in command.children() if child.cmdline() == command.cmdline()]

    command = psutil.Process(process.pid)
    wait_until(copies, process)
    return copies()[0]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_helper_leaves_the_figure_and_the_whole_run_as_one_process_does(tefn):
    options = (*QUICK, "solver=direct", "logger=wandb")
    out = subprocess.check_output([sys.executable, "-c", COMMAND, *options], text=True)
    tefn("train", *options, "runs_dir=alone").ok()
    (folder,), (alone,) = finished(), finished("alone")
    (run,) = folder.glob("wandb/offline-run-*")
    record = wandb_record(run)
    assert record["state"] == "finished"
    assert {key: record["summary"][key] for key in metrics(folder)} == pytest.approx(metrics(folder))
    assert record["summary"]["forecast"]["_type"] == "image-file"
    assert (folder / "forecast.png").read_bytes() == (alone / "forecast.png").read_bytes()
    assert out.splitlines()[-1].endswith(f"wandb sync {run}")


def test_a_dead_helper_costs_only_the_wandb_run():
    process = spawn("train", *QUICK, "solver=direct", "logger=wandb")
    os.kill(helper_of(process), signal.SIGKILL)
    outcome = finish(process).ok()
    (folder,) = finished()
    assert (folder / "forecast.png").exists()
    assert "W&B could not finish" in outcome.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_helper_ends_with_the_command(number):
    process = spawn("train", *ENDLESS)
    helper = helper_of(process)
    wait_until(lambda: any(Path("runs").glob("*/resume.ckpt")), process)
    os.kill(helper, signal.SIGINT)  # a terminal's Ctrl-C reaches both
    process.send_signal(number)
    outcome = finish(process)
    deadline = time.monotonic() + 60
    while alive(helper) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not alive(helper)
    assert "Traceback" not in outcome.err
    if number == signal.SIGINT:
        (run,) = Path("runs").glob("*/wandb/offline-run-*")
        assert (outcome.code, wandb_record(run)["state"]) == (130, "failed")
