"""Table 2's TEFN column, with the lr and sample space that the authors released for each cell."""

from experiments.harness import DATASETS, SCORES, parser, run_all, save
from tefn.datasets.published import paper_table

SEEDS = {"exchange": (2021, 2022, 2023)}  # its scores vary most with the seed


def main() -> None:
    cells = paper_table("settings")
    jobs = [
        {str(option): value for option, value in cell.items()} | {"seed": seed}
        for cell in cells[cells.dataset.isin(DATASETS)].to_dict("records")
        for seed in SEEDS.get(cell["dataset"], (2021,))
    ]
    runs = run_all(jobs, parser(__doc__).parse_args().runs_dir)
    save(
        runs, "replication", ["dataset", "pred_len", "sample_space", "lr", "seed"], [*SCORES, "test/windows"]
    )
    print(runs.groupby("dataset")[["test/mse", "test/mae"]].mean().round(4))


if __name__ == "__main__":
    main()
