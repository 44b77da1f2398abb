"""Time this project against its last release, a literal TEFN, PyPOTS, neuralforecast and the floor.

Use an idle machine. Every measurement is a process of its own, and the contestants take turns in each repeat.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from experiments.speed import reading
from experiments.speed.launch import ROOT, RSS_PER_MB, Row, train, worker
from experiments.speed.release import auto, release, wide
from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.download import fetch

SAVED = ROOT / "experiments" / "results" / "speed.csv"
PARTS = (
    "release",
    "wide",
    "steps",
    "commands",
    "neuralforecast",
    "traffic",
    "scaling",
    "channels",
    "reading",
    "auto",
)


def steps(pypots: str) -> Iterator[Row]:
    results = {name: worker("steps", name) for name in ("tefn", "floor", "literal", "literal+malloc")}
    results["pypots"] = worker("pypots_tefn", "steps", python=pypots)
    for name, (_, _, times) in results.items():
        yield from (Row(f"step, {shape} (ms)", name, value) for shape, value in times.items())


def commands(pypots: str, rivals: bool) -> Iterator[Row]:
    path, cell = fetch(BENCHMARKS["ettm1"], None), ("dataset=ettm1", "pred_len=336")
    results = {"tefn": train(*cell), "tefn direct": train(*cell, "solver=direct")}
    results["tefn_plus"] = train(*cell, "model=tefn_plus")
    if rivals:
        results["literal"] = worker("literal_fit", path)
        results["pypots"] = worker("pypots_tefn", "fit", path, python=pypots)
    for name, (seconds, peak, metrics) in results.items():
        yield Row("command, ETTm1-336 (s)", name, seconds, peak, metrics["test/mse"])
        yield Row("fit, ETTm1-336 (s)", name, metrics["time/fit_s"])


def neuralforecast(python: str, training_steps: int) -> Iterator[Row]:
    path, work = fetch(BENCHMARKS["ettm1"], None), "beside neuralforecast, ETTm1-336"
    results = {"tefn": train("dataset=ettm1", "pred_len=336")}
    for name in ("NHITS", "DLinear"):
        results[name] = worker("neuralforecast_fit", name, path, training_steps, python=python)
    if len({metrics["test/windows"] for _, _, metrics in results.values()}) > 1:
        sys.exit("The contestants were not scored on the same windows.")
    for name, (seconds, peak, metrics) in results.items():
        yield Row(f"{work}: command (s)", name, seconds, peak, metrics["test/mse"])
        yield Row(f"{work}: fit (s)", name, metrics["time/fit_s"])


def traffic(folder: str) -> Iterator[Row]:
    seconds, peak, _ = train("dataset=traffic", "pred_len=720", "solver=direct", f"data_dir={folder}")
    yield Row("command, Traffic-720's shape (s)", "tefn direct", seconds, peak)


def scaling() -> Iterator[Row]:
    sizes = {"10,000 × 32": (10_000, 32), "rows × 10": (100_000, 32), "channels × 10": (10_000, 320)}
    for solver in ("direct", "adam"):
        for name, size in sizes.items():
            result = worker("generated", "scale", solver, *size)[2]
            yield Row(f"scaling, {solver} (s)", name, result["seconds"])
            yield Row(f"scaling, {solver} (added MB)", name, result["added_rss"] / RSS_PER_MB)


def channels() -> Iterator[Row]:
    for count in (BENCHMARKS["traffic"].channels // share for share in (10, 3, 1)):
        _, peak, result = worker("generated", "plus", count)
        yield Row("TEFN+ step, horizon 720 (ms)", f"{count} channels", result["time/step_ms"], peak)


def own_python(package: str, version: str) -> str:
    """A rival has an environment of its own, with the same PyTorch as this one."""
    folder = ROOT / f".venv-{package}"
    python = str(folder / "bin" / "python")
    if not (folder / "installed").exists():
        pin = next(line for line in (ROOT / "constraints.txt").read_text().split() if line[:7] == "torch==")
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", pin, f"{package}=={version}"], check=True)
        (folder / "installed").touch()
    return python


def summarise(rows: list[Row]) -> pd.DataFrame:
    """`ratio` is each median over that of the work's first contestant."""
    groups = pd.DataFrame(rows).groupby(["work", "contestant"], sort=False)
    table = groups.value.agg(["median", "min", "max", "count"])
    table["ratio"] = table["median"] / table.groupby("work")["median"].transform("first")
    return table.join(groups[["peak_mb", "test_mse"]].max()).reset_index().sort_values("work", kind="stable")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, help="run these parts alone, and print them")
    parser.add_argument("--save", action="store_true", help="with --only, replace their rows in speed.csv")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--long-repeats", type=int, default=3, help="of the measurements that take minutes")
    parser.add_argument("--pypots", help="a Python that has PyPOTS (default: make .venv-pypots)")
    parser.add_argument("--neuralforecast", help="a Python that has it (default: make .venv-neuralforecast)")
    parser.add_argument("--neuralforecast-steps", type=int, default=300, help="of its models' training")
    options = parser.parse_args()
    parts = options.only or PARTS
    pypots = options.pypots or (own_python("pypots", "1.5") if {"steps", "commands"} & set(parts) else "")
    nixtla = options.neuralforecast or (
        own_python("neuralforecast", "3.3.0") if "neuralforecast" in parts else ""
    )
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as checkout:
        if {"traffic", "wide"} & set(parts):
            worker("generated", "traffic", folder)
        for repeat in range(options.repeats):
            long = repeat < options.long_repeats
            work = {
                "release": release(Path(checkout, "source")) if long else iter(()),
                "wide": wide(Path(checkout, "source"), folder) if long else iter(()),
                "steps": steps(pypots),
                "commands": commands(pypots, long),
                "neuralforecast": neuralforecast(nixtla, options.neuralforecast_steps) if long else iter(()),
                "traffic": traffic(folder),
                "scaling": scaling(),
                "channels": channels(),
                "auto": auto(Path(checkout, "source")) if long else iter(()),
                "reading": (Row(*row) for row in reading.measurements(worker, RSS_PER_MB)),
            }
            for part in parts:
                print(f"repeat {repeat + 1} of {options.repeats}: {part}", file=sys.stderr)
                rows += work[part]
    table = summarise(rows)
    print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
    if options.only and options.save:
        saved = pd.read_csv(SAVED)
        table = pd.concat([saved[~saved.work.isin(table.work)], table]).sort_values("work", kind="stable")
    if options.save or not options.only:
        table.to_csv(SAVED, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
