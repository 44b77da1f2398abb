"""Streamed MSE and MAE over every window of a split."""

import torch
from torch import Tensor, nn
from torchmetrics import SumMetric

from tefn.data.windows import Batch, Ordered, Windows


def forecast(model: nn.Module, batch: Batch) -> Tensor:
    return model(batch.x)


class Errors(nn.Module):
    """Running means of the squared and the absolute error. No prediction is kept.

    These are sums because MeanMetric drops its weights unless it checks every value for NaN.
    Every process of a distributed run sees all windows, so nothing is synchronised.
    """

    def __init__(self) -> None:
        super().__init__()
        self.squared = SumMetric(nan_strategy="disable", sync_on_compute=False)
        self.absolute = SumMetric(nan_strategy="disable", sync_on_compute=False)
        self.count = 0

    def update(self, predicted: Tensor, batch: Batch) -> None:
        error = (predicted - batch.y).abs_()
        self.absolute.update(error.sum())
        self.squared.update(error.mul_(error).sum())
        self.count += error.numel()

    def collect(self) -> dict[str, float]:
        """The means since the last call."""
        sums, count = (
            {"mse": float(self.squared.compute()), "mae": float(self.absolute.compute())},
            self.count,
        )
        self.squared.reset()
        self.absolute.reset()
        self.count = 0
        return {name: total / count for name, total in sums.items()}


@torch.no_grad()
def score(model: nn.Module, windows: Windows, prefix: str) -> dict[str, float]:
    """`prefix/mse`, `prefix/mae` and `prefix/windows`, in scaled units."""
    model.eval()
    errors, count = Errors().to(windows.x.device), 0
    for batch in Ordered(windows):
        errors.update(forecast(model, batch), batch)
        count += len(batch.x)
    return {f"{prefix}/{name}": value for name, value in {**errors.collect(), "windows": count}.items()}
