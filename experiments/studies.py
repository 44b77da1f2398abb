"""The paper's sensitivity, ablation and noise studies, and the nonlinear variants that it only names."""

import pandas as pd

from experiments.harness import DATASETS, HORIZONS, grid, parser, run_all, save
from tefn.datasets.published import paper_table
from tefn.models.fusion import MEMBERSHIPS

CELL = ["dataset", "pred_len"]


def against_the_paper(runs: pd.DataFrame) -> pd.DataFrame:
    """Our median of each cell's 21 runs, beside the quartiles of the paper's."""
    quartiles = paper_table("sensitivity").groupby(CELL).mse.describe()[["25%", "75%"]]
    table = runs.groupby(CELL)["test/mse"].median().to_frame("ours").join(quartiles)
    return table.assign(within_0_005=table.ours.between(table["25%"] - 0.005, table["75%"] + 0.005))


def main() -> None:
    runs_dir = parser(__doc__).parse_args().runs_dir
    variants = grid({"dataset": ["etth1", "weather"], "model.membership": ["linear", *MEMBERSHIPS]})
    variants += grid({"dataset": ["etth1", "weather"], "model.fusion": ["dempster"]})
    save(run_all(variants, runs_dir), "nonlinear", [*CELL, "model_membership", "model_fusion"])

    sources = grid({"dataset": DATASETS, "model.sources": [["time", "channel"], ["time"], ["channel"]]})
    save(run_all(sources, runs_dir), "ablation", [*CELL, "model_sources"])
    save(run_all(grid({"dataset": DATASETS, "noise": [0, 1]}), runs_dir), "noise", [*CELL, "noise"])

    cells = grid({"dataset": ["etth1", "etth2", "exchange"], "pred_len": HORIZONS})
    cells += grid({"dataset": ["ettm1", "ettm2", "weather"], "pred_len": [96]})
    settings = grid({"lr": [0.01, 0.05, 0.1], "sample_space": range(7)})
    runs = run_all([cell | setting for cell in cells for setting in settings], runs_dir)
    save(runs, "sensitivity", [*CELL, "lr", "sample_space"])
    print(against_the_paper(runs).round(4))


if __name__ == "__main__":
    main()
