"""Building a network from its settings."""

import inspect
import io
from typing import Any

import torch
from torch import nn

from tefn.config.targets import import_class, instantiate
from tefn.errors import TefnError, first_line, unknown

SHAPE = ("seq_len", "pred_len", "channels")
LABELS = ("name", "_target_", "_recipe_", "size")  # the keys under `model` that are no arguments


def model_class(model: dict[str, Any]) -> type[nn.Module]:
    kind = import_class(model["_target_"], nn.Module)
    if not set(SHAPE) <= set(inspect.signature(kind).parameters):
        raise TefnError(f"{model['_target_']} must be an nn.Module that takes {', '.join(SHAPE)}.")
    return kind


def build_model(model: dict[str, Any], seq_len: int, pred_len: int, channels: int) -> nn.Module:
    kind = model_class(model)
    accepted = [name for name in inspect.signature(kind).parameters if name not in SHAPE]
    options = {name: value for name, value in model.items() if name not in LABELS}
    for name in options:
        if name not in accepted:
            raise unknown("option", f"model.{name}", [f"model.{other}" for other in accepted])
    try:
        return kind(seq_len=seq_len, pred_len=pred_len, channels=channels, **instantiate(options, nn.Module))
    except (ValueError, TypeError, AssertionError, RuntimeError, ZeroDivisionError) as error:
        raise TefnError(f"Cannot build model={model['name']}: {first_line(error).rstrip('.')}.") from error


def uses_calendar(model: nn.Module) -> bool:
    """Models that set this attribute get the calendar tensor as their second input."""
    return bool(getattr(model, "uses_calendar", False))


def try_model(model: nn.Module, name: str, seq_len: int, pred_len: int) -> None:
    """Run a model for two channels once, so that sizes that do not work together fail before training."""
    try:
        shape = tuple(model.eval()(torch.ones(1, seq_len, 2)).shape)
    except (RuntimeError, IndexError, TypeError, ValueError, ZeroDivisionError) as error:
        raise TefnError(f"model={name} fails with these model options: {first_line(error)}") from error
    if shape != (1, pred_len, 2):
        raise TefnError(
            f"model={name} must return [batch, pred_len, channels]: expected {(1, pred_len, 2)}, got {shape}."
        )


def make_optimizer(groups: list[dict[str, Any]], clipped: bool = False) -> torch.optim.Optimizer:
    """Make Adam for groups such as `{"params": [...], "lr": 0.01}`, with its fused kernel where that works.

    The kernel takes no complex weights, and Lightning cannot always clip its gradients.
    """
    real = all(weight.is_floating_point() for group in groups for weight in group["params"])
    return torch.optim.Adam(groups, fused=real and not clipped)


def model_size(model: nn.Module) -> dict[str, float]:
    """Count the weights, and their bytes as a file of their own, which is what the paper's Fig. 6 shows."""
    buffer = io.BytesIO()
    torch.save(model.state_dict(), buffer)
    return {"model/parameters": sum(p.numel() for p in model.parameters()), "model/bytes": buffer.tell()}
