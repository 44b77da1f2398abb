"""Building a network from its settings."""

import functools
import inspect
import io
import random
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.parameter import is_lazy

from tefn.config.model_file import failure, import_model, model_file
from tefn.config.targets import import_class, instantiate
from tefn.data.calendar import CalendarKind, field_count
from tefn.errors import TefnError, first_line, unknown

SHAPE = ("seq_len", "pred_len", "channels")
LABELS = ("name", "_target_", "_recipe_", "size")  # the keys under `model` that are no arguments
TSLIB_SEED = 2021  # with which Time-Series-Library seeds NumPy and Python


def model_class(model: dict[str, Any]) -> type[nn.Module]:
    """Import the network's class, and check that its constructor takes the shape and the options."""
    kind = import_class(model["_target_"], nn.Module)
    if file := model_file(model):
        import_model(file)
    parameters = inspect.signature(kind).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return kind
    if not set(SHAPE) <= set(parameters):
        raise TefnError(f"{model['_target_']} must be an nn.Module that takes {', '.join(SHAPE)}.")
    accepted = [name for name in parameters if name not in SHAPE]
    for name in model:
        if name not in (*accepted, *LABELS):
            raise unknown("option", f"model.{name}", [f"model.{other}" for other in accepted])
    return kind


def build_model(model: dict[str, Any], seq_len: int, pred_len: int, channels: int) -> nn.Module:
    """Build the network on the CPU, with every weight in place and ready for Adam."""
    kind = model_class(model)
    options = {name: value for name, value in model.items() if name not in LABELS}
    shape = {"seq_len": seq_len, "pred_len": pred_len, "channels": channels}
    if taken := set(SHAPE) & set(options):
        raise TefnError(f"model.{min(taken)} comes from the run and its data. Leave it out.")
    if file := model_file(model):
        del options["file"]
        options["make"] = functools.partial(_from_file, file)
    try:
        network = kind(**shape, **instantiate(options, nn.Module))
    except (ValueError, TypeError, AssertionError, RuntimeError, ZeroDivisionError, LookupError) as error:
        reason = first_line(error).rstrip(".")
        raise TefnError(f"Cannot build model={model['name']}: {reason}.") from error
    for layer in network.modules():
        if isinstance(layer, nn.Embedding | nn.EmbeddingBag):
            layer.sparse = False  # Adam takes the same gradient, but only as a dense tensor
    if _lazy_weights(network):
        try_model(network.eval(), model["name"], (1, seq_len, channels), pred_len, torch.device("cpu"))
        network.train()
    if unused := _lazy_weights(network):
        raise TefnError(f"model={model['name']} never uses its lazy weight {unused[0]}. Remove that layer.")
    return network


def _from_file(file: Path, configs: Any) -> nn.Module:
    """Build a file's model, with the same draws from NumPy and Python each time.

    Some models draw what no checkpoint holds, such as FEDformer's frequencies. The weights follow `seed`.
    """
    kind = import_model(file)
    if not issubclass(kind, nn.Module):
        raise TefnError(f"{kind.__name__} must be a subclass of nn.Module")
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    random.seed(TSLIB_SEED)
    np.random.seed(TSLIB_SEED)  # noqa: NPY002
    try:
        return kind(configs)
    except Exception as error:  # the user's code can raise anything
        raise TefnError(failure(error, file)) from error
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _lazy_weights(model: nn.Module) -> list[str]:
    """Name the weights and buffers that get their size from the first input."""
    return [name for name, tensor in (*model.named_parameters(), *model.named_buffers()) if is_lazy(tensor)]


def learns(model: nn.Module) -> bool:
    """Say whether the model has any weight that is not frozen."""
    return any(weight.requires_grad for weight in model.parameters())


def uses_calendar(model: nn.Module) -> CalendarKind:
    """Models that set this attribute get the calendar tensor as their second input."""
    kind = getattr(model, "uses_calendar", False)
    return "extended" if kind == "extended" else bool(kind)


@torch.no_grad()
def try_model(
    model: nn.Module, name: str, shape: tuple[int, int, int], pred_len: int, device: torch.device
) -> None:
    """Run a model once on an input [batch, seq_len, channels], and say clearly what goes wrong."""
    batch, seq_len, channels = shape
    inputs = [torch.ones(shape, device=device)]
    if kind := uses_calendar(model):
        inputs.append(torch.zeros(batch, seq_len + pred_len, field_count(kind), device=device))
    try:
        forecast = model(*inputs)
    except Exception as error:  # the user's code can raise anything
        alone = model.training and batch == 1
        raise TefnError(
            f"model={name} fails with these model options on an input of the shape {shape}: "
            f"{first_line(error).rstrip('.')}. "
            + ("Use a batch_size of 2 or more." if alone else "Check the options, seq_len and the channels.")
        ) from error
    if model.training:
        return  # a recipe or a loss may expect something else in training
    if not isinstance(forecast, torch.Tensor) or not forecast.is_floating_point():
        got = getattr(forecast, "dtype", type(forecast).__name__)
        raise TefnError(f"model={name} must return one tensor of real numbers, got {got}.")
    expected = (batch, pred_len, channels)
    if forecast.shape != expected:
        raise TefnError(
            f"model={name} must return [batch, pred_len, channels]: "
            f"expected {expected}, got {tuple(forecast.shape)}."
        )


def model_size(model: nn.Module) -> dict[str, float]:
    """Count the weights, and their bytes as a file of their own, which is what the paper's Fig. 6 shows."""
    buffer = io.BytesIO()
    torch.save(model.state_dict(), buffer)
    return {"model/parameters": sum(p.numel() for p in model.parameters()), "model/bytes": buffer.tell()}
