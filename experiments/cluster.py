"""Forecasts on Dask beside those of one process: accuracy, time and memory, up to a million series.

python -m experiments.cluster                     every run, which takes about 20 minutes of CPU time
python -m experiments.cluster --only agreement    or accuracy, or growth
"""

import argparse
import os
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.dataset
from distributed import Client

from experiments.harness import RESULTS
from experiments.speed.launch import RSS_PER_MB, launch
from tefn.cluster.workers import local_cluster

ROWS = 100
HORIZON = 14
DAYS = pd.date_range("2025-01-01", periods=ROWS + HORIZON)
QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
COLUMNS = [f"units-q{100 * probability:g}" for probability in QUANTILES]
BLOCK = 100_000  # series that are generated at a time

Row = dict[str, Any]


def sales(series: int, block: int = 0) -> pd.DataFrame:
    """Generate counts with their own level, weekly pattern and drift. The smallest are often zero."""
    rng = np.random.default_rng(block)
    level = rng.normal(2.5, 1.3, (series, 1))
    week = (
        rng.uniform(0, 0.5, (series, 1)) * np.array([-0.5, -0.6, -0.3, 0, 0.6, 1.2, -0.4])[DAYS.day_of_week]
    )
    drift = rng.normal(0, 0.02, (series, len(DAYS))).cumsum(1)
    units = rng.poisson(np.exp(level + week + drift) * rng.gamma(30, 1 / 30, drift.shape))
    names = pd.Series([f"P{block * BLOCK + number:07}" for number in range(series)])
    skus = names.repeat(len(DAYS)).reset_index(drop=True)
    return pd.DataFrame({"date": np.tile(DAYS, series), "sku": skus, "units": units.ravel()})


def write_sales(series: int, folder: Path, scattered: bool = False) -> Path:
    """Write the history, with each series in ten Parquet files by date, or in 30 CSV files at random."""
    folder.mkdir()
    for block in range(-(-series // BLOCK)):
        table = sales(min(series, BLOCK), block)
        table = table[table.date < DAYS[ROWS]]
        if scattered:
            table = table.sample(frac=1, random_state=0)
            for number in range(30):
                table[number::30].to_csv(folder / f"{block}-{number}.csv", index=False)
        else:
            for period, part in table.groupby((table.date - DAYS[0]).dt.days // 10):
                part.to_parquet(folder / f"{block}-{period}.parquet", index=False)
    return folder


def generated(series: int, folder: Path, scattered: bool = False) -> Path:
    """Write the history in another process, since each child of this one inherits its peak memory."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(write_sales, series, folder, scattered).result()


def usage(who: int = resource.RUSAGE_SELF) -> tuple[float, float]:
    """Give the CPU seconds and the peak resident MB of this process, or of its finished children."""
    used = resource.getrusage(who)
    return used.ru_utime + used.ru_stime, used.ru_maxrss / RSS_PER_MB


def forecast(source: Path, output: Path, cluster: str = "null") -> Row:
    """Run the command. Its CPU seconds and its peak memory cover any workers that it starts itself."""
    options = [f"input={source}", f"output={output}", f"runs_dir={output.parent / 'runs'}"]
    options += [f"pred_len={HORIZON}", f"quantiles={list(QUANTILES)}", "levels=[]", f"cluster={cluster}"]
    before = usage(resource.RUSAGE_CHILDREN)[0]
    seconds, peak, _ = launch("tefn.forecast", *options)
    return {"seconds": seconds, "cpu_seconds": usage(resource.RUSAGE_CHILDREN)[0] - before, "peak_mb": peak}


def forecast_on_workers(source: Path, output: Path, workers: int) -> Row:
    """Run the command on new workers of 2 GB each, and add what they and the scheduler used."""
    before = usage()[0]
    with local_cluster(workers, "2GB") as cluster, Client(cluster) as client:
        started = set(client.nthreads())
        row = forecast(source, output, cluster.scheduler_address)
        used = client.run(usage)
    if set(used) != started:
        sys.exit("A worker was restarted, so it ran out of memory.")
    row["cpu_seconds"] += usage()[0] - before + sum(seconds for seconds, _ in used.values())
    return row | {"worker_peak_mb": max(peak for _, peak in used.values())}


def quantiles(output: Path) -> np.ndarray:
    """Read a forecast as [series × steps, quantiles], in the order of the generated table."""
    return pd.read_parquet(output).sort_values(["sku", "date"])[COLUMNS].to_numpy()


def pinball(output: Path, series: int) -> float:
    """Compute the mean pinball loss, with each series' loss divided by its mean change over a week."""
    units = sales(series).units.to_numpy().reshape(series, -1)
    scale = np.abs(units[:, 7:ROWS] - units[:, : ROWS - 7]).mean(1).clip(0.01)
    error = units[:, ROWS:, None] - quantiles(output).reshape(series, HORIZON, -1)
    loss = np.maximum(error * QUANTILES, error * (np.array(QUANTILES) - 1))
    return float((loss.mean((1, 2)) / scale).mean())


def difference(output: Path, other: Path) -> float:
    """Give the largest difference of two forecasts' values, as a share of the value, or of 0.01 if more."""
    reference = quantiles(other)
    return float((np.abs(quantiles(output) - reference) / reference.clip(0.01)).max())


def agreement(folder: Path) -> list[Row]:
    """Compare the forecasts of 15,000 series, which are all in the sample, and lie in two partitions."""
    source = generated(15_000, folder / "small")
    alone = forecast(source, folder / "small.parquet")
    local = forecast(source, folder / "small-local", "local")
    local["difference"] = difference(folder / "small-local", folder / "small.parquet")
    return [{"series": 15_000, "run": "one process"} | alone, {"series": 15_000, "run": "local"} | local]


def accuracy(folder: Path) -> list[Row]:
    """Score 100,000 series in one process and on Dask, and then on one worker from other files."""
    source = generated(BLOCK, folder / "large")
    scattered = generated(BLOCK, folder / "scattered", scattered=True)
    alone = forecast(source, folder / "large.parquet")
    local = forecast(source, folder / "large-local", "local")
    other = forecast_on_workers(scattered, folder / "large-other", 1)
    alone["pinball"] = pinball(folder / "large.parquet", BLOCK)
    local["pinball"] = pinball(folder / "large-local", BLOCK)
    other["difference"] = difference(folder / "large-other", folder / "large-local")
    runs = {"one process": alone, "local": local, "one worker, scattered CSV": other}
    return [{"series": BLOCK, "run": name} | row for name, row in runs.items()]


def growth(folder: Path) -> list[Row]:
    """Time 100,000 and a million series on two workers of 2 GB each."""
    rows = []
    for series in (BLOCK, 10 * BLOCK):
        output = folder / f"{series}-forecast"
        row = forecast_on_workers(generated(series, folder / str(series)), output, 2)
        written = pyarrow.dataset.dataset(output)
        distinct = len(written.to_table(["sku"])["sku"].unique())
        if (distinct, written.count_rows()) != (series, series * HORIZON):
            sys.exit(f"The forecast of {series:,} series has lost or repeated some.")
        rows.append({"series": series, "run": "two workers of 2 GB"} | row)
    return rows


if __name__ == "__main__":
    studies = {study.__name__: study for study in (growth, agreement, accuracy)}
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--only", nargs="+", choices=list(studies), default=list(studies))
    # One thread in every process, or the CPU seconds would count the time that threads spend waiting.
    os.environ |= {"MKL_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    path = RESULTS / "cluster.csv"
    for name in arguments.parse_args().only:
        with tempfile.TemporaryDirectory() as temporary:
            measured = pd.DataFrame(studies[name](Path(temporary)))
        print(measured.to_string(index=False), flush=True)
        results = pd.concat([pd.read_csv(path), measured]) if path.exists() else measured
        results = results.drop_duplicates(["series", "run"], keep="last").sort_values("series", kind="stable")
        results.to_csv(path, index=False, float_format="%.6g")
