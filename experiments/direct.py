"""The direct solver on six benchmarks, at the paper's look-back and with `seq_len=auto`."""

from experiments.harness import DATASETS, HORIZONS, SCORES, grid, parser, run_all, save


def main() -> None:
    runs_dir = parser(__doc__).parse_args().runs_dir
    chosen = ["model/seq_len", "solver/ridge", "solver/iterations"]
    for name, seq_len in (("direct", 96), ("direct_auto", "auto")):
        jobs = grid({"dataset": DATASETS, "pred_len": HORIZONS, "solver": ["direct"], "seq_len": [seq_len]})
        runs = save(run_all(jobs, runs_dir), name, ["dataset", "pred_len"], [*chosen, *SCORES])
        print(name, runs.groupby("dataset")[["test/mse", "test/mae"]].mean().round(4), sep="\n")


if __name__ == "__main__":
    main()
