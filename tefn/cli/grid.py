"""Deciding which jobs of a grid run side by side, under Hydra's own sweeper and launcher."""

import contextlib
import importlib
import sys
from typing import TYPE_CHECKING, Self

from omegaconf import DictConfig

from tefn.cli.workers import Workers
from tefn.errors import check_int

if TYPE_CHECKING:
    from tefn.job import Job


class GridWorkers(Workers):
    """Workers for a grid. Hydra's launcher takes one job at a time, so each is handed on and returns."""

    def __init__(self, asked: int | None, wandb: bool) -> None:
        super().__init__(asked or 1, _wandb_session if wandb else contextlib.nullcontext)
        self.asked = asked

    @classmethod
    def for_sweep(cls, config: DictConfig, jobs: int) -> Self | None:
        """Make the sweep's workers, or None if Hydra counts on a job having run by the time it returns."""
        hydra = config.hydra
        asked = config.get("workers")
        if asked is not None:
            check_int("workers", asked, 1)
        basic = all(hydra.runtime.choices[f"hydra/{group}"] == "basic" for group in ("sweeper", "launcher"))
        plain = basic and list(hydra.callbacks) == ["sweep"] and not (hydra.job.chdir or hydra.job.env_set)
        if plain and jobs > 1 and sys.platform == "linux":  # elsewhere forking is unsafe or impossible
            return cls(asked, config.logger.name == "wandb")
        return None

    def suit(self, job: "Job") -> bool:
        """Say whether a worker should run `job`. If so, import what it needs, once for all of them."""
        import torch

        from tefn.config.threads import usable_threads

        self.count = self.asked or usable_threads()
        if self.count == 1 or torch.cuda.is_available() or not (self.asked or job.small):  # CUDA cannot fork
            return False
        if job.settings.solver.name == "adam":
            importlib.import_module("tefn.training.adam")
        return True


def _wandb_session() -> contextlib.AbstractContextManager[None]:
    from tefn.runs.trackers import one_session

    return one_session()
