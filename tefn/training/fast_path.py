"""The training of `ForecastModule` with hand-written gradients, and without the frameworks' cost per step.

A step is a few small matrix products: Lightning's hooks and autograd's bookkeeping would take twice
as long as the step itself. So Lightning hands over a burst of batches at a time and still runs the
epochs, validation and stopping.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from tefn.data.windows import Batch, OrderedBatches, ShuffledBatches
from tefn.training.datamodule import ForecastDataModule
from tefn.training.module import ForecastModule

BURST = 64

Burst = Iterator[tuple[Batch, int]]  # batches laid end to end, and how many they are


@dataclass
class Bursts:
    """The batches of `ShuffledBatches`, several at a time. They are gathered only when they are used."""

    batches: ShuffledBatches

    def __len__(self) -> int:
        return -(-len(self.batches) // BURST)

    def __iter__(self) -> Iterator[Burst]:
        indices = self.batches.indices()
        for start in range(0, len(indices), BURST):
            yield self._gather(indices[start : start + BURST])

    def _gather(self, indices: tuple[Tensor, ...]) -> Burst:
        """Gather as many batches at once as stay in the cache, or one if noise is drawn for each."""
        windows = self.batches.windows
        count = 1 if windows.noise.level else max(1, OrderedBatches(windows).size // self.batches.size)
        for start in range(0, len(indices), count):
            parts = indices[start : start + count]
            yield self.batches.gather(torch.cat(parts)), len(parts)


class FastDataModule(ForecastDataModule):
    def train_dataloader(self) -> Bursts:
        return Bursts(super().train_dataloader())


def bare_step(optimizer: torch.optim.Optimizer) -> Callable[[], object]:
    """Return a fused Adam's `step`, without the sorting and checking that take longer than its kernel.

    It holds while the rate and the `grad` tensors stay the same. The optimizer's own step makes the state,
    and it alone runs hooks. The kernel is private: `torch.optim.adam.adam` adds about 5% to a command.
    """
    group, *other_groups = optimizer.param_groups
    if other_groups or not optimizer.state or not _can_skip_step():
        return optimizer.step
    parameters = group["params"]
    gradients = [parameter.grad for parameter in parameters]
    states = [optimizer.state[parameter] for parameter in parameters]
    counts = torch.stack([state["step"] for state in states])  # one tensor, to count a step in one call
    for state, count in zip(states, counts, strict=True):
        state["step"] = count
    means, squares, steps = ([state[name] for state in states] for name in ("exp_avg", "exp_avg_sq", "step"))
    options = {name: group[name] for name in ("lr", "weight_decay", "eps", "amsgrad", "maximize")}
    options["beta1"], options["beta2"] = group["betas"]

    def step() -> None:
        counts.add_(1)
        torch._fused_adam_(parameters, gradients, means, squares, [], steps, **options)

    return step


def _can_skip_step() -> bool:
    """Say whether torch still has these private names, and no hook watches every optimizer's steps."""
    names = vars(sys.modules[torch.optim.Optimizer.__module__])
    hooked = any(names.get(f"_global_optimizer_{when}_hooks", True) for when in ("pre", "post"))
    return hasattr(torch, "_fused_adam_") and not hooked


class FastModule(ForecastModule):
    def __init__(self, model: nn.Module, lr: float, gradients: Callable[[], Any]) -> None:
        super().__init__(model, lr)
        self.make_gradients = gradients
        self.automatic_optimization = False

    def on_train_epoch_start(self) -> None:
        self.gradients = self.make_gradients()  # Lightning drops the gradients to validate

    @torch.no_grad()
    def training_step(self, burst: Burst, batch_idx: int) -> None:  # type: ignore[override]
        step = bare_step(self.trainer.optimizers[0])
        for batch, parts in burst:
            self.losses.update(self.gradients(batch, parts, step).expand(parts))
            self.steps += parts

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        self.lr_scheduler_step(self.trainer.lr_scheduler_configs[0].scheduler, None)
