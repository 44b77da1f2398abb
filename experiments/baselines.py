"""The twelve baselines and the two floors at horizon 96, at the sizes that two cores can train, and
the same models on a small file."""

from pathlib import Path

from experiments.harness import DATASETS, SCORES, Options, grid, parser, run_all, save
from tefn.config.compose import choices

EVERYWHERE = ("dlinear", "rlinear", "itransformer", "naive", "seasonal_naive")
SMALL_FILE = Path(__file__).parents[1] / "tests" / "reading" / "inputs" / "small_seasonal.csv"


def on_small_file(models: list[str]) -> list[Options]:
    common = {"dataset": "file", "dataset.path": str(SMALL_FILE), "pred_len": 28, "size": "small"}
    return [common, *(common | {"model": name, "solver": "adam"} for name in ["seasonal_naive", *models])]


def main() -> None:
    runs_dir = parser(__doc__).parse_args().runs_dir
    trained = [
        name
        for name in choices("model")
        if name not in ("auto", "naive", "seasonal_naive", "tefn_plus", "tslib")
    ]
    jobs = grid({"dataset": ["etth1", "exchange"], "model": trained, "size": ["small"]})
    jobs += grid({"dataset": DATASETS, "model": EVERYWHERE, "size": ["small"]})
    jobs += grid({"dataset": ["electricity_shape"], "model": trained, "size": ["small"]})
    runs = run_all(jobs, runs_dir).fillna({"model_size": "usual"})
    costs = ["model/parameters", "model/bytes", "train/epochs", "time/step_ms", "time/fit_s"]
    keys = ["dataset", "model", "model_size", "seq_len", "lr"]
    print(save(runs, "baselines", keys, [*SCORES, *costs]).to_string(index=False))
    runs = run_all(on_small_file(trained), runs_dir)
    print(save(runs, "small_file", ["model", "solver"]).to_string(index=False))


if __name__ == "__main__":
    main()
