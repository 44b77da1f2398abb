"""Building a network from its settings."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from tefn.errors import TefnError, first_line, unknown

SHAPE = ("seq_len", "pred_len", "channels")


def build_model(model: Mapping[str, Any], seq_len: int, pred_len: int, channels: int) -> nn.Module:
    kind = _model_class(model["_target_"])
    options = {name: value for name, value in model.items() if name not in ("name", "_target_", "size")}
    known = [name for name in inspect.signature(kind).parameters if name not in SHAPE]
    for name in options:
        if name not in known:
            raise unknown("option", f"model.{name}", [f"model.{other}" for other in known])
    try:
        return kind(seq_len=seq_len, pred_len=pred_len, channels=channels, **options)
    except (ValueError, TypeError, AssertionError, RuntimeError, ZeroDivisionError) as error:
        raise TefnError(f"Cannot build model={model['name']}: {first_line(error).rstrip('.')}.") from error


def _model_class(target: str) -> type[nn.Module]:
    """A checkpoint names its own target, so nothing is called unless it is a forecasting network."""
    module, _, name = target.rpartition(".")
    try:
        kind = None if module.endswith("__main__") and module != "__main__" else _attribute(module, name)
    except (ImportError, AttributeError, ValueError) as error:
        raise TefnError(
            f"Cannot import the model {target} ({first_line(error)}). "
            "Install its package or add its folder to PYTHONPATH."
        ) from error
    if not (
        isinstance(kind, type)
        and issubclass(kind, nn.Module)
        and set(SHAPE) <= set(inspect.signature(kind).parameters)
    ):
        raise TefnError(f"{target} must be an nn.Module that takes {', '.join(SHAPE)}.")
    return kind


def _attribute(module: str, name: str) -> object:
    return getattr(importlib.import_module(module), name)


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
