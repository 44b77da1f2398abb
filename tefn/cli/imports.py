"""Loading the libraries, which is a third of a short training command."""

import contextlib
import importlib


def preload(wandb: bool) -> None:
    """Import what every W&B run needs before PyTorch. What fails here fails again where it is used.

    Each of W&B's pydantic classes searches all loaded modules, so they load faster while there are few.
    """
    if wandb:
        with contextlib.suppress(Exception):
            importlib.import_module("wandb.sdk.launch")
