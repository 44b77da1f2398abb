"""The run folder: its name, its claim by one process, and its record files."""

import contextlib
import hashlib
import importlib.metadata
import itertools
import json
import platform
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import yaml

from tefn import __version__
from tefn.config.escaping import literal, unescaped
from tefn.config.settings import Settings, deciding_settings
from tefn.errors import Diverged, TefnError, first_line
from tefn.files import LAST_EPOCH, RUN_RESULTS, WINDOW_ERRORS, write_atomically
from tefn.forecasting.model import ZeroShot

FORMAT_VERSION = 4
ZERO_SHOT = "zero_shot"  # in a run's folder: a folder for each other benchmark that it was scored on
PACKAGES = ("torch", "lightning", "torchmetrics", "hydra-core", "omegaconf", "wandb", "pandas", "numpy")


def job_id(settings: Settings, checksum: str) -> str:
    """A digest of what decides a run's result: its settings and its data, not where files go."""
    config = deciding_settings(settings.to_dict())
    return hashlib.sha256(json.dumps([config, checksum], sort_keys=True).encode()).hexdigest()[:10]


def run_name(settings: Settings, checksum: str, label: str) -> str:
    """Name a run's folder by its data, its model, that model's `label`, its seed and its job."""
    data = Path(settings.dataset.path or settings.dataset.name).name.partition(".")[0][:40] or "file"
    parts = [data, settings.model["name"], label, f"seed{settings.seed}", job_id(settings, checksum)]
    return re.sub(r"[^\w.-]", "_", "-".join(parts))


@contextlib.contextmanager
def claim(runs_dir: Path, name: str, first: Path | None = None) -> Iterator[Path]:
    """A folder for this run alone: `name`, or `name-2` and so on where that is finished or in use.

    The lock dies with its process, so the folder of a killed run is taken over. A run that fails
    leaves its logs, its last epoch and no results. `first` is a folder to try before the others.
    """
    numbered = (runs_dir / f"{name}-{attempt}" for attempt in itertools.count(2))
    for folder in itertools.chain(filter(None, [first, runs_dir / name]), numbered):
        lock = filelock.FileLock(folder / ".lock")
        if is_finished(folder):
            continue
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except filelock.Timeout:
            continue
        except OSError as error:
            raise TefnError(f"Cannot write to {runs_dir}: {error.strerror}. Set runs_dir.") from error
        if not is_finished(folder):
            break
        lock.release()
    try:
        yield folder
    except Diverged:
        (folder / LAST_EPOCH).unlink(missing_ok=True)  # going on would only diverge again
        raise
    finally:
        for file in [LAST_EPOCH] if is_finished(folder) else RUN_RESULTS:
            (folder / file).unlink(missing_ok=True)
        lock.release()
        with contextlib.suppress(OSError):
            (folder / ".lock").unlink(missing_ok=True)
            folder.rmdir()  # only if nothing was written


def is_finished(folder: Path) -> bool:
    return (folder / "metrics.json").is_file()


def finished_run(settings: Settings, checksum: str) -> Path | None:
    """The latest finished run with these settings on this data."""
    folders = Path(settings.runs_dir).expanduser().glob(f"*-{job_id(settings, checksum)}*")
    return max(filter(_is_whole, folders), key=finished_at, default=None)


def interrupted_run(settings: Settings, checksum: str) -> Path | None:
    """The latest run with these settings on this data that stopped after an epoch or more."""
    paths = Path(settings.runs_dir).expanduser().glob(f"*-{job_id(settings, checksum)}*/{LAST_EPOCH}")
    unfinished = (path for path in paths if not is_finished(path.parent))
    latest = max(unfinished, key=lambda path: path.stat().st_mtime_ns, default=None)
    return latest and latest.parent


def _is_whole(folder: Path) -> bool:
    try:
        scored = "test/mse" in read_run(folder)[1]
    except TefnError:
        return False
    return not scored or (folder / "model.ckpt").is_file()


def finished_at(folder: Path) -> int:
    return (folder / "metrics.json").stat().st_mtime_ns


def read_run(folder: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """The configuration and the metrics of a finished run."""
    try:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        config = unescaped(yaml.load((folder / "config.yaml").read_text("utf-8"), loader))
        metrics = json.loads((folder / "metrics.json").read_text("utf-8"))
        version = config["format_version"]
    except (OSError, ValueError, TypeError, KeyError, yaml.YAMLError) as error:
        raise TefnError(f"{folder} is damaged or is not a tefn run ({first_line(error)}).") from error
    if version > FORMAT_VERSION:
        raise TefnError(f"{folder} has format {version}, which needs a newer tefn.")
    return config, metrics


def write_config(folder: Path, settings: Settings, facts: dict[str, Any]) -> None:
    versions = {"tefn": __version__, "python": platform.python_version()}
    versions |= {package: importlib.metadata.version(package) for package in PACKAGES}
    config = {"format_version": FORMAT_VERSION, **settings.to_dict(), **facts, "versions": versions}
    text = yaml.safe_dump(literal(config), sort_keys=False, allow_unicode=True)
    write_atomically(folder / "config.yaml", text)


def write_metrics(folder: Path, metrics: dict[str, float]) -> None:
    """This file marks the run as finished, so it is written last."""
    write_atomically(folder / "metrics.json", json.dumps(metrics, indent=2, sort_keys=True) + "\n")


def write_zero_shot(run: Path, result: ZeroShot) -> Path:
    """Record a finished run's scores on another benchmark, and return the folder that holds them."""
    folder = run / ZERO_SHOT / result.benchmark
    data = {"checksum": result.provenance.checksum, "official": result.provenance.official}
    record = {"dataset": result.benchmark, **data, "metrics": result.metrics}
    write_atomically(folder / WINDOW_ERRORS, result.window_errors.to_npz())
    write_atomically(folder / "scores.json", json.dumps(record, indent=2) + "\n")
    return folder


def zero_shot_files(run: Path) -> list[Path]:
    """Find the records that `write_zero_shot` has left in a run's folder."""
    return sorted(run.glob(f"{ZERO_SHOT}/*/scores.json"))
