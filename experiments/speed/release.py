"""Whole commands beside the last release, on an idle machine and on a busy one."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.speed import reading
from experiments.speed.launch import ROOT, Row, launch, one_core_busy, train_runs

RELEASE = "27352e3"
TOLERANCE = 0.001
CELL = ("dataset=ettm1", "pred_len=336")
COMMANDS = {
    "ETTm1-336, Adam": CELL,
    "ETTm1-336, direct": (*CELL, "solver=direct"),
    "ETTm1-336, TEFN+": (*CELL, "model=tefn_plus"),
    "sweep of 21 jobs": ("experiment=sensitivity", "dataset=etth1", "pred_len=96"),
}
BUSY = ("ETTm1-336, Adam", "ETTm1-336, TEFN+", "NP, known inputs")
WIDE = ("dataset=traffic", "pred_len=720", "model=tefn_plus", "model.period=168", "trainer.max_epochs=1")
STEPS = 50


def checkouts(folder: Path) -> dict[str, Path]:
    """`folder` receives the release's files, which run on this environment's packages."""
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "tefn", "conf"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "tefn"], check=True)
    return {"tefn": ROOT, RELEASE: folder}


def wide(folder: Path, data_dir: str) -> Iterator[Row]:
    for name, root in checkouts(folder).items():
        _, peak, runs = train_runs(*WIDE, f"steps_per_epoch={STEPS}", f"data_dir={data_dir}", root=root)
        (metrics,) = runs.values()
        work = f"beside the release: {STEPS} steps of TEFN+, Traffic-720's shape (s)"
        yield Row(work, name, STEPS * metrics["time/step_ms"] / 1000, peak)


def release(folder: Path) -> Iterator[Row]:
    """Time `tefn.train`. The release is not run on the busy machine, where it takes minutes."""
    for title, options in COMMANDS.items():
        work = f"beside the release: {title} (s)"
        results = {name: train_runs(*options, root=root) for name, root in checkouts(folder).items()}
        now, then = (runs for _, _, runs in results.values())
        if set(now) != set(then):
            sys.exit(f"{work}: the jobs are not those of {RELEASE}.")
        gap = max(abs(now[job][key] / then[job][key] - 1) for job in now for key in ("val/mse", "test/mse"))
        print(f"{work}: {len(now)} jobs, whose MSE differs by at most {gap:.1e} of itself", file=sys.stderr)
        if not gap <= TOLERANCE:
            sys.exit(f"That is more than {TOLERANCE}.")
        if title in BUSY:
            with one_core_busy():
                results["tefn, one core busy"] = train_runs(*options)
        for name, (seconds, peak, runs) in results.items():
            yield Row(work, name, seconds, peak, sum(run["test/mse"] for run in runs.values()) / len(runs))


def _inputs(folder: Path) -> Iterator[tuple[str, Path, int]]:
    """Write each table for `model=auto`, and yield its title, its path and its horizon."""
    path = folder / "input.csv"
    prices = pd.read_csv(Path(os.environ["TEFN_DATA_DIR"], "epf/NP.csv"))
    prices.loc[prices.index[-24:], "OT"] = np.nan
    prices[["date", "OT"]][:-24].to_csv(path, index=False)
    yield "NP", path, 24
    prices.to_csv(path, index=False)
    yield "NP, known inputs", path, 24
    reading.write(folder)
    yield "100,000 series of 100 rows", folder / "large.csv", 14
    dates = pd.date_range("1990-01-01", "2019-12-31", name="date")
    weather = (
        pd.DataFrame(np.random.default_rng(0).normal(0, 6, (len(dates), 10)), dates).ewm(alpha=0.3).mean()
    )
    weather.add(10 * np.sin(dates.day_of_year.to_numpy() / 58.1), axis=0).add_prefix("station ").to_csv(path)
    yield "ten daily series of 30 years", path, 28


def auto(folder: Path) -> Iterator[Row]:
    """Time `tefn.forecast`. The release is not run on the last table, which it takes many minutes for."""
    with tempfile.TemporaryDirectory() as scratch:
        for title, path, horizon in _inputs(Path(scratch)):
            work = f"beside the release: auto on {title} (s)"
            outputs = (f"output={scratch}/forecast.parquet", f"runs_dir={scratch}/runs")
            command = ("tefn.forecast", f"input={path}", f"pred_len={horizon}", *outputs)
            roots = {"tefn": ROOT} if title.startswith("ten") else checkouts(folder)
            for name, root in roots.items():
                yield Row(work, name, *launch(*command, root=root)[:2])
            if title in BUSY:
                with one_core_busy():
                    yield Row(work, "tefn, one core busy", *launch(*command)[:2])
