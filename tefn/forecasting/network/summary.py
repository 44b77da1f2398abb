"""The few lines printed after a network has been fitted or scored."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.published import PAPER_SEQ_LEN, departures, paper_scores

if TYPE_CHECKING:
    from tefn.forecasting.network.model import NetworkModel

BARELY = 0.9  # of the better naive forecast's MSE


def summary(model: "NetworkModel", metrics: Mapping[str, float], zero_shot_on: str | None = None) -> str:
    """Put the scores beside the naive forecasts' and the paper's, and say how the fit went."""
    settings = model.settings
    name = settings.dataset.name
    data = _title(name, settings.dataset.path)
    if share := settings.dataset.train_share:
        data += f" (first {100 * share:g}% of the training rows)"
    if zero_shot_on:
        data = f"{_title(zero_shot_on)}, zero-shot from {data}"
    lines = [f"{settings.model['name']} on {data}: {model.seq_len} steps in, {model.horizon} steps out"]
    for split in ("val", "test"):
        if f"{split}/mse" in metrics:
            scores = _scores(metrics[f"{split}/mse"], metrics[f"{split}/mae"])
            lines.append(f"  {split:<8}{scores}  ({metrics[f'{split}/windows']:,} windows)")
    lines += _naive_lines(metrics)
    other_task = settings.noise or settings.dataset.targets or settings.dataset.columns or share
    comparable = model.recent.provenance.official and "val/mse" in metrics and not other_task
    paper = paper_scores(name, settings.model["name"], model.horizon) if comparable else None
    if paper and model.seq_len == PAPER_SEQ_LEN:
        note = "Table 2" + ": plain TEFN, best test score of 21 runs" * (settings.model["name"] == "tefn")
        lines.append(f"  paper   MSE {paper[0]:.3f}   MAE {paper[1]:.3f}   ({note})")
    notes = ["size=small" * (settings.model.get("size") == "small"), departures(settings.model)]
    if any(notes):
        lines.append(f"  differs from its authors' code: {'; '.join(filter(None, notes))}")
    if "test/coverage_90" in metrics:
        lines.append(f"  90%     intervals held {metrics['test/coverage_90']:.1%} of the test values")
    lines.append(f"  device  {model.device}")
    if "time/fit_s" in metrics:
        lines += [f"  fit     {metrics['time/fit_s']:.1f} s, {_effort(metrics)}", *_source_lines(metrics)]
        if settings.refit:
            lines.append("  refit   the saved model was then fitted on every row; the scores are from before")
    return "\n".join(lines)


def _title(name: str, path: str | None = None) -> str:
    """Name a benchmark as papers do, and a file by its own name."""
    return BENCHMARKS[name].title if name in BENCHMARKS else Path(path or name).name


def _scores(mse: float, mae: float) -> str:
    """Write a pair of errors."""
    return f"MSE {mse:.4f}  MAE {mae:.4f}"


def _naive_lines(metrics: Mapping[str, float]) -> list[str]:
    """Compare the test error with that of the naive forecasts, where they were scored."""
    lines = []
    for name, label, what in (("naive", "naive", "last value"), ("seasonal_naive", "season", "last season")):
        if (floor := metrics.get(f"test/mse_{name}")) is not None:
            verdict = "the model is better" if metrics["test/mse"] < floor else "the model is NOT better"
            scores = _scores(floor, metrics[f"test/mae_{name}"])
            lines.append(f"  {label:<8}{scores}  ({name.replace('_', ' ')}, repeating the {what}: {verdict})")
    floors = [metrics[key] for key in ("test/mse_naive", "test/mse_seasonal_naive") if key in metrics]
    if floors and metrics["test/mse"] > BARELY * min(floors):
        lines.append("  hint    it gains little or nothing over a naive forecast here: try model=auto")
    return lines


def _source_lines(metrics: Mapping[str, float]) -> list[str]:
    """Say what validation made of TEFN+'s sources."""
    if "model/trust" not in metrics:
        return []
    cycle = f"a cycle of {metrics['model/period']} steps" if metrics["model/period"] > 1 else "no cycle"
    lines = [f"  found   {cycle}; trust {metrics['model/trust']:.2f} (0 repeats the last value)"]
    weights = [f"{key.split('_')[1]} {value:.2f}" for key, value in metrics.items() if "/weight_" in key]
    if weights and metrics["model/trust"]:
        lines.append(f"  weights {', '.join(weights)} (0 leaves a source out)")
    return lines


def _effort(metrics: Mapping[str, float]) -> str:
    """Say how much work the solver did, and how large the network is."""
    size = f"{metrics['model/parameters']:,} parameters"
    if "solver/ridge" in metrics:
        ridge = metrics["solver/ridge"]
        return f"direct (ridge {ridge:g}, {metrics['solver/iterations']} iterations), {size}"
    if "time/step_ms" not in metrics:
        return size
    epochs = f"best epoch {metrics['train/best_epoch']} of {metrics['train/epochs']}"
    return f"{epochs}, {metrics['time/step_ms']:.2f} ms a step, {size}"
