"""Choosing a device, timing work on it, and its random numbers."""

import contextlib
import ctypes
import os
import platform
import time
from collections.abc import Iterator

import torch

from tefn.config.threads import threads_for
from tefn.errors import TefnError, unknown

CUBLAS = "CUBLAS_WORKSPACE_CONFIG"


def choose_device(accelerator: str = "auto", devices: object = 1) -> torch.device:
    """The device that Lightning would pick for these arguments, without the cost of importing it."""
    available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    wanted = {"auto": list(available), "gpu": ["cuda", "mps"]} | {name: [name] for name in available}
    if accelerator not in wanted:
        raise unknown("trainer.accelerator", accelerator, wanted)
    for name in wanted[accelerator]:
        if available[name]:
            index = devices[0] if isinstance(devices, list) and devices else 0
            return torch.device(name) if name == "cpu" else torch.device(name, index)
    raise TefnError(
        f"trainer.accelerator={accelerator} needs a GPU, and PyTorch finds none of that kind. "
        "Use trainer.accelerator=cpu or auto."
    )


def is_first_process() -> bool:
    """Whether this is rank 0 of a distributed run started by Lightning, torchrun or srun."""
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return not any(int(os.environ.get(name, 0)) for name in ranks)


def clock(device: torch.device) -> float:
    """Seconds, read once the device has finished its queued work."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    elif device.type == "mps":
        torch.mps.synchronize()
    return time.perf_counter()


def seed(number: int, device: torch.device) -> None:
    """A fit on the CPU leaves the generators of a GPU alone."""
    (torch.default_generator.manual_seed if device.type == "cpu" else torch.manual_seed)(number)


def random_state(device: torch.device) -> list[torch.Tensor]:
    on_device = [] if device.type == "cpu" else [torch.get_device_module(device).get_rng_state(device)]
    return [torch.get_rng_state(), *on_device]


def set_random_state(device: torch.device, states: list[torch.Tensor]) -> None:
    torch.set_rng_state(states[0].cpu())
    if device.type != "cpu" and states[1:]:
        torch.get_device_module(device).set_rng_state(states[1].cpu(), device)


@contextlib.contextmanager
def as_found(device: torch.device) -> Iterator[None]:
    """Put back what a fit sets for the process: the generators, the threads and `trainer.deterministic`."""
    strict, lenient = _determinism()
    benchmark, workspace = torch.backends.cudnn.benchmark, os.environ.get(CUBLAS)
    count = 0 if device.type == "cpu" else torch.get_device_module(device).device_count()
    try:
        with torch.random.fork_rng(range(count), device_type=device.type), threads_for():
            yield
    finally:
        if _determinism() != (strict, lenient):  # the call imports the compiler, which takes a second
            torch.use_deterministic_algorithms(strict, warn_only=lenient)
        torch.backends.cudnn.benchmark = benchmark
        os.environ.pop(CUBLAS, None)
        os.environ.update({} if workspace is None else {CUBLAS: workspace})


def _determinism() -> tuple[bool, bool]:
    return torch.are_deterministic_algorithms_enabled(), torch.is_deterministic_algorithms_warn_only_enabled()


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
