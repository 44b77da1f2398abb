"""What the studies share: running jobs resumably, and writing their results as a small CSV."""

import argparse
import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tefn.analysis.runs import load_runs
from tefn.cli.app import show_messages
from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.forecasting.use import checked, new_model
from tefn.job import Job
from tefn.runs.folder import finished_run
from tefn.training.devices import reuse_freed_memory

DATASETS = ("etth1", "etth2", "ettm1", "ettm2", "weather", "exchange")
HORIZONS = (96, 192, 336, 720)
RESULTS = Path(__file__).parent / "results"
SCORES = ["val/mse", "test/mse", "test/mae"]

Options = dict[str, Any]  # options of tefn.train, by their dotted names


def grid(axes: dict[str, Sequence[Any]]) -> list[Options]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--runs-dir", default="runs", help="finished runs found here are not repeated")
    return arguments


def run_studies(description: str | None, *studies: Callable[[str], None]) -> None:
    """Run the studies that --only names, or all of them. Each takes the folder of runs."""
    by_name = {study.__name__: study for study in studies}
    arguments = parser(description)
    arguments.add_argument("--only", nargs="+", choices=list(by_name), default=list(by_name))
    options = arguments.parse_args()
    for name in options.only:
        by_name[name](options.runs_dir)


def run_all(jobs: Iterable[Options], runs_dir: str) -> pd.DataFrame:
    """Run the jobs that have not finished yet, and return a row for each job."""
    show_messages()
    reuse_freed_memory()
    folders = []
    for options in jobs:
        settings = checked(Settings.from_dict(compose({"logger": "none", "runs_dir": runs_dir, **options})))
        job = Job(settings, new_model(settings).read())
        folders.append(finished_run(job.settings, job.checksum) or job.run())
    return load_runs(folders)


def save(table: pd.DataFrame, name: str, keys: list[str], values: list[str] = SCORES) -> pd.DataFrame:
    kept = table.sort_values(keys)[[*keys, *values]]
    kept.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")
    return kept
