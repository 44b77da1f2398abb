"""CycleNet: Lin, Lin, Hu, Wu, Mo and Zhong, "CycleNet: Enhancing Time Series Forecasting through Modeling
Periodic Patterns", NeurIPS 2024."""

from torch import Tensor, nn

from tefn.models.layers import Cycle, standardise


class CycleNet(nn.Module):
    """A learned cycle is taken off the standardised window, the rest is forecast, and the cycle is put back.

    `width=0` gives the paper's linear variant, and any other its MLP. The variance is the biased one.
    """

    uses_calendar = True

    def __init__(
        self, seq_len: int, pred_len: int, channels: int, period: int = 24, width: int = 512
    ) -> None:
        super().__init__()
        self.lengths = [seq_len, pred_len]
        self.cycle = Cycle(period, channels, seq_len + pred_len)
        hidden = [nn.Linear(seq_len, width), nn.ReLU()] if width else []
        self.project = nn.Sequential(*hidden, nn.Linear(width or seq_len, pred_len))

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        x, mean, std = standardise(x)
        past, future = self.cycle(calendar).split(self.lengths, 2)  # [B, C, L], [B, C, H]
        return (self.project(x.mT - past) + future).mT * std + mean
