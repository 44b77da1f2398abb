"""TEFN+ on six benchmarks, each of its parts left out in turn, and data that it was not developed on."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.harness import DATASETS, HORIZONS, SCORES, Options, grid, run_all, run_studies, save
from tefn.models.tefn_plus import SOURCES, WEIGHED

CELL = ["dataset", "pred_len"]
WEIGHTS = [f"model/weight_{name}" for name in WEIGHED]
FOUND = ["model/seq_len", "model/period", "model/trust", *WEIGHTS, "model/parameters"]
MODEL: dict[str, Any] = {"model": ["tefn_plus"], "dataset": DATASETS}
TRAINING: dict[str, Options] = {
    "none": {},
    "no spectral loss": {"loss": "mse"},
    "no weighing": {"model.weigh": False},
    "mixing": {"model.mixup": 1},
}


def usual(runs_dir: str) -> None:
    """Three seeds at look-back 96."""
    runs = run_all(grid({"seed": [2021, 2022, 2023], **MODEL, "pred_len": HORIZONS}), runs_dir)
    save(runs, "plus", [*CELL, "seed"], [*FOUND, *SCORES])
    by_seed = runs.groupby(["dataset", "seed"])[["test/mse", "test/mae"]].mean()
    print(by_seed.groupby("dataset").agg(["mean", "std"]).round(4))


def sources(runs_dir: str) -> None:
    fewer = [[name for name in SOURCES if name != absent] for absent in (None, *SOURCES)]
    runs = run_all(grid({**MODEL, "model.sources": fewer}), runs_dir)
    runs["without"] = [
        next((s for s in SOURCES if s not in kept.split("+")), "nothing") for kept in runs.model_sources
    ]
    save(runs, "plus_ablation", [*CELL, "without"])
    print(runs.pivot(index="without", columns="dataset", values="test/mse").round(4))


def training(runs_dir: str) -> None:
    """Without the loss, without the weighing, and with mixing, a close call that has three more cells."""
    cells = grid(MODEL | {"dataset": ["etth1", "etth2", "ettm1"]})
    more = grid(MODEL | {"dataset": ["etth1", "etth2"], "pred_len": [336]}) + grid(
        MODEL | {"dataset": ["ettm2"]}
    )
    cases = {name: cells + more * (name in ("none", "mixing")) for name in TRAINING}
    runs = pd.concat(
        run_all([cell | change for cell in cases[name]], runs_dir).assign(change=name)
        for name, change in TRAINING.items()
    )
    save(runs, "plus_training", [*CELL, "change"])
    print(runs.pivot(index="change", columns=CELL, values=["val/mse", "test/mse"]).round(4))


def auto(runs_dir: str) -> None:
    runs = run_all(grid({**MODEL, "pred_len": HORIZONS, "seq_len": ["auto"]}), runs_dir)
    save(runs, "plus_auto", CELL, [*FOUND, *SCORES])
    print(runs.groupby("dataset")[["test/mse", "test/mae"]].mean().round(4))


def prices(runs_dir: str) -> None:
    """Electricity prices from epftoolbox, which have to be in the folder epf under TEFN_DATA_DIR."""
    folder = Path(os.environ.get("TEFN_DATA_DIR", "."), "epf")
    task = {"dataset": "file", "dataset.targets": ["OT"], "seq_len": 168, "pred_len": 24}
    runs = pd.concat(
        run_all([task | {"dataset.path": str(folder / f"{market}.csv"), **model}], runs_dir).assign(
            market=market
        )
        for market in ("NP", "DE")
        for model in ({"model": "tefn"}, {"model": "tefn_plus"})
    )
    floors = [f"test/{score}_{name}" for name in ("naive", "seasonal_naive") for score in ("mse", "mae")]
    print(save(runs, "plus_prices", ["market", "model"], [*SCORES, *floors]).round(4).to_string())


def main() -> None:
    run_studies(__doc__, usual, sources, training, auto, prices)


if __name__ == "__main__":
    main()
