"""SparseTSF: Lin, Lin, Wu, Chen and Yang, "SparseTSF: Modeling Long-term Time Series Forecasting with 1k
Parameters", ICML 2024."""

from torch import Tensor, nn

from tefn.models.layers import pad_to_multiple


class SparseTSF(nn.Module):
    """Each phase of the period is a series of its own, and one small linear map forecasts them all.

    A convolution first lets each step gather from its neighbours. The authors need both lengths to be
    multiples of the period. Here the window is padded to one, and the forecast is cut to its length.
    """

    def __init__(self, seq_len: int, pred_len: int, channels: int, period: int = 24) -> None:
        super().__init__()
        if period < 1:
            raise ValueError("model.period must be at least 1")
        self.pred_len = pred_len
        self.period = period
        self.gather = nn.Conv1d(1, 1, 2 * (period // 2) + 1, padding=period // 2, bias=False)
        self.project = nn.Linear(-(-seq_len // period), -(-pred_len // period), bias=False)

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        mean = x.mean(1, keepdim=True)
        centred = (x - mean).mT  # [B, C, L]
        # One kernel for every channel. As a grouped convolution this is several times faster on a CPU.
        kernels = self.gather.weight.expand(x.shape[2], -1, -1)
        gathered = centred + nn.functional.conv1d(
            centred, kernels, padding=self.period // 2, groups=x.shape[2]
        )
        padded = pad_to_multiple(gathered, self.period)
        phases = padded.unflatten(2, (-1, self.period)).mT  # [B, C, period, cycles]
        return self.project(phases).mT.flatten(2)[..., : self.pred_len].mT + mean
