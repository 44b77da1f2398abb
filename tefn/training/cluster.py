"""Telling Lightning when a cluster's variables do not describe this run."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities import rank_zero_only


class OneProcess(LightningEnvironment):
    """A run that is the only process of its own group, whatever rank a scheduler has given it."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return 0


def cluster_environment(options: dict[str, Any]) -> LightningEnvironment | None:
    """Choose the environment for these Trainer options, or None to let Lightning detect the cluster.

    Lightning takes every task of a SLURM job for one process of the same run, and starts none itself.
    """
    if options.get("num_nodes", 1) != 1:
        return None
    devices = options.get("devices", 1)
    # Where `auto` finds several devices, their number replaces it before the fit.
    if (len(devices) if isinstance(devices, list) else devices) in (1, "auto"):
        return OneProcess()
    return LightningEnvironment() if os.environ.get("SLURM_NTASKS") == "1" else None


@contextlib.contextmanager
def own_rank(global_rank: int) -> Iterator[None]:
    """Let loggers and callbacks see the rank in this run. Lightning reads the scheduler's on import."""
    before = vars(rank_zero_only)["rank"]
    vars(rank_zero_only)["rank"] = global_rank
    try:
        yield
    finally:
        vars(rank_zero_only)["rank"] = before
