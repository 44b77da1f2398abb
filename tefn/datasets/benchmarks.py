"""The named data sets as panels: the benchmarks and the generated demo."""

import functools
import hashlib
import logging
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tefn.data.frequency import Frequency
from tefn.data.panel import Panel, Provenance
from tefn.data.table import SplitRows, file_checksum
from tefn.datasets.catalogue import BENCHMARKS, Benchmark
from tefn.datasets.download import fetch
from tefn.errors import TefnError, first_line, unknown

log = logging.getLogger(__name__)


def load_named(name: str, data_dir: str | None = None) -> Panel:
    if name == "demo":
        return generated_panel(8_760, 4, ["north", "east", "south", "west"])
    if name == "electricity_shape":
        return generated_panel(10_000, BENCHMARKS["electricity"].channels)
    if name not in BENCHMARKS:
        raise unknown("data set", name, ["demo", *BENCHMARKS])
    path = fetch(BENCHMARKS[name], data_dir)
    panel = _read(BENCHMARKS[name], path, file_checksum(path))
    if not panel.provenance.official:
        log.warning(f"{path} does not have the catalogue's checksum, so it is not compared with the paper.")
    return panel


@functools.lru_cache(maxsize=1)  # the jobs of a sweep share one parse
def _read(benchmark: Benchmark, path: Path, checksum: str) -> Panel:
    """Read a benchmark's rows as they stand, as published scores do: nothing is repaired or filled."""
    fix = "Move the file away to have it downloaded again."
    try:
        frame = _dated_frame(benchmark, path)
        values = frame.to_numpy(dtype=np.float64)
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = first_line(error)[:150]
        raise TefnError(f"{path} is not laid out as {benchmark.title}'s file is ({reason}). {fix}") from error
    if benchmark.split and len(values) < benchmark.split.test:
        raise TefnError(
            f"{path} has {len(values):,} rows, but {benchmark.title}'s split needs "
            f"{benchmark.split.test:,}. {fix}"
        )
    if values.size == 0 or not np.isfinite(values).all() or frame.index.hasnans:
        raise TefnError(f"{path} has no rows, or has empty or infinite cells. {fix}")
    split = benchmark.split or SplitRows.by_shares(len(values), *benchmark.shares)
    pairs = [((), " ".join(str(name).split())) for name in frame.columns]
    provenance = Provenance(checksum, split, official=checksum == benchmark.sha256)
    return Panel.aligned(values, pairs, frame.index, Frequency.parse(benchmark.freq), provenance)


def _dated_frame(benchmark: Benchmark, path: Path) -> pd.DataFrame:
    """Read a file's channels, indexed by time. Those of a file without a header are numbered from 0."""
    if benchmark.start is None:
        frame = pd.read_csv(path, engine="pyarrow")
        return frame.iloc[:, 1:].set_axis(pd.DatetimeIndex(pd.to_datetime(frame.iloc[:, 0])))
    frame = (
        _first_feature(path) if path.suffix == ".npz" else pd.read_csv(path, engine="pyarrow", header=None)
    )
    return frame.set_axis(
        pd.date_range(benchmark.start, periods=len(frame), freq=benchmark.freq, name="date")
    )


def _first_feature(path: Path) -> pd.DataFrame:
    """Read the first feature of an .npz file's array `data` [rows, channels, features], without pickle."""
    with zipfile.ZipFile(path) as archive, archive.open("data.npy") as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
    if array.ndim != 3 or array.size == 0:
        raise ValueError(f"its array has the shape {array.shape}, not rows × channels × features")
    return pd.DataFrame(array[:, :, 0])


def generate(rows: int, channels: int, seed: int = 0) -> np.ndarray:
    """Hourly-looking channels: a daily and a weekly cycle, a slow drift and noise."""
    rng = np.random.default_rng(seed)
    hour = np.arange(rows)[:, None]
    daily, second, weekly = (
        rng.uniform(0.5, 1.5, channels) * np.sin(2 * np.pi * (hour / period + rng.random(channels)))
        for period in (24, 12, 168)
    )
    drift = rng.normal(0, 0.02, (rows, channels)).cumsum(axis=0)
    shape = daily + 0.4 * second + 0.4 * weekly + drift + rng.normal(0, 0.2, (rows, channels))
    return (rng.uniform(10, 100, channels) * (1 + 0.1 * shape)).round(3)


def generated_panel(rows: int, channels: int, columns: Sequence[str] = ()) -> Panel:
    values = generate(rows, channels)
    times = pd.date_range("2024-01-01", periods=rows, freq="h", name="date")
    pairs = [((), str(name)) for name in columns or range(channels)]
    provenance = Provenance(hashlib.sha256(values.data).hexdigest(), SplitRows.by_shares(rows))
    return Panel.aligned(values, pairs, times, Frequency(1, "h"), provenance)
