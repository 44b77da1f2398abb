"""Choosing a device, and timing work on it."""

import ctypes
import os
import platform
import time

import torch

from tefn.errors import TefnError, unknown


def choose_device(accelerator: str = "auto", devices: object = 1) -> torch.device:
    """The device that Lightning would pick for these arguments, without the cost of importing it."""
    found = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    wanted = {"auto": list(found), "gpu": ["cuda", "mps"]} | {name: [name] for name in found}
    if accelerator not in wanted:
        raise unknown("trainer.accelerator", accelerator, wanted)
    for name in wanted[accelerator]:
        if found[name]:
            index = devices[0] if isinstance(devices, list) and devices else 0
            return torch.device(name) if name == "cpu" else torch.device(name, index)
    raise TefnError(
        f"trainer.accelerator={accelerator} needs a GPU, and PyTorch finds none of that kind. "
        "Use trainer.accelerator=cpu or auto."
    )


def is_first_process() -> bool:
    """Whether this is rank 0 of a distributed run started by Lightning, torchrun or srun."""
    return not any(
        int(os.environ.get(name, 0)) for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    )


def clock(device: torch.device) -> float:
    """Seconds, read once the device has finished its queued work."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    elif device.type == "mps":
        torch.mps.synchronize()
    return time.perf_counter()


def reuse_freed_memory() -> None:
    """Have glibc keep freed blocks of up to 32 MB. This holds for the process, so only commands call it.

    By default each large temporary goes back to the kernel and is faulted in again, which can double
    the time of a step.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # from malloc.h
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 32 * 2**20)
        libc.mallopt(trim_threshold, 256 * 2**20)
