"""The intervals' coverage and width on six benchmarks at horizon 96."""

from experiments.harness import DATASETS, grid, parser, run_all, save


def main() -> None:
    jobs = grid({"dataset": DATASETS, "solver": ["adam", "direct"]})
    runs = run_all(jobs, parser(__doc__).parse_args().runs_dir)
    measured = [f"test/{kind}_{level}" for level in (80, 90) for kind in ("coverage", "width")]
    print(save(runs, "intervals", ["dataset", "solver"], measured).to_string(index=False))


if __name__ == "__main__":
    main()
