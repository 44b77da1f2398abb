"""TimesNet: Wu, Hu, Liu, Zhou, Wang and Long, "TimesNet: Temporal 2D-Variation Modeling for General
Time Series Analysis", ICLR 2023."""

import torch
from torch import Tensor, nn

from tefn.models.layers import StepEmbedding, standardise, steps_of


def main_periods(x: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Each window's strongest periods and their amplitudes, both [B, count]."""
    amplitudes = torch.fft.rfft(x.float(), dim=1)[:, 1:].abs().mean(2)
    strongest, index = amplitudes.topk(min(count, amplitudes.shape[1]))
    return x.shape[1] // (index + 1), strongest


def fold(x: Tensor, period: int) -> Tensor:
    """[B, T, D] to [B, D, cycles, period], padded with zeros at the end."""
    padded = nn.functional.pad(x, (0, 0, 0, -x.shape[1] % period))
    return padded.unflatten(1, (-1, period)).permute(0, 3, 1, 2)


class Inception(nn.Module):
    """The mean of convolutions of sizes 1, 3, 5 and so on, taken as one with their mean kernel."""

    def __init__(self, inputs: int, outputs: int, kernels: int) -> None:
        super().__init__()
        sizes = range(1, 2 * kernels, 2)
        self.weights = nn.ParameterList(torch.empty(outputs, inputs, size, size) for size in sizes)
        self.bias = nn.Parameter(torch.zeros(outputs))
        for weight in self.weights:
            nn.init.kaiming_normal_(weight, mode="fan_out")

    def kernel(self) -> Tensor:
        padded = [nn.functional.pad(w, [len(self.weights) - 1 - i] * 4) for i, w in enumerate(self.weights)]
        return torch.stack(padded).mean(0)

    def forward(self, image: Tensor, kernel: Tensor) -> Tensor:
        return nn.functional.conv2d(image, kernel, self.bias, padding=len(self.weights) - 1)


class TimesBlock(nn.Module):
    def __init__(self, width: int, hidden: int, periods: int, kernels: int) -> None:
        super().__init__()
        self.periods = periods
        self.up, self.down = Inception(width, hidden, kernels), Inception(hidden, width, kernels)

    def forward(self, x: Tensor) -> Tensor:
        periods, amplitudes = main_periods(x, self.periods)
        weights, up, down = amplitudes.softmax(1), self.up.kernel(), self.down.kernel()
        total = x.clone()
        for period in periods.unique().tolist():  # the windows that share a period are convolved together
            chosen = periods == period
            rows = chosen.any(1).nonzero()[:, 0]
            image = self.down(nn.functional.gelu(self.up(fold(x[rows], period), up)), down)
            change = image.flatten(2).mT[:, : x.shape[1]] * (weights * chosen).sum(1)[rows, None, None]
            total.index_add_(0, rows, change.to(total.dtype))
        return total


class TimesNet(nn.Module):
    """Fold the series by its main periods, convolve the images, and weigh the results by amplitude.

    Departure from the authors' code: each window picks its own periods. Picking them over the batch
    would make a forecast depend on its neighbours in the batch, which in a test lie in its future.
    """

    uses_calendar = True
    not_exportable = "the shapes of its tensors depend on the data"

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        width: int = 16,
        hidden: int = 32,
        layers: int = 2,
        periods: int = 5,
        kernels: int = 6,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        self.embed = StepEmbedding(channels, width, dropout, positions=seq_len)
        self.extend = nn.Linear(seq_len, seq_len + pred_len)
        self.blocks = nn.ModuleList(TimesBlock(width, hidden, periods, kernels) for _ in range(layers))
        self.norm, self.project = nn.LayerNorm(width), nn.Linear(width, channels)

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        x, mean, std = standardise(x)
        embedded = self.embed(x, steps_of(calendar, 0, x.shape[1]))
        tokens = self.extend(embedded.mT).mT.contiguous()  # [B, L + H, D]
        for block in self.blocks:
            tokens = self.norm(block(tokens))
        return self.project(tokens[:, x.shape[1] :]) * std + mean
