"""Today's light rivals: under their papers' settings, and beside TEFN and TEFN+ on equal terms."""

import pandas as pd
import torch

from experiments.harness import DATASETS, SCORES, Options, run_all, run_studies, save
from tefn.datasets.catalogue import BENCHMARKS

# Every model of the fair table trains alike, and tries a third of its rate here and three times that rate.
BUDGET: Options = {"batch_size": 64, "steps_per_epoch": 200, "trainer.max_epochs": 4, "schedule": "one_cycle"}
RATES = {
    "dlinear": 0.006,
    "tefn": 0.03,
    "fits": 0.015,
    "sparsetsf": 0.03,
    "cyclenet": 0.003,
    "tqnet": 0.0015,
    "tefn_plus": 0.008,
}
LOOK_BACKS = dict.fromkeys(DATASETS, 96) | {"ili": 36}

# From the authors' scripts.
DECAY: Options = {"schedule": "experiments.rivals.Decay"}
LIN = DECAY | {
    "batch_size": 256,
    "trainer.max_epochs": 30,
    "patience": 5,
    "schedule_options": {"hold": 4, "factor": 0.8},
}
XU = DECAY | {
    "batch_size": 64,
    "trainer.max_epochs": 50,
    "patience": 20,
    "schedule_options": {"hold": 2, "factor": 0.95},
}
PAPER_SETTINGS: list[Options] = [
    {"model": "fits", "dataset": "etth1", "seq_len": 360, "lr": 0.0005, **XU},
    {"model": "fits", "dataset": "ettm2", "seq_len": 720, "lr": 0.0005, "model.harmonics": 14, **XU},
    *(
        {"model": model, "dataset": dataset, "seq_len": seq_len, **LIN}
        for model, seq_len in (("sparsetsf", 720), ("cyclenet", 96), ("tqnet", 96))
        for dataset in ("etth1", "ettm2")
    ),
]


class Decay(torch.optim.lr_scheduler.LambdaLR):
    """Holds the rate for some epochs, and then multiplies it by `factor` every epoch."""

    def __init__(self, optimizer: torch.optim.Optimizer, hold: int, factor: float) -> None:
        super().__init__(optimizer, lambda epoch: factor ** max(0, epoch + 1 - hold))


def papers(runs_dir: str) -> None:
    print(save(run_all(PAPER_SETTINGS, runs_dir), "rivals", ["model", "dataset", "seq_len"]))


def tuned(model: str, dataset: str, runs_dir: str) -> pd.DataFrame:
    """Choose the rate on the shortest horizon's validation split, and run every horizon with it."""
    horizons = BENCHMARKS[dataset].horizons
    job = {"model": model, "dataset": dataset, "seq_len": LOOK_BACKS[dataset], **BUDGET}
    rates = [float(f"{RATES[model] * factor:.2g}") for factor in (1 / 3, 1, 3)]
    trials = run_all([job | {"pred_len": horizons[0], "lr": lr} for lr in rates], runs_dir)
    best = float(trials.sort_values("val/mse").lr.iloc[0])
    return run_all([job | {"pred_len": horizon, "lr": best} for horizon in horizons], runs_dir)


def fair(runs_dir: str) -> None:
    runs = pd.concat(tuned(model, dataset, runs_dir) for model in RATES for dataset in LOOK_BACKS)
    save(runs, "fair", ["model", "dataset", "pred_len"], ["lr", *SCORES])
    print(runs.pivot_table(index="model", columns="dataset", values="test/mse").round(4))


def main() -> None:
    run_studies(__doc__, papers, fair)


if __name__ == "__main__":
    main()
