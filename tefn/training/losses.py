"""The training loss, by name or by path. Targets that are masked count for nothing in it."""

import functools
import importlib
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, cast

import torch
from torch import Tensor, nn

from tefn.data.windows import Batch
from tefn.errors import TefnError, first_line

# The two that are worked out here from the error, or any function of the forecast and the targets.
Loss = Literal["mse", "spectral"] | Callable[[Tensor, Tensor], Tensor]

TORCH_LOSSES = {"mae": nn.L1Loss, "huber": nn.HuberLoss}
STAND_IN = 1.0  # for a masked target and its forecast; a relative error would divide by 0


def make_loss(name: str, options: Mapping[str, Any] | None = None) -> Loss:
    """Make the loss of this name or path. A class is built with `options`, and a function gets them."""
    if name in ("mse", "spectral"):
        return cast(Loss, name)
    loss = TORCH_LOSSES.get(name) or _import(name)
    is_class = isinstance(loss, type)
    if not callable(loss) or (isinstance(loss, type) and not issubclass(loss, nn.Module)):
        raise TefnError(f"loss={name} must be a function or a subclass of nn.Module.")
    try:
        if is_class:
            return loss(**options or {})
        if inspect.isfunction(loss):
            inspect.signature(loss).bind("forecast", "targets", **options or {})
    except Exception as error:  # the user's code can raise anything
        raise TefnError(
            f"Cannot use loss={name}: {first_line(error).rstrip('.')}. "
            "It is called with the forecast and the targets, and its other arguments go under loss_options."
        ) from error
    return functools.partial(loss, **options) if options else loss


def _import(path: str) -> Any:
    module, _, name = path.rpartition(".")
    try:
        return None if module.endswith(".__main__") else getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise TefnError(f"Cannot import {path} ({first_line(error)}). Is it on PYTHONPATH?") from error


def training_loss(predicted: Tensor, batch: Batch, loss: Loss, model: nn.Module | None = None) -> Tensor:
    """Give the loss of a forecast, plus the `extra_loss()` of the model that just made it, if it has one."""
    if isinstance(loss, str):
        total = _error_loss(predicted, batch, loss)
    else:
        total = _function_loss(predicted.float(), batch, loss)
    extra_loss = getattr(model, "extra_loss", None)
    if callable(extra_loss):
        total = total + _one_number(extra_loss(), "The model's extra_loss()")
    return total


def _error_loss(predicted: Tensor, batch: Batch, kind: str) -> Tensor:
    """Take `mse` or `spectral` in the windows' own memory order, which spares the backward pass a copy.

    `spectral` is adapted from FreDF (Wang et al., ICLR 2025): the absolute error of the orthonormal Fourier
    coefficients, whose errors are far less correlated than those of neighbouring steps, plus some MAE.
    FreDF takes each coefficient's modulus, and adds MSE.
    """
    if kind == "mse" and batch.mask is None:
        return nn.functional.mse_loss(predicted.mT, batch.y.mT)
    error = predicted.mT.float() - batch.y.mT
    if batch.mask is not None:
        error = error * batch.mask.mT
    if kind == "mse":
        loss = error.square().mean()
    else:  # on average π/2 · |real or imaginary part| is the modulus, which is slower to differentiate
        parts = torch.view_as_real(torch.fft.rfft(error, norm="ortho"))
        loss = 0.8 * math.pi / 2 * parts.abs().mean() + 0.2 * error.abs().mean()
    return loss if batch.mask is None else loss * error.numel() / batch.mask.sum().clamp(min=1)


def _function_loss(predicted: Tensor, batch: Batch, function: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """Call a loss that knows no mask, on tensors [batch, pred_len, channels].

    Channels without a target are left out. In any other gap the forecast and the target get the same
    constant, which keeps the time axis whole, and the result is scaled to a mean over the real targets.
    """
    targets = batch.y
    scale: Tensor | float = 1.0
    if batch.mask is not None:
        real = batch.mask > 0
        scored = real.any(1).any(0)
        if not scored.any():
            return 0 * predicted.sum()
        predicted = torch.where(real, predicted, STAND_IN)[..., scored]
        targets = torch.where(real, targets, STAND_IN)[..., scored]
        scale = targets.numel() / real.sum()
    try:
        value = function(predicted.contiguous(), targets.contiguous())
    except Exception as error:  # the user's code can raise anything
        raise TefnError(
            f"The loss fails on a forecast and targets of the shape {tuple(targets.shape)}: "
            f"{first_line(error).rstrip('.')}. Check loss and loss_options."
        ) from error
    value = _one_number(value, "The loss")
    if predicted.requires_grad and not value.requires_grad:
        raise TefnError("The loss has no gradient. Compute it from the forecast with torch's operations.")
    return scale * value


def _one_number(value: object, source: str) -> Tensor:
    if not (isinstance(value, Tensor) and value.numel() == 1):
        got = f"the shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        raise TefnError(f"{source} must return a tensor with one number, such as a mean; got {got}.")
    return value.reshape(())
