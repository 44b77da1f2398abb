"""A network's structure inside a Lightning checkpoint, so that it opens with `weights_only=True`."""

import io
import os
import pickle
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import torch
from lightning.fabric.utilities.cloud_io import get_filesystem
from torch import Tensor, nn

from tefn.config.settings import training_paths
from tefn.config.targets import import_class
from tefn.config.trust import check_target
from tefn.errors import TefnError, first_line

BY_HAND = "Build the network yourself, and pass it: load_from_checkpoint(path, model=network)."
ARGUMENT_KEYS = ("hyper_parameters", "hparams", "module_arguments")  # Lightning reads all three
# Stock layers, such as nn.TransformerEncoderLayer, hold these as functions.
ACTIVATIONS = {
    f"{function.__module__}.{function.__name__}": function
    for function in (nn.functional.relu, nn.functional.gelu, nn.functional.silu)
}


def pack_network(model: nn.Module) -> Tensor | None:
    """The pickled network as bytes in a tensor, or None if it cannot be pickled."""
    buffer = io.BytesIO()
    try:
        torch.save(model, buffer)
    except (pickle.PicklingError, AttributeError, TypeError, RuntimeError):
        return None
    return torch.frombuffer(bytearray(buffer.getbuffer()), dtype=torch.uint8)


def read_checkpoint(
    checkpoint: str | os.PathLike[str] | IO[bytes], trust: bool
) -> tuple[Path, dict[str, Any]]:
    """Before 2.6.6, Lightning may unpickle anything, and calls a function that the file names."""
    if isinstance(checkpoint, str | os.PathLike):
        path = Path(checkpoint)
        content = get_filesystem(os.fspath(checkpoint)).cat_file(os.fspath(checkpoint))
    else:
        path, content = Path(str(getattr(checkpoint, "name", ""))), checkpoint.read()
        checkpoint.seek(0)
    try:
        saved = torch.load(io.BytesIO(content), "cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise TefnError(
            f"{path} is damaged, or holds objects whose unpickling could run code. If you trust it, build "
            "the network and call load_from_checkpoint(path, model=network, trust=True)."
        ) from error
    if "format_version" in saved:
        raise TefnError(f"{path} is a run's model, not a Lightning checkpoint. Open it with Forecaster.load.")
    if not trust and any(isinstance(part, dict) and "_instantiator" in part for part in saved.values()):
        raise TefnError(f"{path} names a function that is to build it. If you trust it, add trust=True.")
    return path, saved


def check_training_paths(path: Path, saved: dict[str, Any], trust: bool, replaced: Collection[str]) -> None:
    """Raise unless the file may import its loss, optimiser and scheduler, other than the `replaced`."""
    for key in ARGUMENT_KEYS:
        arguments = dict(saved.get(key) or {})
        kept = {name: value for name, value in arguments.items() if name not in replaced}
        # With `hparams_name`, Lightning passes them all as the one argument of that name.
        for target in training_paths(kept) + training_paths({saved.get("hparams_name", ""): arguments}):
            check_target(target, path, trust)


def unpack_network(path: Path, saved: dict[str, Any], trust: bool) -> nn.Module:
    """The pickle may name only activations, and `nn.Module`s that a checkpoint may import."""
    if saved.get("network") is None:
        raise TefnError(f"{path} holds weights, but not the network's structure. {BY_HAND}")
    packed = saved["network"].numpy().tobytes()
    names = set(torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(packed))) - set(ACTIVATIONS)
    try:
        for name in sorted(names):
            check_target(name, path, trust)
        classes = [import_class(name, nn.Module) for name in sorted(names)]
        with torch.serialization.safe_globals([*classes, *ACTIVATIONS.values()]):
            return torch.load(io.BytesIO(packed), "cpu", weights_only=True)
    except (TefnError, pickle.UnpicklingError) as error:
        raise TefnError(f"The network cannot be rebuilt. {first_line(error)} {BY_HAND}") from error
