"""Streamed MSE and MAE over every window of a split. Filled-in values are never scored."""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from tefn.data.windows import Batch, OrderedBatches, SplitWindows, Windows
from tefn.errors import TefnError
from tefn.evaluation.intervals import Coverage
from tefn.models.baselines.naive import SeasonalNaive


class WindowErrors:
    """Each window's squared error and its number of real values, for the report's tests of significance."""

    def __init__(self) -> None:
        self.squared: list[Tensor] = []
        self.counts: list[Tensor] = []

    def update(self, squared: Tensor, mask: Tensor | None) -> None:
        """Add a batch's squared errors [windows, pred_len, channels], which are zero where `mask` is."""
        sums = squared.sum((1, 2)).float()
        self.squared.append(sums)
        self.counts.append(torch.full_like(sums, squared[0].numel()) if mask is None else mask.sum((1, 2)))

    def to_npz(self) -> bytes:
        """Give a file with the arrays `mse` and `count`. A window without real values has an MSE of NaN."""
        counts = torch.cat(self.counts).cpu()
        mse = torch.cat(self.squared).cpu() / counts
        file = io.BytesIO()
        np.savez_compressed(file, mse=mse.numpy(), count=counts.long().numpy())
        return file.getvalue()


class Errors:
    """Running sums of the squared and the absolute error, in float32 on the device. No prediction is kept.

    Every process of a distributed run sees all windows, so nothing is synchronised.
    """

    def __init__(self, by_window: WindowErrors | None = None) -> None:
        self.by_window = by_window
        self.squared: Tensor | float = 0.0
        self.absolute: Tensor | float = 0.0
        self.count = 0.0

    def update(self, predicted: Tensor, batch: Batch, coverage: Coverage | None = None) -> None:
        error = (predicted - batch.y).abs_()
        if batch.mask is not None:
            error *= batch.mask
        if coverage:
            coverage.update(error, batch.x, batch.mask)
        self.absolute += error.sum().float()
        squared = error.mul_(error)
        self.squared += squared.sum().float()
        if self.by_window:
            self.by_window.update(squared, batch.mask)
        self.count += error.numel() if batch.mask is None else float(batch.mask.sum())

    def collect(self) -> dict[str, float]:
        """Return the MSE and the MAE of all batches so far."""
        if not self.count:
            raise TefnError(
                "A split has no real values to score: they were all filled in. Set dataset.split."
            )
        return {"mse": float(self.squared) / self.count, "mae": float(self.absolute) / self.count}


@torch.no_grad()
def score(
    model: nn.Module,
    windows: Windows,
    prefix: str,
    quantiles: Tensor | None = None,
    by_window: WindowErrors | None = None,
    on_forecast: Callable[[Tensor], None] | None = None,
) -> dict[str, float]:
    """Score `model` on every window: MSE, MAE and, with `quantiles`, the intervals' coverage and width.

    `by_window` is filled with each window's own error, and `on_forecast` receives each batch's forecast.
    """
    model.eval()
    errors = Errors(by_window)
    coverage = None if quantiles is None else Coverage(quantiles, windows.x.device)
    scored_windows = 0
    for batch in OrderedBatches(windows):
        predicted = batch.through(model)
        errors.update(predicted, batch, coverage)
        if on_forecast:
            on_forecast(predicted)
        scored_windows += len(batch.x)
    scores = {**errors.collect(), "windows": scored_windows}
    if coverage:
        scores |= {name: total / errors.count for name, total in coverage.totals.items()}
    return {f"{prefix}/{name}": value for name, value in scores.items()}


def score_floor(splits: SplitWindows) -> dict[str, float]:
    """Score the naive and the seasonal-naive forecast on the same test targets."""
    scores: dict[str, float] = {}
    seasons = [season for season in splits.table.freq.seasons[:1] if season <= splits.test.first_origin]
    for name, period in zip(("naive", "seasonal_naive"), [1, *seasons], strict=False):
        rows = (splits.test.first_origin, splits.table.split.test)
        windows = replace(splits, seq_len=period, calendar=False).windows(*rows)
        model = SeasonalNaive(period, splits.pred_len, windows.channels, period).to(splits.device)
        model_scores = score(model, windows, "test")
        scores |= {f"{key}_{name}": model_scores[key] for key in ("test/mse", "test/mae")}
    return scores
