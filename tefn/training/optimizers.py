"""The optimiser and the schedule of its learning rate, each by name or by path."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from tefn.config.settings import ADAM, Settings
from tefn.config.targets import import_class
from tefn.errors import TefnError, first_line, unknown

INTERVALS = ("epoch", "step")


def weight_groups(model: Any, loss: object, lr: float) -> list[dict[str, Any]]:
    """Group the weights by their rate, with those of a loss that has any.

    A model's `own_rate()` may give a multiple of `lr`, and the weights that get it.
    """
    factor, special = model.own_rate() if hasattr(model, "own_rate") else (1, [])
    rest = [weight for weight in model.parameters() if not any(weight is other for other in special)]
    rest += loss.parameters() if isinstance(loss, torch.nn.Module) else []
    return [{"params": rest, "lr": lr}, *([{"params": special, "lr": factor * lr}] if special else [])]


def make_optimizer(
    groups: list[dict[str, Any]], optimizer: Mapping[str, Any] = ADAM, clipped: bool = False
) -> Optimizer:
    """Make the optimiser for groups such as `{"params": [...], "lr": 0.01}`.

    Adam and AdamW get their fused kernel where that works. It takes no complex weights, and Lightning
    cannot always clip its gradients.
    """
    kind = import_class(optimizer["_target_"], Optimizer)
    options = {name: value for name, value in optimizer.items() if name != "_target_"}
    if kind in (torch.optim.Adam, torch.optim.AdamW) and "foreach" not in options:
        real = all(weight.is_floating_point() for group in groups for weight in group["params"])
        options.setdefault("fused", real and not clipped)
    with _explained(optimizer["_target_"], "optimizer"):
        return kind(groups, lr=groups[0]["lr"], **options)


class OneCycle(OneCycleLR):
    """Resumes at the saved step of this Trainer's cycle, which may be longer than the saved one."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.last_epoch = state_dict["last_epoch"]


def make_schedule(
    optimizer: Optimizer, schedule: str, options: Mapping[str, Any] | None, count_steps: Callable[[], float]
) -> dict[str, Any]:
    """Make the scheduler, and say when it steps, in the form that Lightning takes.

    `count_steps` gives the steps of the whole fit. It is called only if needed, as it sets up the loader.
    """
    if "." in schedule:
        return _schedule_by_path(optimizer, schedule, dict(options or {}))
    if schedule == "constant":
        return {"scheduler": LambdaLR(optimizer, lambda epoch: 1.0), "interval": "epoch"}
    if schedule == "halving":
        factors = [lambda epoch: 0.5 ** max(0, epoch - 1), lambda epoch: 1.0]  # an own rate is not halved
        return {"scheduler": LambdaLR(optimizer, factors[: len(optimizer.param_groups)]), "interval": "epoch"}
    steps = count_steps()
    if not 0 <= steps < math.inf:
        raise TefnError(f"schedule={schedule} needs to know the number of steps. Set max_steps.")
    if schedule == "cosine":
        cosine = LambdaLR(optimizer, lambda step: (1 + math.cos(math.pi * min(1, step / max(1, steps)))) / 2)
        return {"scheduler": cosine, "interval": "step"}
    rates = [group["lr"] for group in optimizer.param_groups]
    cycle = OneCycle(optimizer, rates, max(10, int(steps)), pct_start=0.2, cycle_momentum=False)
    return {"scheduler": cycle, "interval": "step"}


def _schedule_by_path(optimizer: Optimizer, path: str, options: dict[str, Any]) -> dict[str, Any]:
    kind = import_class(path, LRScheduler)
    interval = options.pop("interval", "epoch")
    if interval not in INTERVALS:
        raise unknown("schedule_options.interval", interval, INTERVALS)
    with _explained(path, "schedule_options"):
        config = {"scheduler": kind(optimizer, **options), "interval": interval}
    if not issubclass(kind, ReduceLROnPlateau):
        return config
    if interval == "step":
        raise TefnError(f"{path} follows each epoch's validation MSE. Leave schedule_options.interval out.")
    return config | {"monitor": "val/mse", "strict": False}  # a refit has no validation


def try_optimizer(settings: Settings) -> None:
    """Take a step on a spare weight, so that a bad path or argument is refused before any data is read."""
    weight = torch.nn.Parameter(torch.ones(2, 2))
    optimizer = make_optimizer([{"params": [weight], "lr": settings.lr}], settings.optimizer)
    scheduler = make_schedule(optimizer, settings.schedule, settings.schedule_options, lambda: 1)["scheduler"]

    def closure() -> Any:
        optimizer.zero_grad()
        loss = weight.square().sum()
        loss.backward()
        return loss.detach()

    with _explained(settings.optimizer["_target_"], "optimizer"):
        optimizer.step(closure)
    with _explained(settings.schedule, "schedule_options"):
        scheduler.step(*[1.0] * isinstance(scheduler, ReduceLROnPlateau))


@contextlib.contextmanager
def _explained(path: str, group: str) -> Iterator[None]:
    """Turn a failure of the class at `path` into a message that says where its arguments go."""
    try:
        yield
    except Exception as error:  # the user's code can raise anything
        reason = first_line(error).rstrip(".")
        raise TefnError(f"Cannot use {path}: {reason}. Its arguments go under {group}.") from error
