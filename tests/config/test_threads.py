"""The number of threads follows the size of the work, and is put back."""

import math
import os

import pytest
import torch
from lightning import Callback

from tefn import Forecaster
from tefn.config import threads
from tests.helpers import QUICK, daily


class Watcher(Callback):
    def __init__(self):
        self.seen = set()

    def on_train_batch_start(self, *_):
        self.seen.add(torch.get_num_threads())


@pytest.fixture
def two_cores(monkeypatch, tmp_path):
    """A process in which PyTorch chose two threads by itself, outside any container."""
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)  # Dask sets it when it starts workers
    monkeypatch.setattr(threads, "_USUAL", 2)
    monkeypatch.setattr(threads, "CGROUP", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


def threads_in_training(**options):
    before = torch.get_num_threads()
    watcher = Watcher()
    Forecaster(pred_len=7, callbacks=[watcher], max_steps=1, **options).fit(daily(1600))
    assert torch.get_num_threads() == before
    return watcher.seen


@pytest.mark.parametrize(
    ("options", "expected"),
    [({"seq_len": 28}, 1), ({"model": "auto"}, 1), ({"model": "patchtst", "seq_len": 96}, 2)],
)
def test_small_steps_get_one_thread_and_large_ones_all(two_cores, options, expected):
    assert threads_in_training(**options) == {expected}


def test_the_users_own_number_wins(two_cores, monkeypatch):
    torch.set_num_threads(3)
    assert threads_in_training(seq_len=28) == {3}
    torch.set_num_threads(2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert threads_in_training(seq_len=28) == {2}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, math.inf),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
    ],
)
def test_large_work_stays_within_a_containers_quota(two_cores, tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with threads.threads_for():
        assert (threads.container_cores(), torch.get_num_threads()) == (cores, min(2, cores))


@pytest.mark.parametrize(("given", "used"), [(None, "PASSIVE"), ("ACTIVE", "ACTIVE")])
def test_a_command_lets_waiting_threads_sleep_unless_told_otherwise(tefn, monkeypatch, given, used):
    monkeypatch.setenv("OMP_WAIT_POLICY", given or "")
    if not given:
        monkeypatch.delenv("OMP_WAIT_POLICY")
    tefn("train", *QUICK, "model=naive").ok()
    assert os.environ["OMP_WAIT_POLICY"] == used
