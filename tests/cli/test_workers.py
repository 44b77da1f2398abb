"""A grid's small jobs in forked workers."""

import contextlib
import os
import signal
import sys
from pathlib import Path

import pytest
import torch

from tefn import job
from tests.helpers import QUICK, finish, finished, metrics, start, wait_until

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or torch.cuda.is_available(), reason="workers are forked, on Linux without CUDA"
)
SWEEP = ("--multirun", *QUICK, "workers=2")
ENDLESS = (*SWEEP, "seed=1,2,3", "trainer.max_epochs=9999", "patience=9999")


def scores(runs_dir):
    return {folder.name: metrics(folder)["test/mse"] for folder in finished(runs_dir)}


def children(process):
    pid = process.process.pid
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def two_running():
    process = start("train", *ENDLESS)
    wait_until(lambda: len(list(Path().glob("runs/*/resume.ckpt"))) == 2, process)
    return process, children(process)


def test_workers_give_the_serial_scores_skip_a_repeat_and_outlive_a_failure(tefn):
    grid = "lr=0.01,0.01,1e30,0.1"
    tefn("train", *SWEEP, grid, "workers=1", "runs_dir=serial").refuses("1 of 4 jobs failed")
    outcome = tefn("train", *SWEEP, grid)
    outcome.refuses("lr=1e+30", "diverged", "1 of 4 jobs failed")
    assert "2 ran, 1 skipped" in outcome.out and outcome.out.count("saved") == 2
    assert scores("runs") == scores("serial")


@pytest.mark.parametrize(
    ("threads", "options", "shared"),
    [
        (2, (), True),
        (1, (), False),
        (2, ("workers=1",), False),
        (2, ("seq_len=600", "pred_len=600"), False),
        (2, ("seq_len=600", "pred_len=600", "workers=2"), True),
        (2, ("trainer.max_steps=1",), False),
    ],
)
def test_by_default_small_jobs_take_a_thread_each(tefn, monkeypatch, threads, options, shared):
    def note(self):
        Path(f"{os.getpid()}.pid").touch()
        os._exit(3) if os.getpid() != parent else sys.exit()

    parent = os.getpid()
    monkeypatch.setattr(job.Job, "run", note)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    outcome = tefn("train", "--multirun", *QUICK, "seed=1,2,3", *options)
    assert Path(f"{parent}.pid").exists() != shared
    if shared:  # and a worker that dies costs its own job alone
        outcome.refuses("3 of 3 jobs failed", "status 3")
        assert len(list(Path().glob("*.pid"))) == 3


def test_workers_must_be_a_count(tefn):
    tefn("train", *SWEEP, "seed=1,2", "workers=0").refuses("workers", "at least 1")


@pytest.mark.parametrize(
    ("stop", "everyone"), [(signal.SIGINT, True), (signal.SIGINT, False), (signal.SIGTERM, False)]
)
@pytest.mark.slow
def test_an_interrupted_sweep_stops_its_workers_cleanly(stop, everyone):
    process, workers = two_running()
    process.send_signal(stop)  # first, or it could see a worker die and start the next job
    for pid in workers if everyone else ():  # as a terminal does
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, stop)
    outcome = finish(process)
    assert (outcome.code, outcome.err.strip()) == (130, "Interrupted.")
    assert len(workers) == 2 and not any(map(running, workers))
    assert {path.stem for path in Path().glob("runs/demo*/*")} == {"resume"}


def test_a_killed_sweep_takes_its_workers_with_it_and_resumes(tefn):
    sweep = (*SWEEP, "seed=1,2,3", "trainer.max_epochs=12", "patience=12")
    process = start("train", *sweep)
    wait_until(lambda: finished() and list(Path().glob("runs/*seed3*/resume.ckpt")), process)
    workers = children(process)
    process.kill()
    finish(process)
    while any(map(running, workers)):
        pass
    before = len(finished())
    assert before < 3
    assert f"{3 - before} ran, {before} skipped" in tefn("train", *sweep, "resume=true").ok().out
    tefn("train", *sweep, "runs_dir=unbroken").ok()
    assert scores("runs") == scores("unbroken") and len(list(Path("runs").glob("demo*"))) == 3
