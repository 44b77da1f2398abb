"""How many threads a fit uses. It depends on the work's size and never on the load, so results repeat."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import torch

SMALL_STEP = 20_000_000  # multiply-adds in a forward pass, up to which a second thread is not worth its waits
CGROUP = Path("/sys/fs/cgroup")
_USUAL = torch.get_num_threads()  # PyTorch's own choice, which follows the process's affinity
_limits: list[int] = []  # those that are in force


def container_cores() -> float:
    """Give the cores that a container's quota of CPU time comes to, under cgroups 2 or 1."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # there is no such file, or the quota is "max"
            quota, period = map(int, " ".join((CGROUP / name).read_text() for name in names).split())
            if quota > 0:
                return max(1, quota // period)
    return math.inf


def _chosen_by_user() -> bool:
    """Tell whether the user has set the number of threads, in the environment or in PyTorch."""
    ours = _limits[-1] if _limits else min(_USUAL, os.cpu_count() or 1)
    return torch.get_num_threads() != ours or any(map(os.environ.get, ("OMP_NUM_THREADS", "MKL_NUM_THREADS")))


def usable_threads() -> int:
    """Count the threads that large work gets: the user's number, or PyTorch's within the quota."""
    threads = torch.get_num_threads()
    return threads if _chosen_by_user() else int(min(threads, container_cores()))


@contextlib.contextmanager
def threads_for(multiply_adds: float = math.inf) -> Iterator[None]:
    """Run steps of this size on one thread if they are small, and else on all. Then put the number back."""
    before = torch.get_num_threads()
    threads = 1 if multiply_adds <= SMALL_STEP and not _chosen_by_user() else usable_threads()
    if threads == before:
        yield
        return
    torch.set_num_threads(threads)
    _limits.append(threads)
    try:
        yield
    finally:
        _limits.pop()
        torch.set_num_threads(before)
