"""What a network costs: its multiply-adds, its memory, and the time of a step and of inference."""

import contextlib
import logging
import math
import statistics
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import FlopCounterMode

from tefn.config.settings import Settings
from tefn.data.table import DenseTable
from tefn.data.windows import Batch, SplitWindows
from tefn.errors import TefnError, first_line
from tefn.training.build import model_size
from tefn.training.devices import as_found, choose_device, clock
from tefn.training.fit import build, with_solver
from tefn.training.losses import make_loss, training_loss
from tefn.training.optimizers import make_optimizer, weight_groups
from tefn.training.recipes import recipe_for

log = logging.getLogger(__name__)

BATCH = 32  # for every model, so that their steps do the same work
LEAST_CALLS = 3
MOST_CALLS = 200
SECONDS = 2

Step = Callable[[Batch], None]


def measure_cost(settings: Settings, table: DenseTable) -> dict[str, float]:
    """Measure a new, untrained network. A measurement that fails is left out, with a warning."""
    settings = with_solver(settings)
    cost: dict[str, float] = {}

    with as_found(choose_device(settings.trainer["accelerator"])), _optional("The cost"):
        model, splits, batch = _prepare(settings, table)
        with _optional("The multiply-adds"):
            cost["model/multiply_adds"] = multiply_adds(model, batch)
        with _optional("The time of inference"):
            cost["time/inference_ms"] = _inference_ms(model.to(splits.device), batch)
        if settings.solver.name == "adam" and list(model.parameters()):
            with _optional("The time of a step"):
                cost["time/bare_step_ms"] = _step_ms(model, splits, settings, batch)
            with _optional("The peak memory"):
                cost["memory/step_bytes"] = _step_bytes(model, splits, settings, batch)
    return cost


def measure_shape(settings: Settings, table: DenseTable) -> dict[str, float]:
    """Give the metrics of a run on data from which nothing is to be learned: size and step time."""
    if settings.seq_len == "auto" or settings.solver.name == "direct":
        raise TefnError(f"dataset={settings.dataset.name} times Adam's steps. Give seq_len and solver=adam.")
    model, splits, batch = _prepare(settings, table)
    metrics = model_size(model)
    if settings.measure_cost:
        metrics |= measure_cost(settings, table)
    if list(model.parameters()):
        step_ms = metrics.get("time/bare_step_ms") or _step_ms(model, splits, settings, batch)
        metrics["time/step_ms"] = step_ms
    elif not settings.measure_cost:
        raise TefnError(f"model={settings.model['name']} learns nothing, so it has no step to time.")
    return metrics


def multiply_adds(model: nn.Module, batch: Batch) -> int:
    """Count the multiply-adds in the matrix products and convolutions that forecast one window.

    PyTorch's counter gives 0 for the fused kernels of attention, Transformer layers and LSTMs on a CPU.
    So they are switched off, and the model is moved to the CPU, for the same count on every machine.
    """
    window = Batch._make(None if part is None else part[:1].cpu() for part in batch)
    aten = torch.ops.aten
    vector_products = {
        aten.dot: lambda vector, *_, **__: 2 * math.prod(vector),
        aten.mv: lambda matrix, *_, **__: 2 * math.prod(matrix),
        aten.addmv: lambda bias, matrix, *_, **__: 2 * math.prod(matrix),
    }
    fast_path = torch.backends.mha.get_fastpath_enabled()
    mkldnn = torch.backends.mkldnn.enabled
    try:
        torch.backends.mha.set_fastpath_enabled(False)
        torch.backends.mkldnn.enabled = False  # type: ignore[assignment]
        with (
            sdpa_kernel(SDPBackend.MATH),
            FlopCounterMode(display=False, custom_mapping=vector_products) as flops,
        ):
            window.through(model.cpu().eval())
    finally:
        torch.backends.mha.set_fastpath_enabled(fast_path)
        torch.backends.mkldnn.enabled = mkldnn
    return flops.get_total_flops() // 2


class TensorMemory(TorchDispatchMode):
    """Records the most bytes held at once by the tensors that are made inside it, or given to `add`.

    Unlike the figures of a process or an allocator, this owes nothing to earlier jobs, and means the same on
    every device. It does not see the scratch space inside a kernel.
    """

    def __init__(self) -> None:
        super().__init__()
        self.sizes: weakref.WeakKeyDictionary[torch.UntypedStorage, int] = weakref.WeakKeyDictionary()
        self.peak = 0

    def add(self, tensors: object) -> None:
        """Count these tensors until they are freed. Views of one storage count once."""
        for tensor in tree_leaves(tensors):
            if isinstance(tensor, Tensor) and tensor.layout == torch.strided:
                storage = tensor.untyped_storage()
                self.sizes[storage] = storage.nbytes()
        self.peak = max(self.peak, sum(self.sizes.values()))

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        self.add(result)
        return result


@contextlib.contextmanager
def _optional(measurement: str) -> Iterator[None]:
    """Turn a failure into a warning. A user's model may raise anything, and its run must survive."""
    try:
        yield
    except Exception as error:
        log.warning(f"{measurement} could not be measured: {first_line(error)}")


def _prepare(settings: Settings, table: DenseTable) -> tuple[nn.Module, SplitWindows, Batch]:
    """Build the network as training would find it, and a batch. Too few windows are repeated."""
    recipe = recipe_for(settings.model)
    model, splits = build(recipe.choose(settings, table), table)
    recipe.start(model, splits)
    index = torch.arange(BATCH) % len(splits.train)
    return model, splits, splits.train[index.to(splits.device)]


def _new_step(model: nn.Module, splits: SplitWindows, settings: Settings) -> Step:
    """Make a function that does the forward pass, the backward pass and the update, outside Lightning."""
    model.to(splits.device).train().zero_grad()
    gradients = recipe_for(settings.model).steps(model, splits, settings).gradients
    by_hand = gradients() if gradients and settings.plain_optimizer else None
    loss = make_loss(settings.loss, settings.loss_options)
    if isinstance(loss, nn.Module):
        loss.to(splits.device)
    optimizer = make_optimizer(weight_groups(model, loss, settings.lr), settings.optimizer)

    def backward(batch: Batch) -> Any:
        optimizer.zero_grad()
        value = training_loss(batch.through(model), batch, loss, model)
        value.backward()
        return value.detach()

    def step(batch: Batch) -> None:
        if by_hand:
            by_hand(batch)
            optimizer.step()
        else:
            optimizer.step(lambda: backward(batch))  # some optimisers call it several times

    return step


def _step_bytes(model: nn.Module, splits: SplitWindows, settings: Settings, batch: Batch) -> int:
    model.to(splits.device).zero_grad()
    with TensorMemory() as memory:
        memory.add([*model.parameters(), *model.buffers(), *batch])
        step = _new_step(model, splits, settings)
        step(batch)
        step(batch)  # Adam's state exists only after the first
    return memory.peak


def _step_ms(model: nn.Module, splits: SplitWindows, settings: Settings, batch: Batch) -> float:
    step = _new_step(model, splits, settings)
    return _median_ms(lambda: step(batch), splits.device)


@torch.no_grad()
def _inference_ms(model: nn.Module, batch: Batch) -> float:
    model.eval()
    return _median_ms(lambda: batch.through(model), batch.x.device)


def _median_ms(work: Callable[[], object], device: torch.device) -> float:
    """Time `work` repeatedly, after one call of warm-up."""
    work()
    times: list[float] = []
    while len(times) < LEAST_CALLS or (sum(times) < SECONDS and len(times) < MOST_CALLS):
        started = clock(device)
        work()
        times.append(clock(device) - started)
    return 1000 * statistics.median(times)
