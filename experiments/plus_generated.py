"""TEFN+ on generated data: its trust on random walks, and steps on a sample of the channels."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from experiments.harness import RESULTS, Options, grid
from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.data.table import DenseTable, SplitRows
from tefn.datasets.benchmarks import generate, generated_panel
from tefn.evaluation.scores import score_floor
from tefn.training.devices import reuse_freed_memory
from tefn.training.fit import fit
from tefn.training.recipes import tefn_plus


def fit_plus(table: DenseTable, **options: Any) -> dict[str, float]:
    settings = Settings.from_dict(compose({"model": "tefn_plus", **options}))
    result = fit(settings, table, lambda row: None)
    return result.metrics | score_floor(result.splits)


def walk(rows: int, seed: int) -> dict[str, float]:
    values = np.random.default_rng([rows, seed]).normal(size=(rows, 1)).cumsum(0)
    table = replace(generated_panel(rows, 1).dense(), values=values, split=SplitRows.for_horizon(rows, 12))
    metrics = fit_plus(table, seq_len="auto", pred_len=12)
    return {"model/trust": metrics["model/trust"], "ratio": metrics["test/mse"] / metrics["test/mse_naive"]}


def related(rows: int, channels: int) -> DenseTable:
    """Each channel has cycles of its own, and follows one of four common factors by up to a day."""
    rng = np.random.default_rng(0)
    own, memory = generate(rows, channels), 0.95 ** np.arange(200)
    factors = [np.convolve(rng.normal(size=rows + 224), memory, "valid") for _ in range(4)]
    common = np.stack(
        [factors[c % 4][lag:][:rows] for c, lag in enumerate(rng.integers(25, size=channels))], 1
    )
    return replace(generated_panel(rows, channels).dense(), values=own / own.std(0) + common / common.std(0))


def sample(step_channels: int) -> dict[str, float]:
    with mock.patch.object(tefn_plus, "STEP_CHANNELS", step_channels):
        metrics = fit_plus(related(6_000, 200), seq_len=48, pred_len=24)
    return {name: metrics[name] for name in ("model/weight_cross", "val/mse", "test/mse", "test/mae")}


def measure(name: str, function: Callable[..., dict[str, float]], jobs: Iterable[Options]) -> pd.DataFrame:
    """Add the jobs that the CSV file lacks. Delete the file to measure them all again."""
    path = RESULTS / f"{name}.csv"
    done: list[Any] = pd.read_csv(path).to_dict("records") if path.exists() else []
    for job in jobs:
        if not any(job.items() <= row.items() for row in done):
            done.append(job | function(**job))
            pd.DataFrame(done).to_csv(path, index=False, float_format="%.6g")
    return pd.DataFrame(done)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("study", choices=["walks", "channels"])
    reuse_freed_memory()
    if arguments.parse_args().study == "walks":
        runs = measure("plus_walks", walk, grid({"seed": range(40), "rows": [96, 300]}))
        print(runs.groupby("rows")[["model/trust", "ratio"]].agg(["mean", "max"]).round(4))
    else:
        print(measure("plus_channels", sample, grid({"step_channels": [tefn_plus.STEP_CHANNELS, 200]})))


if __name__ == "__main__":
    main()
