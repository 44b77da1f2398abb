"""Running one measurement as a process of its own."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
RSS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


class Row(NamedTuple):
    work: str
    contestant: str
    value: float
    peak_mb: float = float("nan")
    test_mse: float = float("nan")


def launch(*arguments: object, python: str = sys.executable, root: Path = ROOT) -> tuple[float, float, str]:
    """Seconds, peak resident MB and the last line printed, of `python -m arguments` on every core."""
    env = os.environ | {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", "PYTHONPATH": str(root)}
    env.pop("OMP_NUM_THREADS", None)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.perf_counter()
        line = [python, "-m", *map(str, arguments)]
        process = subprocess.Popen(line, cwd=root, env=env, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        out.seek(0)
        err.seek(0)
        if status:
            sys.exit(f"{' '.join(line)} failed:\n{err.read()}")
        return seconds, usage.ru_maxrss / RSS_PER_MB, out.read().splitlines()[-1]


@contextlib.contextmanager
def one_core_busy() -> Iterator[None]:
    """Keep one core busy with another process, as a browser would."""
    process = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        yield
    finally:
        process.kill()
        process.wait()


def train_runs(*options: str, root: Path = ROOT) -> tuple[float, float, dict[str, dict[str, float]]]:
    """The whole command as a user runs it, and each job's metrics. Each must leave its figure and W&B run."""
    with tempfile.TemporaryDirectory() as runs:
        seconds, peak, _ = launch("tefn.train", *options, f"runs_dir={runs}", root=root)
        found = {}
        for path in Path(runs).glob("*/metrics.json"):
            if not (path.with_name("forecast.png").exists() and any(path.parent.glob("wandb/*/*.wandb"))):
                sys.exit(f"{path.parent.name} has no figure or no W&B run.")
            found[path.parent.name.rpartition("-")[0]] = json.loads(path.read_text())
        return seconds, peak, found


def train(*options: str) -> tuple[float, float, dict[str, float]]:
    seconds, peak, runs = train_runs(*options)
    (metrics,) = runs.values()
    return seconds, peak, metrics


def worker(module: str, *arguments: object, python: str = sys.executable) -> tuple[float, float, Any]:
    seconds, peak, line = launch(f"experiments.speed.{module}", *arguments, python=python)
    return seconds, peak, json.loads(line)
