"""Reading many series. Arguments: `write FOLDER`, or `pandas`, `tefn` or `refuse` and a file in it."""

import functools
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from tefn.errors import TefnError
from tefn.reading.options import MAX_ROWS, DataSettings
from tefn.reading.read import parse, read_steps

ROWS = 100  # of a usual series
# Each file's series, and the rows of its first one.
FILES = {
    "warm-up": (10, ROWS),
    "small": (10_000, ROWS),
    "large": (100_000, ROWS),
    "long": (10_000, 1000 * ROWS),
}
# Each work's contestants, and how they read which file.
WORKS = {
    "reading 100,000 series": {"pandas.read_csv": ("pandas", "large"), "tefn": ("tefn", "large")},
    "reading, growth": {
        "10,000 × 100": ("tefn", "small"),
        "series × 10": ("tefn", "large"),
        "one series × 1,000": ("tefn", "long"),
    },
    "refusing too many rows": {"tefn": ("refuse", "over")},
}


def write(folder: Path) -> None:
    """Daily amounts of each product, which all end on one day."""
    rng, plain = np.random.default_rng(0), pyarrow.csv.WriteOptions(quoting_style="none")
    for name, (series, longest) in FILES.items():
        lengths = np.append(longest, np.full(series - 1, ROWS))
        days_left = np.repeat(lengths.cumsum(), lengths) - np.arange(lengths.sum())
        columns = {
            "sku": pa.array([f"P{i:06}" for i in range(series)]).take(np.repeat(np.arange(series), lengths)),
            "date": np.datetime64("2025-01-01") - days_left,
            "amount": rng.gamma(4, 25, len(days_left)).round(2),
        }
        pyarrow.csv.write_csv(pa.table(columns), folder / f"{name}.csv", plain)
    (folder / "over.csv").write_bytes(b"sku,date,amount\n" + b"P000001,2024-01-01,1.25\n" * (MAX_ROWS + 1))


def with_pandas(path: Path) -> int:
    return len(pd.read_csv(path, parse_dates=["date"]))


def with_tefn(path: Path) -> int:
    """With no options, so that the time and id columns have to be found."""
    return len(read_steps(parse(path, DataSettings("file"))).values)


def measure(how: str, path: Path) -> dict[str, float]:
    """Time and added memory of one reading, after the imports."""
    read = with_pandas if how == "pandas" else with_tefn
    read(path.with_stem("warm-up"))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    started, cpu = time.perf_counter(), time.process_time()
    try:
        rows = read(path)
    except TefnError as error:
        if how != "refuse" or "over the limit" not in str(error):
            raise
    else:
        series, longest = FILES[path.stem]
        assert rows == longest + (series - 1) * ROWS
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    return {
        "s": seconds,
        "CPU s": cpu,
        "added_rss": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before,
    }


def measurements(
    worker: Callable[..., tuple[float, float, Any]], rss_per_mb: int
) -> Iterator[tuple[str, str, float, float]]:
    """Work, contestant, value and peak MB. `worker` runs this module in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        worker("reading", "write", folder)
        run = functools.cache(lambda how, name: worker("reading", how, Path(folder, f"{name}.csv")))
        for work, contestants in WORKS.items():
            for contestant, arguments in contestants.items():
                _, peak, result = run(*arguments)
                yield from ((f"{work} ({unit})", contestant, result[unit], peak) for unit in ("s", "CPU s"))
                yield f"{work} (added MB)", contestant, result["added_rss"] / rss_per_mb, peak


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write(Path(sys.argv[2]))
        print("{}")
    else:
        print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]))))
