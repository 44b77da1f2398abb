"""Loading the libraries, which is a third of a short training command."""

import contextlib
import importlib

from tefn.runs.helper import Helper

DRAWING = ("matplotlib.figure", "matplotlib.backends.backend_agg")
# Each of W&B's pydantic classes searches all loaded modules, so they load faster while there are few.
WANDB = ("wandb.sdk.launch", "tefn.runs.trackers")


def preload(wandb: bool, helper: bool = False) -> None:
    """Load what a run's record needs, before PyTorch: in a `helper` process if one can start, or here."""
    modules = WANDB * wandb + DRAWING
    if helper:
        Helper.start()
    if Helper.running:
        Helper.running.send(_import, modules)
    else:
        _import(modules)


def _import(modules: tuple[str, ...]) -> None:
    """Import these modules. What fails here fails again where it is used."""
    for module in modules:
        with contextlib.suppress(Exception):
            importlib.import_module(module)
