import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn import Forecaster
from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.data.frequency import Frequency
from tefn.data.table import DenseTable, SplitRows
from tefn.datasets.benchmarks import generate
from tefn.datasets.catalogue import BENCHMARKS
from tefn.training.fit import fit
from tests.forking import Forked

ROOT = Path(__file__).parent.parent
INPUTS = ROOT / "tests" / "reading" / "inputs"
QUICK = ("seq_len=24", "pred_len=12", "batch_size=256", "trainer.max_epochs=2", "logger=none")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def ok(self):
        assert self.code == 0, self.err
        return self

    def refuses(self, *words):
        assert self.code != 0
        assert "Traceback" not in self.err
        message = self.err[self.err.index("Error: ") :]
        assert len(message) < 700
        for word in words:
            assert word in message


def spawn(command, *arguments, env=None):
    """A command in a new interpreter."""
    line = [sys.executable, "-m", f"tefn.{command}", *map(str, arguments)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=env)


def start(command, *arguments, env=None):
    """A command as a process of its own, without the wait for its imports where the system can fork."""
    return Forked(command, arguments, env) if sys.platform == "linux" else spawn(command, *arguments, env=env)


def finish(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return Outcome(process.returncode, out, err)


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


def finished(runs_dir="runs"):
    return sorted(path.parent for path in Path(runs_dir).glob("*/metrics.json"))


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def wandb_records(path, *flags):
    tool = Path(sys.executable).with_name("wandb")
    return subprocess.check_output([tool, "leet", "inspect", *flags, "--json", path], text=True)


def wandb_record(path):
    return json.loads(wandb_records(path, "--summary"))


def make_table(values):
    values = np.asarray(values, dtype=float)
    times = pd.date_range("2024-01-01", periods=len(values), freq="h")
    columns = tuple(f"c{i}" for i in range(values.shape[1]))
    return DenseTable(values, columns, times, Frequency(1, "h"), SplitRows.by_shares(len(values)))


def make_settings(**options):
    quick = {"seq_len": 24, "pred_len": 12, "logger": "none", "trainer.max_epochs": 2}
    return Settings.from_dict(compose(quick | {k.replace("__", ".", 1): v for k, v in options.items()}))


def fit_values(values, report=lambda row: None, **options):
    return fit(make_settings(**options), make_table(values), report)


def write_benchmark(name, rows, folder="data"):
    """A generated stand-in at a benchmark's path."""
    path = Path(folder) / BENCHMARKS[name].path
    path.parent.mkdir(parents=True, exist_ok=True)
    times = pd.date_range("2020-01-01", periods=rows, freq=BENCHMARKS[name].freq, name="date")
    pd.DataFrame(generate(rows, 3), times, ["a", "b", "OT"]).to_csv(path)
    return path


def auto(pred_len, **options):
    return Forecaster(pred_len=pred_len, model="auto", **options)


def daily(rows, seed=0):
    """Noisy sales with a weekly pattern."""
    week = np.array([-10, -12, -5, 0, 15, 35, -23])
    sales = 100 + week[np.arange(rows) % 7] + np.random.default_rng(seed).normal(0, 6, rows)
    return pd.DataFrame({"date": pd.date_range("2022-01-03", periods=rows), "sales": sales})
