"""The direct solver on six benchmarks, at look-back 96 and with `seq_len=auto`, and the naive forecast."""

import pandas as pd
import torch

from experiments.harness import DATASETS, HORIZONS, SCORES, grid, parser, run_all, save
from tefn.data.table import Scaler
from tefn.data.windows import SplitWindows
from tefn.datasets.benchmarks import load_named
from tefn.evaluation.scores import score_floor

CELL = ["dataset", "pred_len"]
CHOSEN = ["model/seq_len", "solver/ridge", "solver/iterations"]


def floors() -> None:
    rows = []
    for cell in grid({"dataset": DATASETS, "pred_len": HORIZONS}):
        table = load_named(cell["dataset"]).dense()
        splits = SplitWindows(table, Scaler.fit(table), 96, cell["pred_len"], torch.device("cpu"))
        rows.append(cell | score_floor(splits))
    scores = ["test/mse_naive", "test/mae_naive"]
    print(save(pd.DataFrame(rows), "naive", CELL, scores).groupby("dataset")[scores].mean().round(4))


def main() -> None:
    runs_dir = parser(__doc__).parse_args().runs_dir
    floors()
    for name, seq_len in (("direct", 96), ("direct_auto", "auto")):
        jobs = grid({"dataset": DATASETS, "pred_len": HORIZONS, "solver": ["direct"], "seq_len": [seq_len]})
        runs = save(run_all(jobs, runs_dir), name, CELL, [*CHOSEN, *SCORES])
        print(name, runs.groupby("dataset")[["test/mse", "test/mae"]].mean().round(4), sep="\n")


if __name__ == "__main__":
    main()
