"""`model.ckpt`: a trained network and all that is needed to use it alone."""

import io
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import torch
from torch import nn

from tefn.data.series import Scaler, Split
from tefn.errors import TefnError
from tefn.files import write_atomically
from tefn.training.build import build_model

FORMAT_VERSION = 1


@dataclass
class Checkpoint:
    model: nn.Module
    settings: dict[str, Any]  # the options that trained it
    seq_len: int
    pred_len: int
    scaler: Scaler
    columns: tuple[str, ...]
    freq: str
    checksum: str  # of the training data
    split: Split

    def save(self, path: Path) -> None:
        """Only tensors and plain types are written, so the file loads with `weights_only=True`."""
        content = {
            "format_version": FORMAT_VERSION,
            "state_dict": {name: value.cpu() for name, value in self.model.state_dict().items()},
            "settings": self.settings,
            "seq_len": self.seq_len,
            "pred_len": self.pred_len,
            "scaler": {"mean": torch.tensor(self.scaler.mean), "std": torch.tensor(self.scaler.std)},
            "columns": list(self.columns),
            "freq": self.freq,
            "checksum": self.checksum,
            "split": list(self.split),
        }
        buffer = io.BytesIO()
        torch.save(content, buffer)
        write_atomically(path, buffer.getvalue())

    @classmethod
    def load(cls, run: str | os.PathLike[str]) -> Self:
        """Open a checkpoint file, or the one in a run folder. The model is on the CPU."""
        path = checkpoint_path(run)
        damaged = TefnError(
            f"{path} is damaged or is not a tefn checkpoint. Copy it again from its run, or train again."
        )
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip() is not None:  # torch.load does not verify the checksums
                    raise damaged
            content = torch.load(path, map_location="cpu", weights_only=True)
            if content["format_version"] > FORMAT_VERSION:
                raise TefnError(
                    f"{path} has format {content['format_version']}, and this tefn reads up to "
                    f"{FORMAT_VERSION}. Upgrade tefn."
                )
            return cls._from_content(content)
        except TefnError:
            raise
        except Exception as error:  # a broken archive or pickle can raise nearly anything
            raise damaged from error

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        seq_len, pred_len, columns = content["seq_len"], content["pred_len"], tuple(content["columns"])
        with torch.random.fork_rng(devices=[]):
            model = build_model(content["settings"]["model"], seq_len, pred_len, len(columns))
        model.load_state_dict(content["state_dict"])
        return cls(
            model=model.eval(),
            settings=content["settings"],
            seq_len=seq_len,
            pred_len=pred_len,
            scaler=Scaler(content["scaler"]["mean"].numpy(), content["scaler"]["std"].numpy()),
            columns=columns,
            freq=content["freq"],
            checksum=content["checksum"],
            split=Split(*content["split"]),
        )


def checkpoint_path(run: str | os.PathLike[str]) -> Path:
    path = Path(run).expanduser()
    if path.is_dir():
        path /= "model.ckpt"
    if not path.is_file():
        raise TefnError(f"There is no checkpoint at {path}. Give a finished run's folder or its model.ckpt.")
    return path


def weight_bytes(model: nn.Module) -> int:
    """The size of the weights as a file of their own, which is what the paper's Fig. 6 shows."""
    buffer = io.BytesIO()
    torch.save(model.state_dict(), buffer)
    return buffer.tell()
