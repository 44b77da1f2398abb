"""`model.ckpt`: saving a fitted model, and opening it again."""

import io
import logging
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from tefn.config.fingerprint import model_changed
from tefn.config.model_file import relocated
from tefn.config.settings import Settings
from tefn.config.trust import check_code
from tefn.data.panel import Panel
from tefn.data.wording import listing
from tefn.errors import TefnError, check_flag
from tefn.files import write_atomically
from tefn.forecasting.model import Standalone
from tefn.forecasting.use import new_model
from tefn.runs.folder import FORMAT_VERSION
from tefn.runs.migrations import migrated

log = logging.getLogger(__name__)


def save_checkpoint(model: Standalone, path: Path) -> None:
    """Write the model as tensors and plain types alone, so that the file loads with `weights_only=True`."""
    content = {
        "format_version": FORMAT_VERSION,
        "settings": model.settings.to_dict(),
        "recent": model.recent.state(),
        "metrics": model.metrics,
        **model.state(),
    }
    buffer = io.BytesIO()
    torch.save(_converted(content, np.ndarray, torch.tensor), buffer)
    write_atomically(path, buffer.getvalue())


def load_checkpoint(run: str | os.PathLike[str], trust: bool = False) -> Standalone:
    """Open a checkpoint file, or the one in a run folder. The model is on the CPU.

    With `trust`, code that came with the checkpoint may be imported.
    """
    check_flag("trust", trust)
    path = checkpoint_path(run)
    damaged = TefnError(
        f"{path} is damaged or is not a tefn checkpoint. Copy it again from its run, or train again."
    )
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:  # torch.load does not verify the checksums
                raise damaged
        content = torch.load(path, map_location="cpu", weights_only=True)
        if "pytorch-lightning_version" in content:
            raise TefnError(
                f"{path} is a Lightning checkpoint, not a run's model. "
                "Open it with ForecastModule.load_from_checkpoint."
            )
        if content["format_version"] > FORMAT_VERSION:
            raise TefnError(
                f"{path} has format {content['format_version']}, and this tefn reads up to "
                f"{FORMAT_VERSION}. Upgrade tefn."
            )
        content = migrated(_converted(content, torch.Tensor, torch.Tensor.numpy))
        content["settings"]["model"] = relocated(content["settings"]["model"])
        # Callbacks are never built from a checkpoint. Any other class may be, now or in a later fit.
        buildable = content | {"settings": content["settings"]["model"], "recent": None}
        check_code(buildable, path, trust)
        model = new_model(Settings.from_dict(content["settings"]))
        model.recent = Panel.restored(content["recent"])
        model.metrics = content["metrics"]
        _restore(model, content, path)
        return model
    except TefnError:
        raise
    except Exception as error:  # a broken archive or pickle can raise nearly anything
        raise damaged from error


def _restore(model: Standalone, content: dict[str, Any], path: Path) -> None:
    """Give the model its saved state, and say so if the user's code for it has changed."""
    change = ""
    if modules := model_changed(model.settings):
        change = f"The model's code has changed since {path} was trained (see {listing(modules, 3)})."
    try:
        with torch.random.fork_rng(devices=[]):
            model.restore(content)
    except Exception as error:
        if change:
            raise TefnError(f"{change} It no longer opens. Go back to that code, or train again.") from error
        raise
    if change:
        log.warning(f"{change} Its forecasts may differ. Go back to that code, or train again.")


def _converted(value: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    """Convert every array of this `kind` in nested dicts. A network's `state_dict` stays as it is."""
    if isinstance(value, dict):
        convertible = (key for key in value if key != "state_dict")
        return value | {key: _converted(value[key], kind, convert) for key in convertible}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_converted(item, kind, convert) for item in value]
    return convert(value) if isinstance(value, kind) else value


def checkpoint_path(run: str | os.PathLike[str]) -> Path:
    path = Path(run).expanduser()
    if path.is_dir():
        path /= "model.ckpt"
    if not path.is_file():
        raise TefnError(f"There is no checkpoint at {path}. Give a finished run's folder or its model.ckpt.")
    return path
