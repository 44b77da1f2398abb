"""Work on generated data. Arguments: `traffic FOLDER`, `scale SOLVER ROWS CHANNELS` or `plus CHANNELS`."""

import json
import resource
import sys
import time
from pathlib import Path

import pandas as pd

from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.datasets.benchmarks import generate, generated_panel
from tefn.datasets.catalogue import BENCHMARKS
from tefn.training.devices import reuse_freed_memory
from tefn.training.fit import fit


def write_traffic(folder: str) -> None:
    traffic = BENCHMARKS["traffic"]
    path = Path(folder) / traffic.path
    path.parent.mkdir(parents=True, exist_ok=True)
    times = pd.date_range("2016-07-01", periods=traffic.rows, freq=traffic.freq, name="date")
    pd.DataFrame(generate(traffic.rows, traffic.channels), times).to_csv(path)
    print("{}")


def scale(solver: str, rows: int, channels: int) -> None:
    """Time and added memory of holding the data, fitting and scoring. Adam runs one epoch."""
    reuse_freed_memory()
    settings = Settings.from_dict(compose({"solver": solver, "trainer.max_epochs": 1}))
    fit(settings, generated_panel(1_000, 2).dense(), lambda row: None)  # imports and warm-up
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    table = generated_panel(rows, channels).dense()
    started = time.perf_counter()
    fit(settings, table, lambda row: None)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(json.dumps({"seconds": time.perf_counter() - started, "added_rss": added}))


def plus(channels: int) -> None:
    """A whole TEFN+ fit of ten steps, so that the peak memory covers its start and its validation too."""
    reuse_freed_memory()
    options = {"model": "tefn_plus", "model.period": 168, "steps_per_epoch": 10, "trainer.max_epochs": 1}
    settings = Settings.from_dict(compose(options | {"pred_len": 720}))
    print(json.dumps(fit(settings, generated_panel(7_500, channels).dense(), lambda row: None).metrics))


if __name__ == "__main__":
    if sys.argv[1] == "traffic":
        write_traffic(sys.argv[2])
    elif sys.argv[1] == "plus":
        plus(int(sys.argv[2]))
    else:
        scale(sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
